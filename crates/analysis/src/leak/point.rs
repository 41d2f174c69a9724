//! Pressure point analysis: each tap's pressure against its own recent trend (Belmashkan 2020, 2.4.4).

use std::ops::Range;

use super::{Case, Evidence, Leak, Levels, Undecided};
use crate::leak::details::Fall;
use crate::noise::{long_run_noise, white_noise};
use crate::numeric::{StraightLine, extent, mean, median};

/// In blocks: the trend's length, the wait for a valve to travel, and the stretch compared with the trend.
const SPANS: [usize; 3] = [40, 6, 10];
/// How many standard deviations a fall must reach. It allows for the search over time and taps.
const DETECTION: f64 = 5.5;
/// A smaller fall, as a share of the pressure, is within what any real line does unprompted.
const NEGLIGIBLE: f64 = 3e-4;

struct Comparison {
    past: Range<usize>,
    present: Range<usize>,
}

impl Comparison {
    /// These spans, with the present moved on by as much as there is of its own length.
    fn later(&self, count: usize) -> Self {
        let end = (self.present.end + self.present.len()).min(count);
        Self {
            past: self.past.clone(),
            present: end - self.present.len()..end,
        }
    }

    /// How far a row lies above its trend, and that figure's variance for noise of variance 1.
    fn departure(&self, times: &[f64], row: &[f64]) -> (f64, f64) {
        let trend = StraightLine::of(&times[self.past.clone()], &row[self.past.clone()]);
        let ahead = mean(&times[self.present.clone()]) - trend.centre[0];
        // The median is blind to a pulse, and costs half as much variance again.
        let variance = 1.5 / self.present.len() as f64
            + 1.0 / self.past.len() as f64
            + ahead * ahead / trend.leverage;
        (
            median(self.present.clone().map(|k| row[k] - trend.at(times[k]))),
            variance,
        )
    }
}

/// The variance of a row about its trend in the baseline.
fn noise(levels: &Levels, row: &[f64]) -> f64 {
    let times = &levels.times[..levels.baseline];
    let row = &row[..levels.baseline];
    let trend = StraightLine::of(times, row);
    let residuals: Vec<f64> = times
        .iter()
        .zip(row)
        .map(|(t, value)| value - trend.at(*t))
        .collect();
    long_run_noise(&residuals).max(white_noise(row)) * (1.0 + 10.0 / row.len() as f64)
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let levels = case.levels(evidence)?;
    if levels.taps.is_empty() {
        return Err(Undecided::Lacks("a pressure tap with a position"));
    }
    // What the pump and the temperature did to the gradient. With no meter, only the temperature is known.
    let still = vec![levels.line.pipe.area(); levels.times.len()];
    let inlet = levels.gradient_ratios(levels.inflow.as_ref().unwrap_or(&still))?;
    let outlet = levels
        .outflow
        .as_ref()
        .map(|outflow| levels.gradient_ratios(outflow))
        .transpose()?;
    let inlet_noise = noise(levels, &inlet);
    let noises: Vec<f64> = levels
        .pressures
        .iter()
        .map(|row| noise(levels, row))
        .collect();

    let [past, wait, present] = SPANS;
    let present = present.min(levels.times.len() - levels.baseline);
    let fall = |comparison: &Comparison, tap: usize| {
        let row = &levels.pressures[tap];
        let times = &levels.times;
        let pressure = levels.usual(row).abs();
        let (departure, variance) = comparison.departure(times, row);
        // A leak never lowers the inflow or raises the outflow. The flow follows the pump more slowly than the pressure does.
        let flow = |row: &[f64]| {
            [comparison, &comparison.later(times.len())]
                .map(|comparison| comparison.departure(times, row).0)
        };
        let (pumped, _) = extent(flow(&inlet));
        let (_, drawn) = extent(outlet.as_deref().map_or([0.0; 2], flow));
        let explained = 1.5 * pressure * ((-pumped).max(0.0) + drawn.max(0.0));
        let sigma = (variance * (noises[tap] + inlet_noise * pressure * pressure)).sqrt();
        let earlier = StraightLine::of(
            &times[comparison.past.clone()],
            &row[comparison.past.clone()],
        )
        .misfit
            / comparison.past.len() as f64;
        let steady = earlier <= 4.0 * noises[tap] + (NEGLIGIBLE * pressure).powi(2);
        (steady && -departure - explained > (DETECTION * sigma).max(NEGLIGIBLE * pressure))
            .then_some(-departure)
    };
    for now in levels.baseline - wait..=levels.times.len() - wait - present {
        let comparison = Comparison {
            past: now.saturating_sub(past)..now,
            present: now + wait..now + wait + present,
        };
        let falls = (0..levels.taps.len()).filter_map(|tap| Some((tap, fall(&comparison, tap)?)));
        let Some((tap, by)) = falls.max_by(|a, b| a.1.total_cmp(&b.1)) else {
            continue;
        };
        let row = &levels.pressures[tap];
        let times = &levels.times;
        let trend = StraightLine::of(
            &times[comparison.past.clone()],
            &row[comparison.past.clone()],
        );
        let last_high =
            (now..comparison.present.end).rfind(|k| row[*k] > trend.at(times[*k]) - 0.3 * by);
        evidence.details.fall = Some(Fall {
            channel: levels.taps[tap].name.clone(),
            pa: by,
        });
        if levels.inflow.is_none() {
            evidence.note("with no inlet flow meter, a slower pump looks the same as a leak");
        }
        return Ok(vec![Leak {
            start_s: levels.start_of(
                last_high
                    .map_or(now, |k| k + 1)
                    .clamp(levels.baseline, times.len() - 1),
            ),
            detected_s: Some(
                levels.start_of(comparison.later(times.len()).present.end - 1) + levels.block,
            ),
            reason: Some("one pressure can neither place nor size a leak".to_owned()),
            ..Leak::default()
        }]);
    }
    // Where a head is held, no leak moves the pressure.
    let inner = 0.02 * levels.line.pipe.length..0.98 * levels.line.pipe.length;
    match levels.taps.iter().any(|tap| inner.contains(&tap.position)) {
        true => Ok(Vec::new()),
        false => Err(Undecided::Lacks(
            "a tap away from the pipe's ends, where the heads may be held",
        )),
    }
}
