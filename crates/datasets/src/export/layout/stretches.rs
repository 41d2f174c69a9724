//! Where a grid has its rows. It follows the samples, so that a long pause does not become millions of empty rows.

use std::ops::Range;

use store::StoredChannel;

use crate::DatasetError;
use crate::export::job::{Job, OpenRun};

/// A pause of so many rows is long. Long pauses are passed over if they make so many rows in all, and so many times
/// the rest.
const LONG: f64 = 1000.0;
const MANY: f64 = 10_000.0;
const TIMES_THE_REST: f64 = 10.0;

/// So many rows at one rate, from a time on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stretch {
    pub(super) origin: f64,
    pub(super) rate: f64,
    pub(super) rows: usize,
}

struct Planner<'a> {
    job: &'a Job<'a>,
    run: &'a OpenRun,
    rate: f64,
    stretches: Vec<Stretch>,
    has_pauses: bool,
}

pub(super) fn plan(
    job: &Job<'_>,
    run: &OpenRun,
    channels: &[&StoredChannel],
    rate: f64,
) -> Result<Vec<Stretch>, DatasetError> {
    let (mut timed, typed): (Vec<&StoredChannel>, Vec<_>) = channels
        .iter()
        .partition(|channel| channel.info.rate_hz > 0.0);
    // The fastest polled channel first, and streams last.
    timed.sort_by(|a, b| {
        a.info
            .stream
            .is_some()
            .cmp(&b.info.stream.is_some())
            .then(b.info.rate_hz.total_cmp(&a.info.rate_hz))
    });
    let mut planner = Planner {
        job,
        run,
        rate,
        stretches: Vec::new(),
        has_pauses: false,
    };
    match timed.is_empty() {
        true => planner.push(0.0..run.run.duration_s, 0.0, rate),
        false => planner.cover(0.0..run.run.duration_s, &timed, true)?,
    }
    if !planner.has_pauses {
        return Ok(planner.stretches);
    }
    let mut stretches = planner.stretches;
    for channel in typed {
        for reading in job.database.readings(channel, &(0.0..f64::MAX))? {
            let is_on = |stretch: &Stretch| {
                (0.0..stretch.rows as f64)
                    .contains(&((reading.t - stretch.origin) * stretch.rate).round())
            };
            stretches.extend((!stretches.iter().any(is_on)).then_some(Stretch {
                origin: reading.t,
                rate,
                rows: 1,
            }));
        }
    }
    stretches.sort_by(|a, b| a.origin.total_cmp(&b.origin));
    job.note(format!(
        "run {} has long pauses, in which the grid has rows only for the channels that go on; so its times are not evenly spaced",
        run.run.id
    ));
    Ok(stretches)
}

/// The rate that a channel's rows are to have. Version 0.2.0 stored an imported channel's to six figures.
pub(super) fn rate_of(run: &OpenRun, channel: &StoredChannel) -> f64 {
    let rate = channel.info.rate_hz;
    let to_figures = |number: f64, figures: usize| {
        format!("{number:.*e}", figures - 1)
            .parse()
            .unwrap_or(number)
    };
    let of_round_period = to_figures(rate.recip(), 4).recip();
    let is_rounded =
        run.is_imported && to_figures(rate, 4) != rate && to_figures(of_round_period, 6) == rate;
    if is_rounded { of_round_period } else { rate }
}

impl Planner<'_> {
    /// Gives a span the rows of the first channel, and that one's long pauses the rows of the others.
    fn cover(
        &mut self,
        span: Range<f64>,
        channels: &[&StoredChannel],
        is_whole: bool,
    ) -> Result<(), DatasetError> {
        let [channel, others @ ..] = channels else {
            // One empty row shows where the pause begins.
            self.push(
                span.start..span.start + 1.0 / self.rate,
                self.phase(span.start),
                self.rate,
            );
            return Ok(());
        };
        let rate = if is_whole || self.job.export.rate.is_some() {
            self.rate
        } else {
            rate_of(self.run, channel).min(self.rate)
        };
        let mut pauses = self.pauses(channel, &span, rate)?;
        let paused: f64 = pauses.iter().map(|pause| pause.end - pause.start).sum();
        if is_whole
            && (paused * rate < MANY || paused < TIMES_THE_REST * (span.end - span.start - paused))
        {
            pauses.clear();
        }
        self.has_pauses |= !pauses.is_empty();
        let mut from = span.start;
        for pause in pauses.into_iter().chain([span.end..span.end]) {
            let first = self
                .job
                .database
                .extent(channel, from - 1e-9)?
                .map(|[first, _]| first)
                .filter(|first| *first < pause.start);
            self.push(
                from..pause.start,
                first.map_or(0.0, |first| self.phase(first)),
                rate,
            );
            from = pause.end;
            if !pause.is_empty() {
                self.cover(pause, others, false)?;
            }
        }
        Ok(())
    }

    /// An imported file's rows fall on its samples. Any other grid is counted from the run's start.
    fn phase(&self, sample: f64) -> f64 {
        if self.run.is_imported && self.job.export.rate.is_none() {
            sample
        } else {
            0.0
        }
    }

    /// Adds the rows in a span that are whole steps from a time.
    fn push(&mut self, span: Range<f64>, phase: f64, rate: f64) {
        // A file's times are rounded, and so are the ends that come from them.
        let slack = if self.run.is_imported && self.job.export.rate.is_none() {
            0.2
        } else {
            1e-6
        };
        let first = ((span.start - phase) * rate - 1e-6).ceil();
        let end = ((span.end - phase) * rate - slack).ceil();
        let origin = ((phase + first / rate) * 1e9).round() / 1e9 + 0.0;
        self.stretches.extend((end > first).then_some(Stretch {
            origin,
            rate,
            rows: (end - first) as usize,
        }));
    }

    fn pauses(
        &self,
        channel: &StoredChannel,
        span: &Range<f64>,
        rate: f64,
    ) -> Result<Vec<Range<f64>>, DatasetError> {
        let database = self.job.database;
        let period = channel.info.rate_hz.recip();
        let mut pauses: Vec<Range<f64>> = database
            .gaps(channel)?
            .into_iter()
            .map(|gap| gap.start_s..gap.end_s)
            .collect();
        if let Some([first, last]) = database.extent(channel, f64::MIN)? {
            pauses.retain(|gap| gap.start > first && gap.start < last);
            pauses.insert(0, f64::MIN..first);
            pauses.push(last + period..f64::MAX);
        }
        let mut from = span.start;
        let within = |pause: Range<f64>| {
            let own = pause.start.max(from)..pause.end.min(span.end);
            ((own.end - own.start) * rate > LONG).then(|| {
                from = own.end;
                own
            })
        };
        Ok(pauses.into_iter().filter_map(within).collect())
    }
}
