//! Measured pressures against those that the transient model predicts from the inflow and the last
//! pressure (Noguera Polania 2021, 2.5 and 3.4). A leak leaves the pressure below the prediction.

use physics::{End, Pipe, Transient};

use super::cusum::Cusum;
use super::{Case, Evidence, Leak, Levels, Undecided};
use crate::leak::details::Prediction;
use crate::noise::variance_of_mean;
use crate::numeric::{mean, variance};
use crate::stats::paired_test;

/// As in the thesis.
const REACHES: usize = 8;
/// A long record is run with slower waves, which changes nothing that lasts a block.
const MOST_STEPS: f64 = 1e6;

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let levels = case.levels(evidence)?;
    let profile = levels.profile();
    let (Some(inflow), [first, .., last]) = (&levels.inflow, &profile[..]) else {
        return Err(Undecided::Lacks(
            "an inlet flow meter and the pressure at two places",
        ));
    };
    levels.check_drop(first, last)?;
    let predicted = predict(levels, inflow, &profile);
    let compare = |((tap, measured), predicted): ((&&'_ super::Tap, &Vec<f64>), &Vec<f64>)| {
        let errors: Vec<f64> = measured
            .iter()
            .zip(predicted)
            .take(levels.baseline)
            .map(|(a, b)| a - b)
            .collect();
        let paired = paired_test(
            &errors,
            variance(&errors) / variance_of_mean(&errors).max(f64::MIN_POSITIVE),
        )
        .ok();
        let measured_pa = levels.usual(measured);
        let predicted_pa = levels.usual(predicted);
        let relative_error = -mean(&errors) / (measured_pa - levels.usual(&last.1));
        Prediction {
            channel: tap.name.clone(),
            measured_pa,
            predicted_pa,
            relative_error,
            paired,
        }
    };
    evidence.details.taps = Some(
        levels
            .taps
            .iter()
            .zip(&levels.pressures)
            .zip(&predicted)
            .map(compare)
            .collect::<Vec<_>>(),
    );

    // Each as a share of its own baseline, which takes up the error in the friction factor.
    let [measured, predicted] = [&first.1, &predicted[0]].map(|row| {
        let drops: Vec<f64> = row
            .iter()
            .zip(&last.1)
            .map(|(pressure, outlet)| pressure - outlet)
            .collect();
        let usual = levels.usual(&drops);
        drops.iter().map(|drop| drop / usual).collect::<Vec<_>>()
    });
    let shortfall: Vec<f64> = predicted
        .iter()
        .zip(&measured)
        .map(|(predicted, measured)| predicted - measured)
        .collect();
    let cusum = Cusum::learn(&shortfall[..levels.baseline], 5e-4);
    let changes = cusum.changes(&shortfall, &levels.model_allowance(&predicted, 1.0));
    let finding = |rise: &super::cusum::Rise| {
        Leak {
        reason: Some(
            "this method sees only that the pressure is too low, so it cannot separate a leak's size from its position"
                .to_owned(),
        ),
        ..rise.finding(levels)
    }
    };
    Ok(cusum.rises(&changes).iter().map(finding).collect())
}

/// A row of block means for each point of the profile but the last, which is the model's outlet.
fn predict(levels: &Levels, inflow: &[f64], profile: &[(f64, Vec<f64>)]) -> Vec<Vec<f64>> {
    let line = levels.line;
    let count = levels.times.len();
    let [(first, _), .., (last, outlet)] = profile else {
        return Vec::new();
    };
    let from_first = |position: f64| {
        line.pipe.equivalent_length_beyond(*first) - line.pipe.equivalent_length_beyond(position)
    };
    let pipe = Pipe::new(from_first(*last), line.pipe.diameter, line.pipe.roughness);
    let slowest = pipe.length / REACHES as f64 * MOST_STEPS / (count as f64 * levels.block);
    let speed = line.speed_of_waves().min(slowest);
    let mut model = Transient::new(pipe, line.liquid.at(levels.temperature[0]), speed, REACHES);
    model.settle(inflow[0], outlet[0]);

    let mut rows = vec![Vec::new(); profile.len() - 1];
    let mut time = 0.0;
    for k in 0..count {
        model.set_fluid(line.liquid.at(levels.temperature[k]));
        let mut sums = vec![0.0; rows.len()];
        let mut steps = 0.0;
        while time < (k + 1) as f64 * levels.block || steps == 0.0 {
            // Between the middles of the blocks, the boundaries change evenly.
            let along = (time / levels.block - 0.5).clamp(0.0, (count - 1) as f64);
            let at = |row: &[f64]| {
                row[along as usize]
                    + along.fract() * (row[along.ceil() as usize] - row[along as usize])
            };
            model.step(End::Flow(at(inflow)), End::Pressure(at(outlet)));
            // Against the block's own outlet pressure, so that its noise is not predicted too.
            let shift = outlet[k] - at(outlet);
            sums.iter_mut()
                .zip(profile)
                .for_each(|(sum, (position, _))| {
                    *sum += model.pressure(from_first(*position)) + shift
                });
            time += model.time_step();
            steps += 1.0;
        }
        rows.iter_mut()
            .zip(sums)
            .for_each(|(row, sum)| row.push(sum / steps));
    }
    rows
}
