//! One fit of all the sensors to one model of the line.
//!
//! [`changes`] splits the record into steps and a slow remainder. [`baseline`] fits the [`model`] to the leak-free
//! readings. [`history`] then has [`rivals`] explain each change, and keeps what they find in a [`ledger`].
//! [`priors`] has all that is assumed. [`live`] does the same while the rig runs.

mod baseline;
mod changes;
mod drift;
mod history;
mod ledger;
mod live;
mod model;
mod motion;
mod observed;
pub(super) mod priors;
mod rivals;
mod scan;
mod solve;
mod table;
mod words;

use baseline::Baseline;
use changes::Changes;
use history::History;
pub use live::{LeakWatch, Second, Valves, WatchState, WatchStatus};
pub use model::{Reads, Sensor};
use motion::Pace;
use table::Table;

use super::evidence::USELESS;
use super::prepare::fronts::Fronts;
use super::{Case, Evidence, Leak, Levels, Line, Undecided, screen};
use crate::numeric::{mean, spread};

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let line = case.cleaned()?;
    case.one_phase()?;
    let with_pressures = match case.has_pulsation() {
        true => Err(Undecided::Pulsation),
        false => fit(case, line.clone(), evidence),
    };
    match with_pressures {
        // Two meters still show a loss when the pressures are of no use.
        Err(
            why @ (Undecided::Pulsation
            | Undecided::Front(_)
            | Undecided::NoGradient
            | Undecided::Implausible(_)),
        ) if line.inflow.is_some() && line.outflow.is_some() => {
            let mut meters = line.clone();
            meters.taps.clear();
            meters.differentials.clear();
            meters.pipe.outlet_pressure = None;
            evidence.note(format!("the pressures are left out, because {why}"));
            fit(case, meters, evidence)
        }
        outcome => outcome,
    }
}

fn fit(case: &Case, mut line: Line, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let record = case.record;
    let has_pressures = !line.taps.is_empty() || !line.differentials.is_empty();
    let pipe = line.pipe.clone();
    let flow = line
        .usual_flow(&record.baseline)
        .filter(|_| has_pressures && line.gas_pressure.is_none());
    let fronts = flow
        .and_then(|flow| Fronts::take_out(&mut line, &pipe, flow, &record.baseline, record.end));
    let fronts = fronts.unwrap_or_default();
    if !fronts.windows.is_empty() {
        line = fronts.without(&line);
    }
    let outcome = follow(case, &line, &fronts, evidence);
    fronts.allow_for(case.cleaned()?, record.end, outcome, evidence)
}

fn follow(
    case: &Case,
    line: &Line,
    fronts: &Fronts,
    evidence: &mut Evidence,
) -> Result<Vec<Leak>, Undecided> {
    let record = case.record;
    let levels = Levels::new(line, &record.baseline, record.end)?;
    levels.notes.iter().for_each(|note| evidence.note(note));
    let table = Table::new(&levels, &record.baseline);
    if !baseline::can_show_a_leak(line, &table.sensors) {
        return Err(baseline::TOO_FEW_SENSORS);
    }
    if let Some(flows) = levels.inflow.as_ref().or(levels.outflow.as_ref())
        && screen::is_no_flow(levels.usual(flows), spread(&flows[..levels.baseline]))
    {
        return Err(Undecided::NoFlow);
    }
    let pace = pace(&table, line);
    if table.baseline + pace.steady > table.rows.len() || table.baseline < pace.steady.min(20) {
        return Err(if table.baseline < pace.steady {
            Undecided::ShortBaseline
        } else {
            Undecided::ShortTest
        });
    }
    let (transitions, unfinished) = motion::transitions(&table, pace);
    let table_baseline = table.baseline;
    let table = table.until(unfinished.filter(|block| *block > table_baseline));
    let changes = Changes::find(&table, transitions, pace).ok_or(Undecided::Restless)?;
    let reference = changes.reference();
    let kelvin = match &table.temperatures {
        Some(blocks) => mean(&Vec::from_iter(
            blocks[reference.clone()].iter().flatten().copied(),
        )),
        None => line.nominal_temperature,
    };
    let readings = table.mean(reference);
    if readings.iter().any(|reading| !reading.is_finite()) {
        return Err(Undecided::Restless);
    }
    let baseline = Baseline::new(
        line,
        kelvin,
        table.sensors.clone(),
        readings.as_slice().to_vec(),
    )?;
    describe(&baseline, evidence);
    let splice = record.is_spliced.then_some(record.baseline.end);
    let drift = History::new(&table, &changes, &baseline, fronts, splice, evidence).known_drift();
    let changes = drift
        .and_then(|drift| changes.along(&drift))
        .unwrap_or(changes);
    // A slow leak's first growth can pass for a small step of the pump, which would then be missing from its size.
    let mut trial = evidence.clone();
    let first = History::new(&table, &changes, &baseline, fronts, splice, &mut trial).follow()?;
    let is_slow = first
        .0
        .first()
        .is_some_and(|leak| leak.grew_until_s.is_some());
    let (leaks, doubt) = match is_slow.then(|| changes.without_weak_steps()).flatten() {
        Some(plain) => {
            History::new(&table, &plain, &baseline, fronts, splice, evidence).follow()?
        }
        None => {
            *evidence = trial;
            first
        }
    };
    let unfinished =
        unfinished.filter(|block| changes.steps.last().is_none_or(|step| step.end <= *block));
    let doubt = doubt.or(unfinished.map(|block| Undecided::EndsTooSoon(table.time(block as f64))));
    match (doubt, evidence.detectable_fraction) {
        (Some(doubt), _) if leaks.is_empty() => return Err(doubt),
        (Some(doubt), _) => evidence.note(doubt),
        (None, None) if leaks.is_empty() => return Err(Undecided::Restless),
        (None, Some(detectable)) if leaks.is_empty() && detectable > USELESS => {
            return Err(Undecided::Insensitive(100.0 * detectable));
        }
        (None, _) => {}
    }
    Ok(leaks)
}

fn pace(table: &Table, line: &Line) -> Pace {
    /// A level must last so many blocks and seconds. A flow needs about a second to follow its pressure.
    const STEADY: u8 = 5;
    /// In seconds: a slow valve's travel, or a pump's ramp.
    const LONGEST: f64 = 90.0;
    let crossing = line.pipe.length / line.speed_of_waves();
    let steady = f64::from(STEADY)
        .max(2.0 * table.longest_hold())
        .max(3.0 * crossing);
    Pace {
        steady: table.blocks(steady).max(STEADY.into()),
        longest: table.blocks(LONGEST.max(8.0 * crossing)).max(12),
        crossing: (crossing / table.block).round() as usize,
    }
}

/// What the baseline shows, and what the sensors cannot.
fn describe(baseline: &Baseline, evidence: &mut Evidence) {
    /// Two good meters agree within this.
    const AGREEMENT: f64 = 0.015;
    /// The share of the line that may lie outside the sensors without a note.
    const UNWATCHED: f64 = 0.02;
    evidence.details.meter_bias = baseline.meter_bias;
    if let Some(bias) = baseline.meter_bias.filter(|bias| bias.abs() > AGREEMENT) {
        let (way, cause) = if bias < 0.0 {
            (
                "less",
                "a leak that was open already, or an error of a meter",
            )
        } else {
            ("more", "an error of a meter")
        };
        evidence.note(format!(
            "in the baseline, the outlet meter reads {:.1} % {way} than the inlet meter. That is {cause}",
            100.0 * bias.abs()
        ));
    }
    baseline.note.iter().for_each(|note| evidence.note(note));
    let [first, last] = baseline.model.watched();
    if last - first < (1.0 - UNWATCHED) * baseline.model.pipe.length {
        evidence.note(format!(
            "the sensors show a leak only between {first:.1} m and {last:.1} m"
        ));
    }
}
