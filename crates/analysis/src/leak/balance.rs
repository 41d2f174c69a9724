//! The mass balance: what enters less what leaves (Noguera Polania 2021, 5.2.2; Belmashkan 2020, 2.4).

use super::cusum::{Change, Cusum, Rise};
use super::evidence::USELESS;
use super::{Case, Evidence, Leak, Levels, Undecided, screen};
use crate::noise::variance_of_mean;
use crate::numeric::{mean, median, spread};

pub(super) const NO_METERS: Undecided =
    Undecided::Lacks("a liquid flow meter at each end, with good readings");
/// How far two good meters drift apart, as a share of the flow, and as a share of their disagreement.
const DRIFT: [f64; 2] = [5e-4, 0.1];
/// Meters that differ by more have a wrong unit or a wrong place.
pub(super) const MOST_BIAS: f64 = 0.25;
/// How many seconds one meter may lag the other, or the pipe take to pack.
const LAG: f64 = 1.0;

pub(super) struct Balance {
    /// In m3/s, the outlet's corrected to agree with the inlet's in the baseline.
    pub(super) inflow: Vec<f64>,
    pub(super) outflow: Vec<f64>,
    /// The leak-free flow.
    pub(super) flow: f64,
    /// The share by which the outlet meter reads high.
    pub(super) bias: f64,
    /// What is lost in each block, as a share of the leak-free flow.
    loss: Vec<f64>,
    pub(super) cusum: Cusum,
    pub(super) changes: Vec<Change>,
    pub(super) leaks: Vec<Rise>,
}

impl Balance {
    pub(super) fn new(levels: &Levels) -> Result<Self, Undecided> {
        let (Some(inflow), Some(outflow)) = (&levels.inflow, &levels.outflow) else {
            return Err(NO_METERS);
        };
        let baseline = ..levels.baseline;
        let flow = median(inflow[baseline].iter().copied());
        if screen::is_no_flow(flow, spread(&inflow[baseline])) {
            return Err(Undecided::NoFlow);
        }
        let bias = median(
            outflow[baseline]
                .iter()
                .zip(inflow)
                .map(|(out, into)| out / into),
        ) - 1.0;
        if !(-MOST_BIAS..MOST_BIAS).contains(&bias) {
            return Err(Undecided::MetersDisagree(100.0 * bias.abs()));
        }
        let outflow: Vec<f64> = outflow.iter().map(|out| out / (1.0 + bias)).collect();
        let loss: Vec<f64> = inflow
            .iter()
            .zip(&outflow)
            .map(|(into, out)| (into - out) / flow)
            .collect();

        // The pump moves both meters the same way, and a leak does not. At another flow the bias may
        // be another, since it may be an offset as well as a gain.
        let together =
            |(into, out): (&f64, &f64)| median([0.0, into / flow - 1.0, out / flow - 1.0]);
        let pumped: Vec<f64> = inflow.iter().zip(&outflow).map(together).collect();
        let allow = |((moved, rate), loss): ((&f64, f64), &f64)| {
            moved.abs() * (0.005 + bias.abs() + loss.abs().min(0.3)) + LAG * rate
        };
        let allowance: Vec<f64> = pumped
            .iter()
            .zip(levels.rates(&pumped))
            .zip(&loss)
            .map(allow)
            .collect();
        let cusum = Cusum::learn(&loss[baseline], DRIFT[0].hypot(DRIFT[1] * bias));
        let changes = cusum.changes(&loss, &allowance);
        Ok(Self {
            inflow: inflow.clone(),
            outflow,
            flow,
            bias,
            leaks: cusum.rises(&changes),
            changes,
            loss,
            cusum,
        })
    }

    /// Each leak with its times and size. With none, whether that means anything.
    pub(super) fn findings(&self, levels: &Levels) -> Result<Vec<Leak>, Undecided> {
        if self.leaks.is_empty() && self.cusum.detectable() > USELESS {
            return Err(Undecided::Unsteady(100.0 * self.cusum.detectable()));
        }
        let finding = |rise: &Rise| {
            let Change {
                before, after, by, ..
            } = &rise.change;
            let before = if before.start == 0 {
                0..levels.baseline
            } else {
                before.clone()
            };
            // Its size is taken before the pump next changes, as a share of the flow that there would be with no leak.
            let after = levels.steady_part(after, false);
            let by =
                by + mean(&self.loss[after.clone()]) - mean(&self.loss[rise.change.after.clone()]);
            let just_before = levels.pumped(levels.steady_part(&rise.change.before, true));
            let first = levels.pumped(after.clone());
            let pumped = match first - just_before {
                // A leak cannot move the mean of the two flows by more than half of itself, so the pump changed with it.
                moved if moved.abs() > 0.5 * by + 0.01 => first,
                _ if self.leaks[0].change.onset < rise.change.onset
                    || (just_before - 1.0).abs() < 0.003 =>
                {
                    1.0
                }
                _ => just_before,
            };
            let scatter =
                variance_of_mean(&self.loss[before]) + variance_of_mean(&self.loss[after]);
            let mut finding = rise.finding(levels);
            // The bias is also how wrong either meter's scale may be.
            let reach = 2.0 * scatter.sqrt().hypot(by * self.bias) / pumped;
            finding.size(
                by / pumped,
                reach,
                Some(pumped * self.flow * levels.density()),
            );
            finding
        };
        Ok(self.leaks.iter().map(finding).collect())
    }
}

impl Rise {
    pub(super) fn finding(&self, levels: &Levels) -> Leak {
        Leak {
            start_s: levels.start_of(self.change.onset),
            end_s: self.end.map(|end| levels.start_of(end)),
            detected_s: Some(levels.start_of(self.change.alarm) + levels.block),
            ..Leak::default()
        }
    }
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let (levels, balance) = case.balance(evidence)?;
    evidence.details.meter_bias = Some(balance.bias);
    let mut lost = 0.0;
    for change in &balance.changes {
        lost += change.by;
        if change.by < 0.0 && lost < -balance.cusum.detectable() {
            evidence.note(format!(
                "from {:.0} s, {:.2} % more leaves than enters: a meter has drifted, or the baseline had a leak",
                levels.start_of(change.onset),
                -100.0 * lost
            ));
        }
    }
    let unplaced = |finding| Leak {
        reason: Some("a balance cannot place a leak".to_owned()),
        ..finding
    };
    Ok(balance
        .findings(levels)?
        .into_iter()
        .map(unplaced)
        .collect())
}
