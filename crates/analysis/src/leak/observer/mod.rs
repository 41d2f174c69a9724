//! The two-phase leak observer of Hodne 2008, on flowloop's own two-fluid model.
//!
//! The model runs beside the record, joined to it at both ends by [`injection`]. It learns the line from the
//! [`baseline`], raises an [`alarm`] when the line loses what it does not, and then must [`locate`] a leak
//! that makes the two agree again.

mod adaption;
mod alarm;
mod baseline;
mod denoise;
mod fit;
mod guess;
mod injection;
mod locate;
mod readings;
mod replay;
mod report;

use alarm::{Alarm, Balance};
use baseline::Observer;
use guess::{Guess, OF_LINE, OUTLET_METERS, SIZE};
use physics::Regime;
use readings::Readings;

use super::evidence::USELESS;
use super::{Case, Evidence, Leak, Undecided};
use crate::Interval;
use crate::leak::details::{BaselineFlow, Estimates};

/// Each change costs many replays, and the model's errors add up from one to the next.
const MOST_CHANGES: usize = 6;

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let observer = Observer::new(Readings::new(
        case.measured()?,
        &case.record.baseline,
        case.record.end,
        &mut evidence.notes,
    )?)?;
    let readings = &observer.readings;
    let line = Vec::from_iter(0..OF_LINE);
    let learned = fit::fit(&observer, Guess::leak_free(), &line, readings.baseline);
    let mut guess = learned.ok_or(Undecided::BrokeDown(readings.start))?.guess;
    show_line(&observer, &guess, evidence);

    let mut findings = Vec::<Leak>::new();
    let mut figures = Vec::new();
    let mut from = readings.baseline;
    for change in 0.. {
        let blocks = observer.replay(&guess, readings.raw.len());
        let broke_down = Undecided::BrokeDown(readings.time(blocks.len() as f64));
        if blocks.len() <= from && blocks.len() < readings.raw.len() && findings.is_empty() {
            return Err(broke_down);
        }
        let balance = Balance::new(&observer, &guess, &blocks);
        let detectable = *evidence
            .detectable_fraction
            .get_or_insert_with(|| balance.detectable());
        let alarms = [1.0, -1.0]
            .into_iter()
            .filter_map(|sign| Some((sign, balance.alarm(from, sign)?)));
        let Some((sign, alarm)) = alarms.min_by_key(|(_, alarm)| alarm.block) else {
            match (findings.is_empty(), blocks.len() < readings.raw.len()) {
                (true, true) => return Err(broke_down),
                (true, false) if detectable > USELESS => {
                    return Err(Undecided::Unsteady(100.0 * detectable));
                }
                (false, true) => evidence.note(broke_down),
                _ => {}
            }
            break;
        };
        let time = readings.time(alarm.onset);
        if change == MOST_CHANGES {
            evidence.note(format!(
                "the balance changes again at {time:.0} s; analyse the rest with a later baseline"
            ));
            break;
        }
        if sign < 0.0 {
            let Some(index) = closing(&guess, &alarm) else {
                let surplus = Undecided::Surplus(time, -100.0 * alarm.loss);
                if findings.is_empty() {
                    return Err(surplus);
                }
                evidence.note(surplus);
                break;
            };
            guess.closings[index] = Some(alarm.onset);
            findings[index].end_s = Some(time);
            from = alarm.block + observer.transits(3.0);
            continue;
        }
        let located = locate::locate(&observer, guess.clone(), &alarm);
        let (finding, own) = match &located {
            Some(located) => report::finding(&observer, &alarm, located),
            None => (
                report::unplaced(&observer, &alarm),
                Estimates::Unplaced { converged: false },
            ),
        };
        let is_placed = finding.position_m.is_some();
        if !is_placed
            && findings.is_empty()
            && report::metered_loss(&observer, &guess, &alarm) < 0.2 * alarm.loss
        {
            return Err(Undecided::NotConverged(time));
        }
        let ends = [0.0, 1.0].map(|place| observer.position(place));
        if finding
            .interval_m
            .is_some_and(|Interval { low, high }| low <= ends[0] || high >= ends[1])
        {
            evidence.note("the leak may be at an end of the line, and a faulty meter at that end would look the same");
        }
        findings.push(finding);
        figures.push(own);
        let Some(located) = located.filter(|_| is_placed) else {
            evidence.note(format!(
                "the observer did not converge on the loss at {time:.0} s, and looked no further"
            ));
            break;
        };
        guess = located.sized.unwrap_or(located.placed).guess;
        from = located.watch_from;
    }
    evidence.details.estimates = Some(figures);
    Ok(findings)
}

/// The open leak whose size is nearest to what has stopped being lost, if one is near it.
fn closing(guess: &Guess, alarm: &Alarm) -> Option<usize> {
    let mismatch = |index: &usize| (alarm.loss / guess.leak(*index)[SIZE] + 1.0).abs();
    let open = (0..guess.closings.len()).filter(|index| guess.closings[*index].is_none());
    open.min_by(|a, b| mismatch(a).total_cmp(&mismatch(b)))
        .filter(|index| mismatch(index) < 0.4)
}

/// What the baseline taught.
fn show_line(observer: &Observer, guess: &Guess, evidence: &mut Evidence) {
    let [gas, liquid] = observer.middle.velocities;
    let bias = |k: usize| 1.0 / (1.0 + guess[OUTLET_METERS + k]) - 1.0;
    let line = BaselineFlow {
        regime: if observer.regime == Regime::Mixed {
            "mixed"
        } else {
            "stratified"
        }
        .to_owned(),
        slip_ratio: gas / liquid,
        friction_multiplier: observer.friction(guess).wall,
        wave_transit_s: observer.transit * observer.readings.block,
        gas_meter_bias: bias(0),
        liquid_meter_bias: bias(1),
    };
    evidence.details.line = Some(line);
}
