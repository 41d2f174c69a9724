//! Files acquisition's events under the run that they belong to, and accounts for every gap.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;
use std::sync::mpsc;

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use daq::{Block, Event};
use plan::{Action, Plan, Step, Wanted};
use records::{Chunk, Gap, LogEntry, Quality, Reading, RunStatus, Setting, Window, Written};
use rig::{ChannelId, OutputId, Per, Rig, Sample, SetpointId, Target};
use store::{CampaignStart, RunEnd, RunStart};
use store::{Entry, Outbox};

use super::describe;
use crate::owner::repeats::counted;

/// A stream's blocks are joined into chunks of about this many seconds.
const CHUNK: f64 = 0.4;

/// What lasts from run to run about a channel. Times are on the rig's clock.
#[derive(Default, Clone)]
struct Track {
    tare: f64,
    /// The time up to which its samples have come.
    seen: f64,
    /// Whether it has given a sample.
    has_begun: bool,
    /// The start and cause of a gap that is still open.
    gap: Option<(f64, String)>,
    /// The last gaps that were stored, since a stream may tell of one loss in two ways.
    gaps: VecDeque<Range<f64>>,
    /// Its last value, if no instrument reads it.
    given: Option<f64>,
    /// Whether its samples come only when something is given.
    is_irregular: bool,
}

/// A channel within the open run.
#[derive(Default)]
struct Tally {
    /// Its index among the run's stored channels.
    slot: usize,
    chunk: Option<Chunk>,
    /// For a formula: the values in it that this run has still to ask for, and the time of the last answer.
    awaited: Vec<ChannelId>,
    answered: f64,
    /// The time of its last reading.
    last: Option<f64>,
    flagged: Option<(usize, Quality)>,
    /// How many gaps, their total length and the first one's cause.
    gaps: Option<(usize, f64, String)>,
}

struct OpenRun {
    start: f64,
    /// In the run's own time.
    windows: Vec<Range<f64>>,
    /// How many of those have been told of as ended.
    ended_windows: usize,
    channels: Per<ChannelId, Tally>,
    /// What was typed since its last record. These are its results, and hold for no later run.
    measured: Vec<ChannelId>,
}

pub(crate) struct RunHeading {
    pub(crate) point: u32,
    pub(crate) repeat: u32,
    pub(crate) parameters: serde_json::Map<String, serde_json::Value>,
    pub(crate) written: Written,
}

pub(crate) struct Recorder<'a> {
    rig: &'a Rig,
    outbox: Outbox,
    stored: mpsc::Sender<store::Stored>,
    /// When the clock was zero, where the present is no guide: in a rehearsal, and for a record of the past.
    virtual_epoch: Option<DateTime<Utc>>,
    simulator_seed: Option<u64>,
    tracks: Per<ChannelId, Track>,
    run: Option<OpenRun>,
    readings: Vec<(usize, Reading)>,
    /// The warnings since the last run began or ended, by what each is about: its first text, and its count.
    warned: HashMap<String, (String, usize)>,
    /// Those that hold for every run that starts, by what each is about.
    standing: BTreeMap<String, String>,
}

fn iso(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Micros, true)
}

impl<'a> Recorder<'a> {
    /// It stores nothing until a campaign is started.
    pub(crate) fn new(rig: &'a Rig, rehearsal_seed: Option<u64>) -> Self {
        let tracks = rig
            .sensors
            .entries()
            .map(|(channel, sensor)| Track {
                is_irregular: rig.rate(channel) == Some(0.0),
                tare: sensor.as_ref().map_or(0.0, |sensor| sensor.zero),
                ..Track::default()
            })
            .collect();
        Self {
            rig,
            outbox: Outbox::nowhere(),
            stored: mpsc::channel().0,
            virtual_epoch: rehearsal_seed.map(|_| Utc::now()),
            simulator_seed: rehearsal_seed.or(rig.served_seed),
            tracks,
            run: None,
            readings: Vec::new(),
            warned: HashMap::new(),
            standing: BTreeMap::new(),
        }
    }

    /// For a record of what happened before the present, which is `now` on the rig's clock.
    pub(crate) fn began_ago(&mut self, now: f64) {
        self.virtual_epoch = Some(Utc::now() - TimeDelta::microseconds((now * 1e6) as i64));
    }

    /// Each run's id goes to `stored` once the run is on the disk.
    pub(crate) fn start_campaign(
        &mut self,
        plan: &Plan,
        continues: Option<i64>,
        outbox: Outbox,
        stored: mpsc::Sender<store::Stored>,
    ) {
        outbox.send(Entry::CampaignStart(CampaignStart {
            name: plan.name.clone(),
            started_utc: iso(Utc::now()),
            simulator_seed: self.simulator_seed,
            documents: describe::documents(plan),
            continues,
            planned_runs: plan.search.is_none().then_some(plan.passes.len() as u32),
        }));
        self.outbox = outbox;
        self.stored = stored;
    }

    pub(crate) fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    /// Lets the writer and the analyst finish. Nothing is stored from now on.
    pub(crate) fn close(&mut self) {
        self.outbox = Outbox::nowhere();
        self.stored = mpsc::channel().0;
    }

    pub(crate) fn has_open_run(&self) -> bool {
        self.run.is_some()
    }

    /// Logs a warning, or counts it in the first that this run has on the same subject. Gives whether it is the first.
    pub(crate) fn warn(&mut self, t: f64, subject: &str, text: &str) -> bool {
        let (first, count) = self
            .warned
            .entry(subject.to_owned())
            .or_insert((text.to_owned(), 0));
        *count += 1;
        if *count > 1 {
            self.outbox.send(Entry::Reword {
                from: counted(first, *count - 1),
                to: counted(first, *count),
            });
            return false;
        }
        self.log(t, "warning", text.to_owned());
        true
    }

    /// Gives each run that starts from now on a warning, or with no text, ends that.
    pub(crate) fn warn_in_every_run(&mut self, subject: &str, text: Option<String>) {
        match text {
            Some(text) => self.standing.insert(subject.to_owned(), text),
            None => self.standing.remove(subject),
        };
    }

    /// A time on the rig's clock as it is stored.
    fn local(&self, t: f64) -> f64 {
        ((t - self.run.as_ref().map_or(0.0, |run| run.start)) * 1e9).round() / 1e9
    }

    pub(crate) fn log(&self, t: f64, kind: &str, text: String) {
        tracing::debug!(t = format_args!("{t:.3}"), "{kind}: {text}");
        self.outbox.send(Entry::Log(LogEntry {
            t: self.local(t),
            kind: kind.to_owned(),
            text,
        }));
    }

    pub(crate) fn tare(&self, channel: ChannelId) -> f64 {
        self.tracks[channel].tare
    }

    pub(crate) fn tared(&mut self, channel: ChannelId, by: f64) {
        self.tracks[channel].tare += by;
    }

    /// The values in a formula that the run will ask for, and those that it names and that have lapsed.
    fn awaited_by(&self, channel: ChannelId, asked: &[ChannelId]) -> Vec<ChannelId> {
        let rig = self.rig;
        if rig[channel].formula.is_none() {
            return Vec::new();
        }
        let mut awaited = rig.layout.named_by(&rig[channel]);
        awaited.retain(|source| rig[*source].is_typed() && self.tracks[*source].given.is_none());
        if !asked.is_empty() {
            awaited.extend(
                rig.behind(&[channel])
                    .into_iter()
                    .filter(|source| asked.contains(source)),
            );
        }
        awaited
    }

    pub(crate) fn open_run(
        &mut self,
        RunHeading {
            point,
            repeat,
            parameters,
            written,
        }: RunHeading,
        steps: &[Step],
        now: f64,
    ) {
        let rig = self.rig;
        let asked = |step: &Step| match step.action {
            Action::Ask {
                wanted: Wanted::Value(channel),
                ..
            } if !step.is_conditional => Some(channel),
            _ => None,
        };
        let asked: Vec<ChannelId> = steps.iter().filter_map(asked).collect();
        let mut channels = Vec::new();
        let mut tallies = Per::default();
        for (channel, track) in self.tracks.entries() {
            tallies.push(Tally {
                slot: channels.len(),
                awaited: self.awaited_by(channel, &asked),
                ..Tally::default()
            });
            channels.extend(evaluation::channel_info(rig, channel, track.tare));
        }
        let started = self.virtual_epoch.map_or_else(Utc::now, |epoch| {
            epoch + TimeDelta::microseconds((now * 1e6) as i64)
        });
        self.outbox.send(Entry::RunStart(RunStart {
            point,
            repeat,
            parameters: parameters.into(),
            label: written.label(),
            written,
            started_utc: iso(started),
            channels,
            source_run: None,
        }));
        self.run = Some(OpenRun {
            start: now,
            windows: Vec::new(),
            ended_windows: 0,
            channels: tallies,
            measured: Vec::new(),
        });
        self.warned.clear();
        for (subject, text) in self.standing.clone() {
            self.warn(now, &subject, &text);
        }
        // A typed value holds until it is asked for again, so a run that does not ask starts with the last.
        for channel in self.tracks.ids().filter(|channel| !asked.contains(channel)) {
            if let Some(value) = self.tracks[channel].given {
                self.sample(Sample::exact(channel, now, value));
            }
        }
    }

    /// Each manual output whose setting a person has confirmed, with that.
    pub(crate) fn manual_settings(&self) -> impl Iterator<Item = (&'a rig::ManualOutput, f64)> {
        let rig = self.rig;
        self.tracks
            .entries()
            .filter_map(move |(channel, track)| Some((rig[channel].manual_output()?, track.given?)))
    }

    /// The setting of a manual output that a person has confirmed.
    pub(crate) fn confirmed(&self, channel: ChannelId) -> Option<f64> {
        self.tracks[channel].given
    }

    /// A person was asked to change it, and has not said whether they did.
    pub(crate) fn doubt(&mut self, channel: ChannelId) {
        self.tracks[channel].given = None;
    }

    pub(crate) fn given(&mut self, sample: Sample) {
        let t = self.local(sample.t);
        if let Some(output) = self.rig[sample.channel].manual_output() {
            self.outbox.send(Entry::Command {
                t,
                output: output.name.clone(),
                value: sample.value,
            });
        }
        for tally in self.run.iter_mut().flat_map(|run| run.channels.iter_mut()) {
            if tally.awaited.contains(&sample.channel) {
                tally.awaited.retain(|channel| *channel != sample.channel);
                tally.answered = t;
            }
        }
        if let Some(run) = self
            .run
            .as_mut()
            .filter(|run| !run.windows.is_empty() && self.rig[sample.channel].is_typed())
        {
            run.measured.push(sample.channel);
        }
        self.sample(sample);
    }

    /// What the outputs and the control loops are set to as a run begins.
    pub(crate) fn starts_with(
        &self,
        targets: &Per<SetpointId, Option<Target>>,
        outputs: &Per<OutputId, Option<f64>>,
        now: f64,
    ) {
        let rig = self.rig;
        for (output, value) in rig.outputs.iter().zip(outputs) {
            let name = output.name.clone();
            let unit = output.si_unit().to_string();
            self.outbox.send(Entry::Setting(Setting {
                t: 0.0,
                name,
                is_loop: false,
                unit,
                value: *value,
            }));
        }
        for (output, value) in self.manual_settings() {
            let unit = physics::Unit::si(output.scale.unit.dimension()).to_string();
            self.outbox.send(Entry::Setting(Setting {
                t: 0.0,
                name: output.name.clone(),
                is_loop: false,
                unit,
                value: Some(value),
            }));
        }
        rig.ids().for_each(|setpoint| {
            self.aimed(setpoint, targets[setpoint].unwrap_or(Target::Off), now)
        });
    }

    /// Only a control loop's is stored, since any other setpoint is an output, whose values are commands.
    pub(crate) fn aimed(&self, setpoint: SetpointId, target: Target, now: f64) {
        let rig = self.rig;
        if self.run.is_some()
            && let Some(channel) = rig[setpoint].channel()
        {
            let name = rig[setpoint].name.clone();
            let unit = rig.si_unit(channel).to_string();
            let value = (target != Target::Off).then(|| target.value());
            self.outbox.send(Entry::Setting(Setting {
                t: self.local(now),
                name,
                is_loop: true,
                unit,
                value,
            }));
        }
    }

    pub(crate) fn record(&mut self, name: String, now: f64, duration: f64) {
        let start_s = self.local(now);
        let end_s = self.local(now + duration);
        if let Some(run) = &mut self.run {
            // A record that was paused starts afresh, and its first window ends there. One that ends early replaces it.
            run.windows
                .iter_mut()
                .for_each(|window| window.end = window.end.min(start_s));
            run.windows.push(start_s..end_s);
            run.measured.clear();
        }
        self.outbox.send(Entry::Window(Window {
            name,
            start_s,
            end_s,
        }));
    }

    /// Has each window checked that has ended, if its run goes on. The last is checked with the run.
    pub(crate) fn tell_of_ended_windows(&mut self, now: f64) {
        let settled = self.local(now) - 4.0 * plan::TAIL;
        let Some(run) = &mut self.run else { return };
        if run
            .windows
            .get(run.ended_windows)
            .is_some_and(|window| window.end < settled)
        {
            run.ended_windows += 1;
            self.outbox.send(Entry::WindowEnd(self.stored.clone()));
        }
    }

    pub(crate) fn take(&mut self, event: Event) {
        match event {
            Event::Sample(sample) => self.sample(sample),
            Event::Block(block) => self.block(block),
            Event::Missed { channel, t, cause } => {
                self.tracks[channel].gap.get_or_insert((t, cause));
            }
            Event::Lost {
                channel,
                from,
                to,
                cause,
            } => {
                let open = self.tracks[channel].gap.take_if(|(start, _)| *start <= to);
                let (start, cause) =
                    open.map_or((from, cause), |(start, cause)| (start.min(from), cause));
                self.gap(channel, start..to, cause);
            }
            Event::Command { output, t, value } => {
                self.outbox.send(Entry::Command {
                    t: self.local(t),
                    output: self.rig.outputs[output].name.clone(),
                    value,
                });
            }
            Event::Notice { t, text } => self.log(t, "note", text),
            Event::Fault { t, text } => self.log(t, "fault", text),
            _ => {}
        }
    }

    /// Stores the blocks among some past events that belong to the open run, and that no record has taken.
    pub(crate) fn keep(&mut self, events: Vec<Event>, now: f64) {
        let end = self.local(now);
        let Some(run) = &self.run else { return };
        let starts = std::iter::once(0.0).chain(run.windows.iter().map(|window| window.end));
        let ends = run
            .windows
            .iter()
            .map(|window| window.start)
            .chain([f64::INFINITY]);
        let between: Vec<Range<f64>> = starts.zip(ends).map(|(start, end)| start..end).collect();
        let mut first = end;
        for event in events {
            let Event::Block(Block {
                channel,
                t,
                first: number,
                rate,
                samples,
            }) = event
            else {
                continue;
            };
            let block = Chunk {
                t: self.local(t),
                first: number,
                rate,
                samples,
            };
            for part in between.iter().filter_map(|stretch| block.during(stretch)) {
                first = first.min(part.t);
                self.outbox
                    .send(Entry::Chunk(run.channels[channel].slot, part));
            }
        }
        if first < end {
            self.log(
                now,
                "note",
                format!(
                    "the fast channels are kept from {first:.1} s to {end:.1} s, for the leak alarm"
                ),
            );
        }
    }

    /// Hands over the readings taken since the last call.
    pub(crate) fn flush(&mut self) {
        if !self.readings.is_empty() {
            self.outbox
                .send(Entry::Readings(std::mem::take(&mut self.readings)));
        }
    }

    fn arrived(&mut self, channel: ChannelId, during: Range<f64>) {
        self.tracks[channel].seen = during.end;
        if let Some((start, cause)) = self.tracks[channel].gap.take() {
            self.gap(channel, start.min(during.start)..during.start, cause);
        }
        self.tracks[channel].has_begun = true;
    }

    fn sample(
        &mut self,
        Sample {
            channel,
            t,
            raw,
            value,
            quality,
            ..
        }: Sample,
    ) {
        self.arrived(channel, t..t);
        let is_given = self.rig[channel].given.is_some();
        self.tracks[channel].given = is_given.then_some(value);
        let mut t = self.local(t);
        let Some(run) = self.run.as_mut() else { return };
        let tally = &mut run.channels[channel];
        // A formula of a value that this run asks for must not show the answer of the run before.
        if !is_given && (t < tally.answered || !tally.awaited.is_empty()) {
            return;
        }
        if self.tracks[channel].is_irregular {
            // Two values may be given in one tick, and a channel has one reading at a time.
            t = t.max(tally.last.map_or(0.0, |last| last + 1e-6));
            tally.last = Some(t);
        }
        // A formula may have no value while the rig is at rest. Its sensors have their own warnings.
        let matters = self.rig[channel].formula.is_none()
            || run.windows.last().is_some_and(|window| window.contains(&t));
        if quality != Quality::Good && matters {
            tally.flagged.get_or_insert((0, quality)).0 += 1;
        }
        self.readings.push((
            tally.slot,
            Reading {
                t,
                raw,
                value,
                quality,
            },
        ));
    }

    fn block(
        &mut self,
        Block {
            channel,
            t,
            first,
            rate,
            samples,
            ..
        }: Block,
    ) {
        self.arrived(channel, t..t + samples.len() as f64 / rate);
        let block = Chunk {
            t: self.local(t),
            first,
            rate,
            samples,
        };
        let Some(run) = &mut self.run else { return };
        let tally = &mut run.channels[channel];
        let send = |chunk: Option<Chunk>| {
            chunk
                .into_iter()
                .for_each(|chunk| self.outbox.send(Entry::Chunk(tally.slot, chunk)))
        };
        let parts: Vec<Chunk> = run
            .windows
            .iter()
            .filter_map(|window| block.during(window))
            .collect();
        if parts.is_empty() {
            send(tally.chunk.take());
        }
        for part in parts {
            match &mut tally.chunk {
                Some(chunk) if chunk.end().1 == part.first => chunk.samples.extend(part.samples),
                open => send(open.replace(part)),
            }
            send(
                tally
                    .chunk
                    .take_if(|chunk| chunk.end().0 - chunk.t >= CHUNK - 1e-3),
            );
        }
    }

    /// Stores what no earlier gap covers.
    fn gap(&mut self, channel: ChannelId, during: Range<f64>, cause: String) {
        const KEPT: usize = 16;
        let known = &mut self.tracks[channel].gaps;
        let mut parts = vec![during.clone()];
        for old in known
            .iter()
            .filter(|old| old.start < during.end && during.start < old.end)
        {
            let rest = |part: Range<f64>| {
                [
                    part.start..part.end.min(old.start),
                    part.start.max(old.end)..part.end,
                ]
            };
            parts = parts
                .into_iter()
                .flat_map(rest)
                .filter(|part| part.end - part.start > 1e-6)
                .collect();
        }
        known.drain(..known.len().saturating_sub(KEPT));
        known.push_back(during);
        for part in parts {
            self.store_gap(channel, part, cause.clone());
        }
    }

    fn store_gap(&mut self, channel: ChannelId, during: Range<f64>, cause: String) {
        let start_s = self.local(during.start).max(0.0);
        let end_s = self.local(during.end);
        let Some(run) = self.run.as_mut() else { return };
        if end_s < start_s {
            return;
        }
        let tally = &mut run.channels[channel];
        // A formula that waits for its first period has lost nothing, unless a record has begun.
        let is_warming_up = !self.tracks[channel].has_begun && !self.rig.reads_at_once(channel);
        if !is_warming_up || run.windows.iter().any(|window| window.start < end_s) {
            let (count, length, _) = tally.gaps.get_or_insert((0, 0.0, cause.clone()));
            *count += 1;
            *length = *length + end_s - start_s;
        }
        self.outbox.send(Entry::Gap(
            tally.slot,
            Gap {
                start_s,
                end_s,
                cause,
            },
        ));
    }

    /// Closes the open run, if there is one, and gives the warnings about its samples.
    pub(crate) fn end_run(
        &mut self,
        now: f64,
        status: RunStatus,
        reason: Option<String>,
    ) -> Vec<String> {
        self.flush();
        for channel in self.tracks.ids() {
            let Track { seen, gap, .. } = self.tracks[channel].clone();
            // A device may have fallen silent too lately for its timeout to have shown it.
            let period = self.rig.rate(channel).map_or(f64::INFINITY, f64::recip);
            let overdue = (now - seen > plan::TAIL + period)
                .then(|| (seen + period, "no sample came".to_owned()));
            if let Some((start, cause)) = gap.or(overdue) {
                self.gap(channel, start..now, cause);
            }
            self.tracks[channel].gaps.clear();
        }
        let Some(run) = &mut self.run else {
            return Vec::new();
        };
        run.measured
            .iter()
            .for_each(|channel| self.tracks[*channel].given = None);
        // Channels of one device share their troubles, which are then told once.
        let mut troubles: Vec<(Vec<&str>, String)> = Vec::new();
        for (tally, (id, channel)) in run
            .channels
            .iter_mut()
            .map(std::mem::take)
            .zip(self.rig.layout.channels.entries())
        {
            if let Some(chunk) = tally.chunk {
                self.outbox.send(Entry::Chunk(tally.slot, chunk));
            }
            // It is expected to have no value at first, and the sensors in it have their own warnings.
            if (tally.flagged.is_some() || tally.gaps.is_some()) && self.rig.waits_for_a_person(id)
            {
                continue;
            }
            let flagged = tally.flagged.map(|(count, first)| {
                format!(
                    "{count} samples are flagged (the first as {}) and left out of analysis",
                    first.name()
                )
            });
            let gaps = tally.gaps.map(|(count, length, cause)| {
                format!(
                    "{length:.1} s missing in {count} gap{} ({cause})",
                    if count == 1 { "" } else { "s" }
                )
            });
            for trouble in flagged.into_iter().chain(gaps) {
                match troubles.iter_mut().find(|(_, known)| *known == trouble) {
                    Some((names, _)) => names.push(&channel.name),
                    None => troubles.push((vec![&channel.name], trouble)),
                }
            }
        }
        let warnings: Vec<String> = troubles
            .into_iter()
            .map(|(names, trouble)| format!("{}: {trouble}", names.join(", ")))
            .collect();
        for warning in &warnings {
            self.log(now, "warning", warning.clone());
        }
        self.outbox.send(Entry::RunEnd(RunEnd {
            duration: self.local(now),
            status,
            reason,
            stored: self.stored.clone(),
        }));
        self.run = None;
        self.warned.clear();
        warnings
    }
}
