//! A run's figures against time and along the pipe.

use std::ops::Range;
use std::path::Path;

use evaluation::{Recording, analysis_of};
use figures::Plot;
use physics::{Dimension, Unit};
use plan::{Kind, Request, Span};
use results::leak::Leak;
use results::{Analysis, LeakResult, SlugResult, SpectrumResult, StatsResult};
use rig::Layout;
use store::{Database, Run, StoreError, StoredChannel};

use super::{Figure, ReportError, shapes};
use crate::view::{self, Shown};

/// A stored run, open for drawing.
pub(super) struct Subject<'a> {
    pub(super) run: &'a Run,
    database: Database,
    recording: Recording,
    channels: Vec<StoredChannel>,
    layout: Layout,
}

pub(super) fn title(run: &Run) -> String {
    if run.label.is_empty() {
        format!("Run {}", run.id)
    } else {
        format!("Run {}: {}", run.id, run.label)
    }
}

pub fn figures(path: &Path, run: &Run) -> Result<Vec<Figure>, ReportError> {
    let database = Database::open(path)?;
    let recording = Recording::of_run(path, run.id)?;
    let layout = recording.layout.clone().unwrap_or_default();
    let subject = Subject {
        run,
        recording,
        channels: database.channels(run.id)?,
        database,
        layout,
    };
    let mut figures: Vec<Figure> = subject.overview()?.into_iter().collect();
    let analyses = run.analyses();
    for (index, analysis) in (1..).zip(&analyses) {
        let drawn = match analysis {
            Analysis::Slugs(result) => {
                let stats = result
                    .scope
                    .window_s
                    .range()
                    .and_then(|window| subject.stats(&result.channel, window));
                vec![
                    subject.slugs(result)?,
                    subject.populations(result),
                    stats.and_then(|stats| shapes::histograms(&subject, &stats)),
                ]
            }
            Analysis::Stats(result) if analyses.iter().all(|other| other.kind() != "slugs") => {
                vec![shapes::histograms(&subject, result)]
            }
            Analysis::Spectrum(result) => vec![Some(shapes::spectrum(&subject, result))],
            Analysis::Leak(result) => vec![subject.gradient(result)],
            Analysis::Own(result) => {
                let name = |number: usize| format!("run-{:04}-own-{index}-{number}", run.id);
                let pictures = (1..).zip(&result.figures);
                pictures
                    .map(|(number, picture)| Figure::of_own(name(number), &result.kind, picture))
                    .collect()
            }
            _ => Vec::new(),
        };
        for mut figure in drawn.into_iter().flatten() {
            if figures.iter().any(|other| other.name == figure.name) {
                figure.name += &format!("-{index}");
            }
            figures.push(figure);
        }
    }
    Ok(figures)
}

/// A tap's mean gauge pressure over a window, in the unit that it is drawn in.
struct Level {
    mean: f64,
    /// 95 %: with the calibration, and from the scatter alone.
    uncertainty: f64,
    scatter: f64,
}

impl Subject<'_> {
    pub(super) fn figure(&self, name: &str, caption: String, plots: &[Plot]) -> Figure {
        Figure::new(
            format!("run-{:04}-{name}", self.run.id),
            &title(self.run),
            self.run.simulated,
            caption,
            plots,
        )
    }

    /// An analysis of one channel that the plan did not store.
    fn analyse(
        &self,
        kind: Kind,
        channel: &str,
        window: Range<f64>,
        segment: Option<usize>,
    ) -> Option<Analysis> {
        let mut request = Request::new(kind);
        request.channel = Some(channel.to_owned());
        request.window = Some(Span::Seconds(window));
        request.segment = segment;
        analysis_of(&self.recording, &self.recording, &request).ok()
    }

    fn stats(&self, channel: &str, window: Range<f64>) -> Option<StatsResult> {
        let Analysis::Stats(result) = self.analyse(Kind::Stats, channel, window, None)? else {
            return None;
        };
        Some(*result)
    }

    pub(super) fn spectrum(
        &self,
        channel: &str,
        window: Range<f64>,
        segment: usize,
    ) -> Option<SpectrumResult> {
        let Analysis::Spectrum(result) =
            self.analyse(Kind::Spectrum, channel, window, Some(segment))?
        else {
            return None;
        };
        Some(*result)
    }

    /// The unit that a channel is drawn in, and how an axis ends that has it.
    pub(super) fn unit(&self, channel: &str) -> (Unit, String) {
        let info = self
            .channels
            .iter()
            .map(|stored| &stored.info)
            .find(|info| info.name == channel);
        match info.and_then(|info| view::channel_unit(info, &self.layout.units)) {
            Some(unit) => (unit.clone(), format!(" [{unit}]").replace("degC", "°C")),
            None => (Unit::si(Dimension::NONE), String::new()),
        }
    }

    fn against_time(
        &self,
        label: &str,
        channels: &[&StoredChannel],
        span: Range<f64>,
    ) -> Result<Plot, StoreError> {
        let (unit, ending) = self.unit(&channels[0].info.name);
        let mut plot = Plot::time_series(&format!("{label}{ending}"), span.clone());
        for channel in channels {
            let trace = self
                .database
                .trace::<StoreError>(&[(channel, 0.0)], &span, &|| Ok(()))?;
            plot.line(
                &channel.info.name,
                trace
                    .points
                    .into_iter()
                    .map(|(t, value)| (t, unit.express(value)))
                    .collect(),
            );
        }
        Ok(plot)
    }

    /// The pressures and the flows, or a file's first channels.
    fn overview(&self) -> Result<Option<Figure>, StoreError> {
        let described = |channel: &StoredChannel| {
            self.layout
                .channel(&channel.info.name)
                .map(|index| &self.layout.channels[index])
        };
        let of_kind = |(quantity, gas): (&str, bool)| {
            let wanted = |channel: &&StoredChannel| {
                channel.info.quantity == quantity
                    && described(channel).map_or(!gas, |described| {
                        described.is_gas() == gas && described.difference.is_none()
                    })
            };
            (
                format!(
                    "{}{}",
                    if gas { "gas " } else { "" },
                    quantity.replace('_', " ")
                ),
                self.channels
                    .iter()
                    .filter(wanted)
                    .take(Plot::MOST_LINES)
                    .collect::<Vec<_>>(),
            )
        };
        let mut groups = Vec::from(
            [
                ("pressure", false),
                ("mass_flow", false),
                ("volume_flow", false),
                ("mass_flow", true),
                ("volume_flow", true),
            ]
            .map(of_kind),
        );
        groups.retain(|(_, channels)| !channels.is_empty());
        if groups.is_empty() {
            groups.extend(
                self.channels
                    .iter()
                    .take(4)
                    .map(|channel| (channel.info.name.clone(), vec![channel])),
            );
        }
        let windows = self.database.windows(self.run.id)?;
        let mut plots = Vec::new();
        for (label, channels) in groups {
            let mut plot =
                self.against_time(&label, &channels, 0.0..self.run.duration_s.next_up())?;
            for window in &windows {
                plot.band(&window.name, window.start_s..window.end_s);
            }
            plots.push(plot);
        }
        let caption = "The whole run, with the recorded windows shaded. A break in a line is a gap or a flagged sample.";
        Ok((!plots.is_empty()).then(|| self.figure("overview", caption.to_owned(), &plots)))
    }

    fn slugs(&self, result: &SlugResult) -> Result<Option<Figure>, StoreError> {
        let channel = self.channels.iter().find(|channel| {
            *result.counted_in.as_ref().unwrap_or(&result.channel) == channel.info.name
        });
        let (Some(channel), Some(window)) = (channel, result.scope.window_s.range()) else {
            return Ok(None);
        };
        let mut plot = self.against_time(&channel.info.name, &[channel], window)?;
        for slug in &result.slugs.events {
            plot.highlight("slug", slug.start_s..slug.end_s);
        }
        let caption = match result.slugs.events.len() {
            0 => view::without_slugs(result),
            count => format!(
                "{}, shaded, at {} (one standard deviation).",
                view::plural(count, "slug"),
                view::slug_frequency(&result.into())
            ),
        };
        Ok(Some(self.figure("slugs", caption, &[plot])))
    }

    fn populations(&self, result: &SlugResult) -> Option<Figure> {
        let all = result.motion.as_ref()?.motion.distributions.as_ref()?;
        let plot = |(name, si, own): (&str, &str, Option<&results::Population>)| {
            let unit = Shown::of(si, &self.layout.units);
            let mut plot = Plot::new(&format!("{name} [{unit}]"), "count");
            let bar = |(edges, count): (&[f64], &usize)| {
                (
                    unit.express(edges[0])..unit.express(edges[1]),
                    *count as f64,
                )
            };
            plot.bars(
                "",
                own?.edges.windows(2).zip(&own?.counts).map(bar).collect(),
            );
            plot.rule("median", unit.express(own?.median));
            Some(plot)
        };
        let kinds = [
            ("slug velocity", "m/s", Some(&all.velocity_m_per_s)),
            ("slug length", "m", Some(&all.length_m)),
            ("bubble length", "m", all.bubble_length_m.as_ref()),
        ];
        let caption = "Each slug's velocity and length between the two probes, and the length of the bubble behind it.";
        Some(self.figure(
            "slug-lengths",
            caption.to_owned(),
            &Vec::from_iter(kinds.into_iter().filter_map(plot)),
        ))
    }

    /// The hydraulic gradient before and after, and the change, in which a leak shows as a bend.
    fn gradient(&self, LeakResult { scope, check }: &LeakResult) -> Option<Figure> {
        let window = scope.window_s.range()?;
        let baseline = scope.baseline_s?.range()?;
        let leaks = check.leaks.as_deref().unwrap_or_default();
        let from = leaks
            .iter()
            .map(|leak| leak.start_s)
            .fold(window.start.max(baseline.end), f64::max);
        let to = leaks
            .iter()
            .filter_map(|leak| leak.end_s)
            .filter(|end| *end > from)
            .fold(window.end, f64::min);
        // The second half leaves the valve time to travel.
        let windows = [baseline, (from + to) / 2.0..to];
        let units = &self.layout.units;
        let distance = Shown::of("m", &self.layout.units);
        let pressure = units.of_channel("", "pressure", Unit::si(Dimension::PRESSURE), false);
        let taps = self.tap_levels(&windows, &distance, &pressure);
        let length = distance.express(
            self.layout
                .pipe
                .as_ref()
                .filter(|_| taps.len() >= 2)?
                .length,
        );
        let mut plots = ["pressure", "change"].map(|name| {
            Plot::new(
                &format!("position [{distance}]"),
                &format!("{name} [{pressure}]"),
            )
            .across(0.0..length)
        });
        for (which, name) in ["baseline", "test"].into_iter().enumerate() {
            plots[0].joined_points(
                name,
                taps.iter()
                    .map(|(at, levels)| (*at, levels[which].mean, levels[which].uncertainty))
                    .collect(),
            );
        }
        plots[1].joined_points(
            "test less baseline",
            taps.iter()
                .map(|(at, [before, after])| {
                    (
                        *at,
                        after.mean - before.mean,
                        before.scatter.hypot(after.scatter),
                    )
                })
                .collect(),
        );
        if let [
            Leak {
                position_m: Some(place),
                ..
            },
        ] = leaks
        {
            let place = &distance.express(*place);
            let changes = taps
                .iter()
                .map(|(at, [before, after])| (*at, after.mean - before.mean));
            let (upstream, downstream): (Vec<_>, Vec<_>) = changes.partition(|(at, _)| at < place);
            let lines = [(upstream, [0.0, *place]), (downstream, [*place, length])];
            lines
                .into_iter()
                .filter_map(|(points, ends)| straight_line(&points, ends))
                .for_each(|line| plots[1].guide(line));
        }
        self.mark_opened_valves(&mut plots[1], check, &distance);
        for plot in &mut plots {
            for (position, interval) in leaks
                .iter()
                .filter_map(|leak| leak.position_m.zip(leak.interval_m?.range()))
            {
                let [position, from, to] =
                    [position, interval.start, interval.end].map(|at| distance.express(at));
                plot.highlight("95 % interval", from..to);
                plot.rule(&format!("leak at {position:.1} {distance}"), position);
            }
        }
        let caption = format!(
            "The hydraulic gradient over {:.0} to {:.0} s, against the baseline: {}. Bars are 95 %; those of the change leave out the calibration, which cancels. Grey lines are straight fits on each side of a leak.",
            windows[1].start,
            windows[1].end,
            view::verdict_in_brief(&check.into(), &self.layout.units),
        );
        Some(self.figure("gradient", caption, &plots))
    }

    fn mark_opened_valves(
        &self,
        plot: &mut Plot,
        check: &results::leak::Evidence,
        distance: &Shown,
    ) {
        let opened = |valve: &&rig::LeakValve| {
            check
                .score
                .iter()
                .chain(&check.later_scores)
                .any(|score| score.valve.as_ref() == Some(&valve.output))
        };
        for valve in self.layout.leak_valves.iter().filter(opened) {
            let place = if self.run.simulated {
                valve.virtual_position
            } else {
                valve.position
            };
            if let Some(place) = place.map(|place| distance.express(place)) {
                let name = format!(
                    "{} at {} {distance}",
                    valve.output,
                    (100.0 * place).round() / 100.0
                );
                plot.points(&name, vec![(place, 0.0, 0.0)]);
            }
        }
    }

    /// Each tap's position, and its gauge pressure in the two windows.
    fn tap_levels(
        &self,
        windows: &[Range<f64>; 2],
        distance: &Shown,
        pressure: &Unit,
    ) -> Vec<(f64, [Level; 2])> {
        let mut taps: Vec<(f64, [Level; 2])> = Vec::new();
        for tap in self.layout.channels.iter().filter(|tap| {
            tap.measured == rig::Measured::Pressure && tap.difference.is_none() && !tap.is_gas()
        }) {
            let level = |window: &Range<f64>| {
                let (_, channel) = self.stats(&tap.name, window.clone())?.channels.pop()?;
                let own = channel.described()?;
                let scatter = 2.0 * own.stats.std / own.independent_samples?.sqrt();
                let gauge = own.stats.mean
                    - if tap.absolute {
                        physics::ATMOSPHERE
                    } else {
                        0.0
                    };
                let [uncertainty, scatter] =
                    [own.uncertainty?, scatter].map(|size| size / pressure.scale());
                Some(Level {
                    mean: pressure.express(gauge),
                    uncertainty,
                    scatter,
                })
            };
            taps.extend(
                tap.position.map(|at| distance.express(at)).zip(
                    level(&windows[0])
                        .zip(level(&windows[1]))
                        .map(<[_; 2]>::from),
                ),
            );
        }
        taps.sort_by(|a, b| a.0.total_cmp(&b.0));
        taps
    }
}

/// The least-squares line through two points or more, from one end to the other.
fn straight_line(points: &[(f64, f64)], ends: [f64; 2]) -> Option<Vec<(f64, f64)>> {
    let (x, y): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
    let trend = analysis::StraightLine::of(&x, &y);
    trend
        .at(ends[0])
        .is_finite()
        .then(|| ends.map(|x| (x, trend.at(x))).into())
}
