//! Counts slugs as the samples come in, for the progress bar, the status and the page alike.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use analysis::{Series, count_slugs};
use plan::{Kind, Plan, Request, Span, default_channel};
use rig::{ChannelId, Rig};

use super::Progress;
use super::frame::Frame;

/// Outside a recorded window, the count is of so many seconds.
const RECENT: f64 = 300.0;
/// How often it counts, unless that would take over a tenth of the time.
const INTERVAL: Duration = Duration::from_millis(200);
/// A window with more samples is counted in parts, so that a long record takes no more memory and time.
const MOST_SAMPLES: usize = 200_000;

/// The channel in which the plan counts slugs, or else the rig's usual one.
pub(super) fn channel(rig: &Rig, analyses: &[Request]) -> Option<ChannelId> {
    match request(analyses).and_then(|request| request.channel.as_ref()) {
        Some(name) => rig.layout.channel(name),
        None => default_channel(Kind::Slugs, &rig.layout),
    }
}

/// The least height of a slug, if the plan's analysis gives one for this channel.
pub(crate) fn min_height(plan: &Plan, counted: ChannelId) -> Option<f64> {
    if channel(&plan.rig, &plan.analyses) == Some(counted) {
        request(&plan.analyses)?.min_height_si()
    } else {
        None
    }
}

fn request(analyses: &[Request]) -> Option<&Request> {
    analyses.iter().find(|request| request.kind == Kind::Slugs)
}

pub(super) struct LiveSlugs<'a> {
    rig: &'a Rig,
    request: Option<&'a Request>,
    channel: ChannelId,
    samples: VecDeque<(f64, f64)>,
    spans: Vec<Range<f64>>,
    due: Instant,
    earlier: Option<EarlierParts>,
}

/// The parts of a long window whose samples have been let go.
#[derive(Clone, Copy)]
struct EarlierParts {
    /// They follow each other from the window's start.
    end: f64,
    count: usize,
    observed_s: f64,
}

impl EarlierParts {
    /// With the first half of the samples that follow. A slug across the cut may be missed.
    fn with_half_of(self, series: &Series, min_height: Option<f64>) -> Self {
        let half = series.values().len() / 2;
        let part: Series = series.samples().take(half).collect();
        let counted = count_slugs(&part, min_height)
            .ok()
            .and_then(|slugs| Some((slugs.count?, slugs.observed_s)));
        let (count, observed_s) = counted.unwrap_or_default();
        Self {
            end: series.times()[half],
            count: self.count + count,
            observed_s: self.observed_s + observed_s,
        }
    }
}

impl<'a> LiveSlugs<'a> {
    /// `None` if nobody would see the count.
    pub(super) fn new(rig: &'a Rig, analyses: &'a [Request], has_page: bool) -> Option<Self> {
        let request = request(analyses);
        if !has_page && request.is_none() {
            return None;
        }
        let channel = channel(rig, analyses)?;
        Some(Self {
            rig,
            request,
            channel,
            samples: VecDeque::new(),
            spans: Vec::new(),
            due: Instant::now(),
            earlier: None,
        })
    }

    /// Gives the slugs' times, and their count too while the plan records the window that it will count.
    pub(super) fn take(&mut self, frame: &Frame) -> Vec<Progress> {
        let request = self.request;
        let is_counted = |name: &str| {
            request.is_some_and(
                |request| !matches!(&request.window, Some(Span::Named(own)) if own != name),
            )
        };
        let recording = frame.step.as_ref().and_then(|step| step.recording.as_ref());
        let start = recording
            .filter(|recording| is_counted(&recording.name))
            .map(|recording| frame.t - recording.lasted);
        // Those of another window ended before this one began.
        self.earlier = self
            .earlier
            .filter(|earlier| start.is_some_and(|start| start < earlier.end));
        let from = self
            .earlier
            .map(|earlier| earlier.end)
            .or(start)
            .unwrap_or(frame.t - RECENT);
        self.samples.extend(
            frame
                .points(self.rig, self.channel)
                .filter(|(_, value)| value.is_finite()),
        );
        while self
            .samples
            .pop_front_if(|(t, _)| *t < from.min(frame.t - RECENT))
            .is_some()
        {}
        let began = Instant::now();
        if began < self.due {
            return Vec::new();
        }
        let series: Series = self
            .samples
            .iter()
            .copied()
            .filter(|(t, _)| *t >= from)
            .collect();
        let counted = count_slugs(&series, request.and_then(Request::min_height_si));
        self.due = began + INTERVAL.max(10 * began.elapsed());
        let earlier = self.earlier.unwrap_or(EarlierParts {
            end: from,
            count: 0,
            observed_s: 0.0,
        });
        if start.is_some() && series.values().len() > MOST_SAMPLES {
            self.earlier =
                Some(earlier.with_half_of(&series, request.and_then(Request::min_height_si)));
        }
        let Ok(slugs) = counted else {
            return Vec::new();
        };
        self.spans
            .retain(|span| (frame.t - RECENT..from).contains(&span.end));
        self.spans
            .extend(slugs.events.iter().map(|slug| slug.start_s..slug.end_s));
        let count = start.and(slugs.count).map(|count| {
            let count = earlier.count + count;
            Progress::Slugs(
                count,
                count as f64 / (earlier.observed_s + slugs.observed_s),
            )
        });
        count
            .into_iter()
            .chain([Progress::SlugSpans(self.channel, self.spans.clone())])
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use rig::Sample;

    use super::*;
    use crate::runner::{OpenWindow, Waiting};
    use plan::TimeNeeded;

    #[test]
    fn a_long_window_is_counted_whole_in_bounded_memory() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("rigs/glycerol-loop.toml");
        let text = "step = [{ record = { for = '10 h' } }]\nanalysis = [{ kind = 'slugs' }]";
        let plan = Plan::for_rig("plan.toml", text, rig::Rig::load(&path).unwrap().into()).unwrap();
        let mut live = LiveSlugs::new(&plan.rig, &plan.analyses, true).unwrap();
        let mut shown = None;
        // Ten hours at 20 Hz, with a slug of 2 s in every 10 s.
        for hour in 0..10 {
            let sample = |index: i32| {
                let value = if (80..120).contains(&(index % 200)) {
                    1000.0
                } else {
                    0.0
                } + f64::from(index % 7);
                Sample::exact(live.channel, f64::from(index) / 20.0, value)
            };
            let t = f64::from(hour + 1) * 3600.0;
            let recording = Some(OpenWindow {
                name: "record".to_owned(),
                lasted: t,
            });
            let step = Some(Waiting {
                on: String::new(),
                left: TimeNeeded {
                    least: 0.0,
                    most: 0.0,
                },
                recording,
            });
            let samples = (hour * 72_000..(hour + 1) * 72_000).map(sample).collect();
            live.due = Instant::now();
            if let Some(Progress::Slugs(count, hz)) = live
                .take(&Frame {
                    t,
                    samples,
                    step,
                    ..Frame::default()
                })
                .first()
            {
                shown = Some((*count, *hz));
            }
            assert!(
                live.samples.len() <= MOST_SAMPLES + 72_000,
                "{}",
                live.samples.len()
            );
        }
        let (count, hz) = shown.unwrap();
        assert!(
            (3594..=3600).contains(&count) && (hz - 0.1).abs() < 1e-3,
            "{count} at {hz} Hz"
        );
    }
}
