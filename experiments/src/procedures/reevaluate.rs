//! A stored run worked out again from its raw readings under other certificates, as a new run.
//! The first run, its samples and its results are not touched.

use std::path::Path;
use std::sync::mpsc;

use calibration::Certificate;
use evaluation::{Calibration, Recording, Samples, stream_line};
use physics::Datum;
use plan::Request;
use records::{ChannelInfo, Gap, LogEntry, Reading, RunStatus};
use rig::{ChannelId, Conversion, Layout};
use serde_json::json;
use store::{CampaignEnd, CampaignStart, RunEnd, RunStart};
use store::{Database, Entry, Outbox, StoreError, StoredChannel, StoredFile, Writer};

use super::CalibrateError;
use crate::campaign::analyst::Analyst;

const ALWAYS: std::ops::Range<f64> = f64::MIN..f64::MAX;

/// One channel's conversion then and now.
struct Change {
    /// Its place among the run's stored channels.
    channel: usize,
    old: Conversion,
    new: Conversion,
    info: ChannelInfo,
}

impl Change {
    /// A tare stands for the signal at which the sensor was at rest, which the new curve reads anew.
    fn tare(old: &Conversion, new: &Conversion, tare: f64) -> f64 {
        let is_rounding = tare.abs() <= 1e-9 * old.range.map_or(1.0, |[low, high]| high - low);
        if is_rounding {
            0.0
        } else {
            new.value(old.raw(tare))
        }
    }

    fn apply(&self, reading: Reading) -> Reading {
        // A fault may have been the instrument's word, which no curve can overrule.
        if reading.value.is_nan() {
            return reading;
        }
        let Some(raw) = reading.raw else {
            return reading;
        };
        let (value, quality) = self.new.convert(raw);
        Reading {
            value: value - Self::tare(&self.old, &self.new, self.old.value(raw) - reading.value),
            quality,
            ..reading
        }
    }
}

/// Each certificate goes to the channel that had its serial number, or to the `channel` named.
/// Gives the new run's id.
pub fn reevaluate(
    path: &Path,
    id: i64,
    certificates: &[Certificate],
    channel: Option<&str>,
) -> Result<i64, CalibrateError> {
    let database = Database::open(path)?;
    let run = database.run(id)?;
    let channels = database.channels(id)?;
    let recording = Recording::of_run(path, id)?;
    let changes = changes(&recording, &channels, certificates, channel)
        .map_err(|why| CalibrateError::Mismatch(id, why))?;
    let campaign = database.campaign(run.campaign)?;
    let mut documents = database.documents(run.campaign)?;

    documents.extend(certificates.iter().map(document));
    let requests: Vec<Request> = run.analyses().iter().filter_map(Request::behind).collect();
    let status = run.status.of_copy();

    let (writer, outbox) = Writer::start(path)?;
    let name = campaign.name;
    let started_utc = campaign.started_utc;
    outbox.send(Entry::CampaignStart(CampaignStart {
        name,
        started_utc,
        simulator_seed: campaign.simulator_seed,
        documents,
        continues: None,
    }));
    let info = |(index, stored): (usize, &StoredChannel)| {
        changes
            .iter()
            .find(|change| change.channel == index)
            .map_or(&stored.info, |change| &change.info)
            .clone()
    };
    let store::Run {
        point,
        repeat,
        parameters,
        written,
        label,
        started_utc,
        ..
    } = run.clone();
    outbox.send(Entry::RunStart(RunStart {
        point,
        repeat,
        parameters,
        written,
        label,
        started_utc,
        channels: channels.iter().enumerate().map(info).collect(),
        source_run: Some(id),
    }));
    let copied = copy(
        &database,
        &run,
        (&channels, recording.layout.as_ref()),
        &changes,
        &outbox,
    );
    let names: Vec<&str> = changes
        .iter()
        .map(|change| change.info.name.as_str())
        .collect();
    let text = format!(
        "a re-evaluation of run {id}, with other certificates for {}",
        names.join(", ")
    );
    outbox.send(Entry::Log(LogEntry {
        t: run.duration_s,
        kind: "warning".into(),
        text,
    }));
    let (status, reason) = copied.as_ref().map_or_else(
        |error| (RunStatus::Failed, Some(error.to_string())),
        |()| (status, run.reason),
    );
    let (stored, to_analyse) = mpsc::channel();
    outbox.send(Entry::RunEnd(RunEnd {
        duration: run.duration_s,
        status,
        reason: reason.clone(),
        stored,
    }));
    Analyst {
        path,
        requests: &requests,
        outbox: &outbox,
        progress: &drop,
        search: None,
    }
    .run(to_analyse);
    outbox.send(Entry::CampaignEnd(CampaignEnd {
        status,
        reason,
        safe: campaign.ended_safe,
        not_read_back: campaign.not_read_back,
    }));
    drop(outbox);
    let new = database.run_ids(writer.finish()?)?.pop();
    copied?;
    Ok(new.unwrap_or(id))
}

fn document(certificate: &Certificate) -> StoredFile {
    StoredFile {
        role: "new certificate".into(),
        path: certificate.source.path.display().to_string(),
        text: certificate.source.text.clone(),
    }
}

/// What each certificate changes, or why they do not fit the run.
fn changes(
    recording: &Recording,
    channels: &[StoredChannel],
    certificates: &[Certificate],
    channel: Option<&str>,
) -> Result<Vec<Change>, String> {
    let changes: Vec<Change> = certificates
        .iter()
        .map(|certificate| change(recording, channels, certificate, channel))
        .collect::<Result<_, _>>()?;
    if changes.iter().enumerate().any(|(index, change)| {
        changes[..index]
            .iter()
            .any(|other| other.channel == change.channel)
    }) {
        return Err("two of the certificates are for one channel".to_owned());
    }
    Ok(changes)
}

fn change(
    recording: &Recording,
    channels: &[StoredChannel],
    certificate: &Certificate,
    named: Option<&str>,
) -> Result<Change, String> {
    let is_meant = |stored: &StoredChannel| {
        named.map_or_else(
            || Calibration::of(&stored.info).certificate.as_ref() == Some(&certificate.serial),
            |name| stored.info.name == name,
        )
    };
    let channel = channels
        .iter()
        .position(is_meant)
        .ok_or_else(|| match named {
            Some(name) => format!("it has no channel \"{name}\""),
            None => format!(
                "no channel had the serial number {}; name one with --channel",
                certificate.serial
            ),
        })?;
    let stored = &channels[channel].info;
    let before = Calibration::of(&channels[channel].info);
    let is_tied = |other: &StoredChannel| {
        Calibration::of(&other.info)
            .cold_junction
            .is_some_and(|junction| junction == stored.name || other.info.name == stored.name)
    };
    if let Some(thermocouple) = channels.iter().find(|other| is_tied(other)) {
        return Err(format!(
            "{} depends on the channel of its cold junction, so neither can be worked out again",
            thermocouple.info.name
        ));
    }
    let raw_unit = stored
        .raw_unit
        .as_ref()
        .and_then(|unit| unit.parse::<physics::Unit>().ok());
    let (raw_unit, curve) = raw_unit
        .zip(before.curve.clone())
        .ok_or_else(|| format!("{} has no raw readings of its own", stored.name))?;
    let fits = certificate.signal_unit.dimension()
        == Conversion::signal_dimension(&raw_unit, before.shunt)
        && physics::Unit::si(certificate.unit.dimension()).to_string() == stored.unit;
    if !fits || (stored.stream.is_some() && !certificate.curve.is_straight()) {
        return Err(format!(
            "{} turns {raw_unit} into {}, by a straight line if it is a stream, and {} does not",
            stored.name,
            stored.unit,
            certificate.source.path.display()
        ));
    }
    let old = Conversion::new(raw_unit.clone(), before.shunt, curve, before.range);
    let (curve, range) = certificate.on(recording
        .described(&stored.name)
        .map_or(Datum::Gauge, rig::Channel::datum));
    let new = Conversion::new(raw_unit, before.shunt, curve, Some(range));
    let tare = Change::tare(&old, &new, before.tare);
    let curve = Some(new.curve.clone());
    let certified = Some(certificate.serial.clone());
    let after = Calibration {
        curve,
        range: new.range,
        tare,
        certificate: certified,
        accuracy: Some(certificate.accuracy),
        ..before
    };
    let info = ChannelInfo {
        stream: stored.stream.map(|_| stream_line(&new, tare)),
        calibration: json!(after),
        ..stored.clone()
    };
    Ok(Change {
        channel,
        old,
        new,
        info,
    })
}

fn copy(
    database: &Database,
    run: &store::Run,
    (channels, layout): (&[StoredChannel], Option<&Layout>),
    changes: &[Change],
    outbox: &Outbox,
) -> Result<(), StoreError> {
    let send = |entry| {
        outbox.send(entry);
        outbox.wait_for_room();
    };
    let revised = |index: usize| -> Result<Vec<Reading>, StoreError> {
        let change = changes.iter().find(|change| change.channel == index);
        Ok(database
            .readings(&channels[index], &ALWAYS)?
            .into_iter()
            .map(|reading| change.map_or(reading, |change| change.apply(reading)))
            .collect())
    };
    let mut formulas = Formulas {
        layout,
        samples: Samples::new(),
        changed: Vec::new(),
    };
    for (index, channel) in channels.iter().enumerate() {
        let mut readings = revised(index)?;
        let mut is_changed = changes.iter().any(|change| change.channel == index);
        let sources = Calibration::of(&channel.info).difference.map(|names| {
            names.map(|name| channels.iter().position(|other| other.info.name == name))
        });
        if let Some([Some(first), Some(second)]) = sources
            && changes
                .iter()
                .any(|change| [first, second].contains(&change.channel))
        {
            let first = revised(first)?;
            let second = revised(second)?;
            is_changed = true;
            readings = readings
                .into_iter()
                .filter_map(|reading| {
                    Some(difference(
                        reading.t,
                        nearest(&first, reading.t)?,
                        nearest(&second, reading.t)?,
                    ))
                })
                .collect();
        }
        formulas
            .revise(&channel.info, &mut readings, is_changed)
            .into_iter()
            .for_each(|gap| send(Entry::Gap(index, gap)));
        readings.chunks(50_000).for_each(|part| {
            send(Entry::Readings(
                part.iter().map(|reading| (index, *reading)).collect(),
            ))
        });
        database.chunks(channel, &ALWAYS, |chunk| send(Entry::Chunk(index, chunk)))?;
        for gap in database.gaps(channel)? {
            send(Entry::Gap(index, gap));
        }
    }
    for window in database.windows(run.id)? {
        send(Entry::Window(window));
    }
    for event in database.events(run.campaign, Some(run.id))? {
        send(Entry::Log(event));
    }
    for (t, output, value) in database.commands(run.id)? {
        send(Entry::Command { t, output, value });
    }
    for setting in database.settings(run.id)? {
        send(Entry::Setting(setting));
    }
    Ok(())
}

/// The formula channels, which come after their sources.
struct Formulas<'a> {
    layout: Option<&'a Layout>,
    samples: Samples,
    changed: Vec<ChannelId>,
}

impl Formulas<'_> {
    /// Works a formula out again if a source has changed. A mean or a rate then lacks the samples from before the run,
    /// which leaves a gap.
    fn revise(
        &mut self,
        info: &ChannelInfo,
        readings: &mut Vec<Reading>,
        is_changed: bool,
    ) -> Option<Gap> {
        let has_formulas = |layout: &&Layout| {
            layout
                .channels
                .iter()
                .any(|channel| channel.formula.is_some())
        };
        let layout = self
            .layout
            .filter(has_formulas)
            .filter(|_| info.stream.is_none())?;
        let index = layout.channel(&info.name)?;
        let start = readings.first().map(|first| first.t);
        let is_stale = |evaluator: &rig::Evaluator| {
            evaluator
                .sources
                .iter()
                .any(|source| self.changed.contains(source))
        };
        let evaluator = evaluation::bind(layout, index, &self.samples).filter(is_stale);
        self.changed
            .extend((is_changed || evaluator.is_some()).then_some(index));
        let samples = match evaluator {
            Some(mut evaluator) => {
                let samples = evaluation::work_out(&mut evaluator, layout, &self.samples);
                let reading = |(t, bounds): &(f64, formula::Bounds)| {
                    let (value, quality) = evaluator.flag(*bounds);
                    Reading {
                        t: *t,
                        raw: None,
                        value,
                        quality,
                    }
                };
                *readings = samples.iter().map(reading).collect();
                samples
            }
            None => evaluation::bounds_of(info, readings),
        };
        self.samples.insert(index, samples);
        let start_s = start?;
        let end_s = readings.first()?.t;
        (end_s > start_s + 1e-6).then(|| Gap {
            start_s,
            end_s,
            cause: "its formula needs earlier samples".to_owned(),
        })
    }
}

fn nearest(readings: &[Reading], t: f64) -> Option<&Reading> {
    let after = readings.partition_point(|reading| reading.t < t);
    readings
        .iter()
        .skip(after.saturating_sub(1))
        .take(2)
        .min_by(|a, b| (a.t - t).abs().total_cmp(&(b.t - t).abs()))
}

fn difference(t: f64, first: &Reading, second: &Reading) -> Reading {
    let [first, second] = [first, second].map(|reading| (reading.value, reading.quality));
    let (value, quality) = records::difference(first, second);
    Reading {
        t,
        raw: None,
        value,
        quality,
    }
}
