//! Streams as WAV files, and as RF64 (EBU Tech 3306) past 4 GB. A file holds one unbroken stretch,
//! so that no missing sample is ever filled in.

mod header;

use std::io::Write;

use header::header;
use records::Chunk;
use serde::{Deserialize, Serialize};
use serde_json::json;
use store::StoredChannel;

use super::job::{Job, Names, OpenRun, iso};
use crate::DatasetError;
use crate::error::InFile;

const CODES: f32 = 8_388_608.0;

/// One file's samples, and how they were stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Stretch {
    pub(crate) file: String,
    /// The number of its first sample in the stream.
    pub(crate) first: u64,
    /// The power of two that the raw samples were divided by, to lie within ±1.
    pub(crate) headroom: f64,
    /// Each chunk's time, measured rate and count.
    pub(crate) chunks: Vec<(f64, f64, u64)>,
    #[serde(skip)]
    count: u64,
    /// Whether some sample is not a whole 24-bit code.
    #[serde(skip)]
    floats: bool,
}

impl Stretch {
    fn add(&mut self, chunk: &Chunk) {
        self.chunks
            .push((chunk.t, chunk.rate, chunk.samples.len() as u64));
        self.count += chunk.samples.len() as u64;
        self.floats = self.floats
            || chunk.samples.iter().any(|sample| {
                ((sample * CODES) as i32).clamp(-1 << 23, (1 << 23) - 1) as f32 != sample * CODES
            });
        let peak = chunk
            .samples
            .iter()
            .filter(|sample| sample.is_finite())
            .fold(0.0, |peak: f32, sample| peak.max(sample.abs()));
        self.headroom = self.headroom.max(f64::from(peak).log2().ceil().exp2());
    }

    /// Its first sample's time, and the time after its last.
    fn span(&self) -> [f64; 2] {
        [
            self.chunks.first().map_or(0.0, |chunk| chunk.0),
            self.chunks
                .last()
                .map_or(0.0, |(t, rate, count)| t + *count as f64 / rate),
        ]
    }
}

/// Gives each channel's stretches. Their files' names start with `folder`.
pub(super) fn write_run(
    job: &Job<'_>,
    run: &OpenRun,
    folder: &str,
) -> Result<Vec<Vec<Stretch>>, DatasetError> {
    let mut names = Names::default();
    let mut all = Vec::new();
    for channel in &run.channels {
        let mut stretches = if channel.info.stream.is_some() {
            stretches(job, channel)?
        } else {
            Vec::new()
        };
        let name = names.safe(&channel.info.name, "");
        let several = stretches.len() > 1;
        let gaps = job.database.gaps(channel)?;
        for (number, stretch) in (1..).zip(&mut stretches) {
            let stem = format!(
                "{folder}{}-{name}{}",
                run.stem(),
                if several {
                    format!("-{number}")
                } else {
                    String::new()
                }
            );
            stretch.file = format!("{stem}.wav");
            let mut about = about(run, channel, stretch);
            write(job, channel, stretch, &about.to_string())?;
            // Where a source lost samples unannounced, the place of the join is known only to lie in a gap.
            let [start, end] = stretch.span();
            about["doubtful"] = json!(
                gaps.iter()
                    .filter(|gap| gap.start_s < end - 1e-6 && gap.end_s > start + 1e-6)
                    .collect::<Vec<_>>()
            );
            job.staging
                .put(&format!("{stem}.json"), &format!("{about:#}\n"))?;
        }
        all.push(stretches);
    }
    if folder.is_empty() && all.iter().all(Vec::is_empty) {
        job.note(format!(
            "run {} has no sound or other fast stream, and so no WAV file",
            run.run.id
        ));
    }
    Ok(all)
}

fn stretches(job: &Job<'_>, channel: &StoredChannel) -> Result<Vec<Stretch>, DatasetError> {
    let mut stretches: Vec<Stretch> = Vec::new();
    job.database
        .each_chunk(channel, &(f64::MIN..f64::MAX), |chunk| {
            if stretches
                .last()
                .is_none_or(|last| last.first + last.count != chunk.first)
            {
                stretches.push(Stretch {
                    file: String::new(),
                    first: chunk.first,
                    headroom: 1.0,
                    chunks: Vec::new(),
                    count: 0,
                    floats: false,
                });
            }
            if let Some(last) = stretches.last_mut() {
                last.add(&chunk);
            }
            job.go_on()
        })?;
    Ok(stretches)
}

fn about(run: &OpenRun, channel: &StoredChannel, stretch: &Stretch) -> serde_json::Value {
    let [scale, offset] = channel.info.stream.unwrap_or([1.0, 0.0]);
    let [start, end] = stretch.span();
    json!({
        "run": run.run.id,
        "channel": channel.info.name,
        "simulated": run.run.simulated,
        "value": "sample * full_scale + offset, where a sample lies between -1 and 1",
        "full_scale": scale * stretch.headroom,
        "offset": offset,
        "unit": channel.info.unit,
        "samples": stretch.count,
        "rate_hz": channel.info.rate_hz,
        "measured_rate_hz": stretch.count as f64 / (end - start),
        "start_s": start,
        "start_utc": run.utc(start).map(iso),
        "window": run.window_at(start),
    })
}

fn write(
    job: &Job<'_>,
    channel: &StoredChannel,
    stretch: &Stretch,
    comment: &str,
) -> Result<(), DatasetError> {
    let path = job.staging.shown(&stretch.file);
    let [start, end] = stretch.span();
    job.staging.create(&stretch.file, |file| {
        file.write_all(&header(
            channel.info.rate_hz.round().max(1.0) as u32,
            stretch.floats,
            stretch.count,
            comment,
        ))
        .in_file(&path)?;
        let mut next = stretch.first;
        // Wider than the stretch, so that its own chunks come whole; their numbers tell them from the others.
        job.database
            .each_chunk(channel, &(start - 1.0..end + 1.0), |chunk| {
                if chunk.first == next && next < stretch.first + stretch.count {
                    let samples = chunk.samples.iter();
                    let shrink = stretch.headroom.recip();
                    let bytes = match stretch.floats {
                        true => samples
                            .map(|sample| ((f64::from(*sample) * shrink) as f32).to_le_bytes())
                            .collect::<Vec<_>>()
                            .into_flattened(),
                        false => samples
                            .map(|sample| ((sample * CODES) as i32).to_le_bytes())
                            .map(|[a, b, c, _]| [a, b, c])
                            .collect::<Vec<_>>()
                            .into_flattened(),
                    };
                    file.write_all(&bytes).in_file(&path)?;
                    next = chunk.end().1;
                }
                job.go_on()
            })?;
        if next != stretch.first + stretch.count {
            return Err(store::StoreError::Damaged(job.database.path().to_owned(), start).into());
        }
        // A chunk of the file has an even length.
        file.write_all(if !stretch.floats && stretch.count % 2 == 1 {
            &[0]
        } else {
            &[]
        })
        .in_file(&path)
    })
}
