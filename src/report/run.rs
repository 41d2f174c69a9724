//! A run's figures against time and along the pipe.

use std::ops::Range;
use std::path::Path;

use daq::Layout;
use experiments::{Kind, Recording, Request, Span, analyse, shown_unit};
use figures::Plot;
use physics::{Dimension, Unit};
use serde_json::Value;
use store::{Database, Run, StoreError, StoredChannel};

use super::{Figure, shapes};
use crate::failure::Failure;
use crate::view::{self, list, number, text};

/// A stored run, open for drawing.
pub(super) struct Subject<'a> {
    pub(super) run: &'a Run,
    database: Database,
    recording: Recording,
    channels: Vec<StoredChannel>,
    layout: Layout,
}

pub(super) fn title(run: &Run) -> String {
    if run.label.is_empty() { format!("Run {}", run.id) } else { format!("Run {}: {}", run.id, run.label) }
}

pub(crate) fn figures(path: &Path, run: &Run) -> Result<Vec<Figure>, Failure> {
    let database = Database::open(path)?;
    let rig = database.documents(run.campaign)?.into_iter().find(|document| document.role == "rig");
    let layout = rig.and_then(|rig| Layout::of_checked(&rig.text)).unwrap_or_default();
    let subject = Subject {
        run,
        recording: Recording::of_run(path, run.id)?,
        channels: database.channels(run.id)?,
        database,
        layout,
    };
    let mut figures: Vec<Figure> = subject.overview()?.into_iter().collect();
    for (index, result) in (1..).zip(&run.results).filter(|(_, result)| result["status"] != "failed") {
        let drawn = match text(&result["kind"]) {
            "slugs" => vec![subject.slugs(result)?, shapes::histograms(&subject, result)],
            "stats" if run.results.iter().all(|other| other["kind"] != "slugs") => {
                vec![shapes::histograms(&subject, result)]
            }
            "spectrum" => vec![shapes::spectrum(&subject, result)],
            "leak" => vec![subject.gradient(result)],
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

pub(super) fn seconds(span: &Value) -> Option<Range<f64>> {
    Some(span[0].as_f64()?..span[1].as_f64()?)
}

impl Subject<'_> {
    pub(super) fn figure(&self, name: &str, caption: String, plots: &[Plot]) -> Figure {
        Figure::new(format!("run-{:04}-{name}", self.run.id), &title(self.run), self.run.simulated, caption, plots)
    }

    /// An analysis of one channel that the plan did not store.
    pub(super) fn analyse(
        &self,
        kind: Kind,
        channel: &str,
        window: Range<f64>,
        segment: Option<usize>,
    ) -> Option<Value> {
        let mut request = Request::new(kind);
        (request.channel, request.window, request.segment) =
            (Some(channel.to_owned()), Some(Span::Seconds(window)), segment);
        analyse(&self.recording, &request).ok()
    }

    /// The unit that a channel is drawn in, and how an axis ends that has it.
    pub(super) fn unit(&self, channel: &str) -> (Unit, String) {
        let info = self.channels.iter().map(|stored| &stored.info).find(|info| info.name == channel);
        match info.and_then(|info| Some(shown_unit(&info.quantity, info.unit.parse().ok()?, info.is_difference()))) {
            Some(unit) => (unit.clone(), format!(" [{unit}]").replace("degC", "°C")),
            None => (Unit::si(Dimension::NONE), String::new()),
        }
    }

    fn against_time(&self, label: &str, channels: &[&StoredChannel], span: Range<f64>) -> Result<Plot, StoreError> {
        let (unit, ending) = self.unit(&channels[0].info.name);
        let mut plot = Plot::time_series(&format!("{label}{ending}"), span.clone());
        for channel in channels {
            let trace = self.database.trace(&[(channel, 0.0)], &span, &|| Ok(()))?;
            plot.line(
                &channel.info.name,
                trace.points.into_iter().map(|(t, value)| (t, unit.express(value))).collect(),
            );
        }
        Ok(plot)
    }

    /// The pressures and the flows, or a file's first channels.
    fn overview(&self) -> Result<Option<Figure>, StoreError> {
        let described =
            |channel: &StoredChannel| self.layout.channel(&channel.info.name).map(|index| &self.layout.channels[index]);
        let of_kind = |(quantity, gas): (&str, bool)| {
            let wanted = |channel: &&StoredChannel| {
                channel.info.quantity == quantity
                    && described(channel).map_or(!gas, |own| own.gas == gas && own.difference.is_none())
            };
            (
                format!("{}{}", if gas { "gas " } else { "" }, quantity.replace('_', " ")),
                self.channels.iter().filter(wanted).take(Plot::MOST_LINES).collect::<Vec<_>>(),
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
            groups.extend(self.channels.iter().take(4).map(|channel| (channel.info.name.clone(), vec![channel])));
        }
        let (windows, mut plots) = (self.database.windows(self.run.id)?, Vec::new());
        for (label, channels) in groups {
            let mut plot = self.against_time(&label, &channels, 0.0..self.run.duration_s.next_up())?;
            windows.iter().for_each(|window| plot.band(&window.name, window.start_s..window.end_s));
            plots.push(plot);
        }
        let caption =
            "The whole run, with the recorded windows shaded. A break in a line is a gap or a flagged sample.";
        Ok((!plots.is_empty()).then(|| self.figure("overview", caption.to_owned(), &plots)))
    }

    fn slugs(&self, result: &Value) -> Result<Option<Figure>, StoreError> {
        let channel = self.channels.iter().find(|channel| result["channel"] == channel.info.name);
        let (Some(channel), Some(window)) = (channel, seconds(&result["window_s"])) else { return Ok(None) };
        let mut plot = self.against_time(&channel.info.name, &[channel], window)?;
        list(&result["events"])
            .iter()
            .for_each(|slug| plot.highlight("slug", number(&slug["start_s"])..number(&slug["end_s"])));
        let caption = match list(&result["events"]).len() {
            0 => format!("No slugs were counted: {}.", text(&result["reason"])),
            count => format!(
                "{}, shaded, at {} (one standard deviation).",
                view::plural(count, "slug"),
                view::slug_frequency(result)
            ),
        };
        Ok(Some(self.figure("slugs", caption, &[plot])))
    }

    /// The hydraulic gradient before and after, and the change, in which a leak shows as a bend.
    fn gradient(&self, result: &Value) -> Option<Figure> {
        let (window, leaks) = (seconds(&result["window_s"])?, list(&result["leaks"]));
        let baseline = seconds(&result["baseline_s"])?;
        let from = leaks.iter().map(|leak| number(&leak["start_s"])).fold(window.start.max(baseline.end), f64::max);
        let to =
            leaks.iter().filter_map(|leak| leak["end_s"].as_f64()).filter(|end| *end > from).fold(window.end, f64::min);
        // The second half leaves the valve time to travel.
        let windows = [baseline, (from + to) / 2.0..to];
        let mut taps: Vec<(f64, [[f64; 3]; 2])> = Vec::new();
        for tap in self
            .layout
            .channels
            .iter()
            .filter(|tap| tap.measured == daq::Measured::Pressure && tap.difference.is_none() && !tap.gas)
        {
            let level = |window: &Range<f64>| {
                let stats = &self.analyse(Kind::Stats, &tap.name, window.clone(), None)?["channels"][&tap.name];
                let scatter = 2.0 * number(&stats["std"]) / number(&stats["independent_samples"]).sqrt();
                let gauge = stats["mean"].as_f64()? - if tap.absolute { physics::ATMOSPHERE } else { 0.0 };
                Some([gauge, number(&stats["uncertainty"]), scatter].map(|pascals| pascals / 1e3))
            };
            taps.extend(tap.position.zip(level(&windows[0]).zip(level(&windows[1])).map(<[_; 2]>::from)));
        }
        taps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let length = self.layout.pipe.as_ref().filter(|_| taps.len() >= 2)?.length;
        let mut plots =
            ["pressure [kPa]", "change [kPa]"].map(|label| Plot::new("position [m]", label).across(0.0..length));
        for (which, name) in ["baseline", "test"].into_iter().enumerate() {
            plots[0].joined_points(
                name,
                taps.iter().map(|(at, levels)| (*at, levels[which][0], levels[which][1])).collect(),
            );
        }
        plots[1].joined_points(
            "test less baseline",
            taps.iter().map(|(at, [before, after])| (*at, after[0] - before[0], before[2].hypot(after[2]))).collect(),
        );
        for plot in &mut plots {
            for (position, interval) in
                leaks.iter().filter_map(|leak| leak["position_m"].as_f64().zip(seconds(&leak["interval_m"])))
            {
                plot.highlight("95 % interval", interval);
                plot.rule(&format!("leak at {position:.1} m"), position);
            }
        }
        let caption = format!(
            "The hydraulic gradient over {:.0} to {:.0} s, against the baseline: {}. Bars are 95 %; those of the change leave out the calibration, which cancels.",
            windows[1].start,
            windows[1].end,
            view::verdict_in_brief(result),
        );
        Some(self.figure("gradient", caption, &plots))
    }
}
