//! A recording played by virtual instruments, so that it passes the drivers, the interlocks, the
//! recorder and the analyses as a live run does.

mod stand_ins;

use std::path::Path;
use std::sync::Arc;

use evaluation::{AnalyseError, Recording};
use labfile::Problems;
use plan::{Kind, Plan, Request};
use rig::{Measured, Rig};
use simulator::Tape;

use crate::{Campaign, Rehearsal};

/// A recording is held in memory while it plays.
const MOST_SAMPLES: f64 = 2e8;
/// The shortest `record` step, in seconds.
const SHORTEST: f64 = 0.1;

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error(transparent)]
    Recording(#[from] AnalyseError),
    #[error(transparent)]
    Files(#[from] Problems),
    #[error(
        "{0} has none of the rig's channels; match its columns to them with --map COLUMN=CHANNEL"
    )]
    NothingToPlay(String),
    #[error("{0} has more than the 200 million samples that can be replayed")]
    TooLong(String),
    #[error("{0} lasts less than the 0.1 s that a run must record for")]
    TooShort(String),
    #[error("cannot write a rig for the replay among the temporary files: {0}")]
    Io(#[from] std::io::Error),
}

/// A plan, and what its rig's instruments will send.
#[derive(Debug)]
pub struct Replay {
    pub plan: Plan,
    /// What is played and what is not. Each run of the replay keeps these as warnings.
    pub notes: Vec<String>,
    pub(crate) tape: Arc<Tape>,
}

impl Replay {
    /// A rig with devices lends its instruments and interlocks; for any other, or none, stand-ins are made.
    /// With no plan, the whole recording is recorded and analysed as it was before.
    pub fn new(
        recording: Recording,
        plan: Option<&Path>,
        rig: Option<&Path>,
    ) -> Result<Self, ReplayError> {
        if recording.duration < SHORTEST {
            return Err(ReplayError::TooShort(recording.name));
        }
        let own_plan = plan
            .filter(|_| rig.is_none())
            .map(|plan| Plan::load(plan, None))
            .transpose()?;
        let rig = rig
            .map(Rig::load)
            .transpose()?
            .map(Arc::new)
            .or(own_plan.as_ref().map(|plan| plan.rig.clone()));
        let recording = match &rig {
            Some(rig) => recording.on(rig.layout.clone()),
            None => recording,
        };
        let (stored_rig, results) = stored(&recording).map_err(AnalyseError::from)?;
        let rig = match rig {
            Some(rig) if !rig.devices.is_empty() => rig,
            rig => Arc::new(stand_ins::rig(
                &rig.map_or(stored_rig, |rig| rig.source.text.clone()),
                &recording,
                &rates(&recording),
            )?),
        };
        let plan = match (own_plan, plan) {
            (Some(plan), _) => plan,
            (None, Some(path)) => {
                Plan::for_rig(&path.display().to_string(), &plan::plan_text(path)?, rig)?
            }
            (None, None) => whole(&recording, &results, rig)?,
        };
        let (tape, notes) = tape(&recording, &plan.rig)?;
        Ok(Self {
            plan,
            notes,
            tape: Arc::new(tape),
        })
    }

    /// It runs in virtual time, at most `speed` times as fast as it was recorded.
    pub fn campaign<'a>(&'a self, database: &'a Path, speed: Option<f64>) -> Campaign<'a> {
        let mut campaign = Campaign::new(&self.plan, database);
        campaign.rehearsal = Some(Rehearsal { seed: 0, speed });
        campaign.replay = Some(self);
        campaign
    }
}

/// A stored run's rig file and results.
fn stored(recording: &Recording) -> Result<(String, Vec<serde_json::Value>), store::StoreError> {
    let Some((database, id)) = recording.stored() else {
        return Ok(Default::default());
    };
    let run = database.run(id)?;
    let rig = database
        .run_documents(&run)?
        .into_iter()
        .find(|document| document.role == "rig");
    let results = run.current_results().map(|(_, result)| result.clone());
    Ok((
        rig.map(|rig| rig.text).unwrap_or_default(),
        results.collect(),
    ))
}

/// Each channel of numbers with its rate, which is 0 for a lone value.
fn rates(recording: &Recording) -> Vec<(String, f64)> {
    let rounded = |rate: f64| {
        if rate.is_finite() {
            format!("{rate:.3e}").parse().unwrap_or(rate)
        } else {
            0.0
        }
    };
    let rate = |name: &str| match recording.stream(name) {
        Some(stream) => Some(stream.rate),
        None => Some(rounded(
            recording
                .series(name, &(0.0..f64::INFINITY))
                .ok()?
                .unbroken()
                .1,
        )),
    };
    recording
        .names()
        .into_iter()
        .filter_map(|name| rate(&name).map(|rate| (name, rate)))
        .collect()
}

/// A plan that records the recording's own windows, or all of it, and repeats its analyses.
fn whole(
    recording: &Recording,
    results: &[serde_json::Value],
    rig: Arc<Rig>,
) -> Result<Plan, Problems> {
    let quoted = |text: &str| toml_edit::Value::from(text).to_string();
    let all = [records::Window {
        name: "replay".to_owned(),
        start_s: 0.0,
        end_s: recording.duration,
    }];
    let mut text = format!(
        "name = {}\n",
        quoted(&format!("replay of {}", recording.name))
    );
    let mut now = 0.0;
    for window in if recording.windows.is_empty() {
        &all[..]
    } else {
        &recording.windows
    } {
        if window.start_s > now + SHORTEST {
            text += &format!("\n[[step]]\nwait = \"{:.3} s\"\n", window.start_s - now);
        }
        text += &format!(
            "\n[[step]]\nrecord = {{ for = \"{:.3} s\", as = {} }}\n",
            (window.end_s - window.start_s).max(SHORTEST),
            quoted(&window.name)
        );
        now = window.end_s;
    }
    let mut plan = Plan::for_rig("replay.toml", &text, rig)?;
    plan.analyses = results
        .iter()
        .filter_map(|result| Request::behind(&results::Analysis::from_json(result)))
        .collect();
    // A replay may go to another database, in which that run is another.
    plan.analyses.retain(|request| request.reference.is_none());
    plan.analyses
        .extend(plan.analyses.is_empty().then(|| Request::new(Kind::Stats)));
    Ok(plan)
}

fn tape(recording: &Recording, rig: &Rig) -> Result<(Tape, Vec<String>), ReplayError> {
    let mut tape = Tape::default();
    let mut samples = 0.0;
    let rates = rates(recording);
    let [mut played, mut virtual_ones, mut resampled, mut silent] = [const { Vec::new() }; 4];
    for (index, channel) in rig
        .layout
        .channels
        .entries()
        .filter(|(index, channel)| rig.sensors[*index].is_some() || channel.is_typed())
    {
        let held = recording.names().contains(&channel.name) && Tape::can_play(rig, index);
        let rate = rates
            .iter()
            .find(|(name, _)| *name == channel.name)
            .map_or(0.0, |(_, rate)| *rate);
        samples += if held { rate * recording.duration } else { 0.0 };
        if samples > MOST_SAMPLES {
            return Err(ReplayError::TooLong(recording.name.clone()));
        }
        let series = if held {
            recording.series(&channel.name, &(0.0..f64::INFINITY))?
        } else {
            Default::default()
        };
        if series.values().is_empty() {
            virtual_ones.extend((!channel.is_typed()).then(|| channel.name.clone()));
            continue;
        }
        // Sound with no unit is a share of full scale, which the rig's hydrophone turns into pascals.
        let is_sound = channel.measured == Measured::Sound;
        let scaled = rig.sensors[index].as_ref().filter(|_| {
            is_sound
                && recording
                    .dimension(&channel.name)
                    .is_ok_and(|known| known.is_none())
        });
        let values = series
            .values()
            .iter()
            .map(|value| scaled.map_or(*value, |sensor| sensor.conversion.value(*value)));
        tape.add(
            index,
            series.times().to_vec(),
            values.collect(),
            rate.recip(),
        );
        played.push(channel.name.clone());
        let polled = rig
            .rate(index)
            .filter(|polled| !channel.is_typed() && (polled / rate - 1.0).abs() > 0.01);
        resampled
            .extend(polled.map(|polled| format!("{} from {rate} to {polled} Hz", channel.name)));
        silent.extend(
            (is_sound && series.values().len() as f64 + rate < rate * recording.duration)
                .then(|| channel.name.clone()),
        );
    }
    if played.is_empty() {
        return Err(ReplayError::NothingToPlay(recording.name.clone()));
    }
    let lists = [
        (
            format!("a replay of {}, which gives", recording.name),
            played,
        ),
        (
            "these come from the virtual loop and not from the recording:".to_owned(),
            virtual_ones,
        ),
        (
            "each reading is the nearest recorded sample, at another rate:".to_owned(),
            resampled,
        ),
        (
            "where the recording has no sound, silence is played:".to_owned(),
            silent,
        ),
    ];
    Ok((
        tape,
        lists
            .into_iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(what, names)| format!("{what} {}", names.join(", ")))
            .collect(),
    ))
}
