//! The steady momentum balance of a pipe with leaks. It tells one leak from those before it, and
//! gives the Kalman filter and the Liénard model their intervals.

use std::ops::Range;

use super::cusum::Rise;
use super::{Balance, Levels};
use crate::Interval;
use crate::leak::prepare::Prepared;
use crate::noise::variance_of_mean;
use crate::numeric::{mean, student};

/// The means of a stretch, indexed by the constants below.
pub(super) type State = [f64; 5];
pub(super) const INFLOW: usize = 0;
pub(super) const OUTFLOW: usize = 1;
pub(super) const DROP: usize = 2;
pub(super) const TEMPERATURE: usize = 3;
const OUTLET: usize = 4;

/// The pipe between two places.
pub(super) struct Stretch<'a> {
    pub(super) levels: &'a Levels<'a>,
    pub(super) balance: &'a Balance,
    prepared: &'a Prepared,
    pub(super) ends: [f64; 2],
    /// One row for each part of a state.
    pub(super) rows: [Vec<f64>; 5],
}

/// A leak that has been placed. Places are shares of the stretch's equivalent length.
#[derive(Clone, Copy)]
pub(super) struct Placed {
    pub(super) place: f64,
    /// How far its 95 % interval reaches each way.
    pub(super) reach: f64,
    /// Its flow, at the pressure there.
    flow: f64,
    pressure: f64,
    end: Option<usize>,
    /// Whether a temperature front was in the pipe all the time that it was open.
    is_in_front: bool,
}

/// One leak's steady stretches: the last with no leak at all, and the first after it opened.
pub(super) struct Opening {
    pub(super) sound: Range<usize>,
    pub(super) leaking: Range<usize>,
    /// The leaks that were open already.
    pub(super) earlier: Vec<Placed>,
}

impl<'a> Stretch<'a> {
    /// With the pressures at its two ends, or else with the drop taken as held.
    pub(super) fn new(
        prepared: &'a Prepared,
        levels: &'a Levels,
        balance: &'a Balance,
        ends: [f64; 2],
        pressures: Option<[&[f64]; 2]>,
    ) -> Self {
        let pipe = &levels.line.pipe;
        let count = levels.times.len();
        let length =
            pipe.equivalent_length_beyond(ends[0]) - pipe.equivalent_length_beyond(ends[1]);
        let (drop, outlet) = match pressures {
            Some([first, last]) => (
                first.iter().zip(last).map(|(a, b)| a - b).collect(),
                last.to_vec(),
            ),
            None => {
                let drop =
                    length * levels.gradient(balance.flow, levels.usual(&levels.temperature));
                let outlet = levels
                    .profile()
                    .pop()
                    .filter(|(at, _)| *at >= ends[1])
                    .map(|(_, row)| levels.usual(&row));
                (vec![drop; count], vec![outlet.unwrap_or(0.0); count])
            }
        };
        let rows = [
            balance.inflow.clone(),
            balance.outflow.clone(),
            drop,
            levels.temperature.clone(),
            outlet,
        ];
        Self {
            levels,
            balance,
            prepared,
            ends,
            rows,
        }
    }

    pub(super) fn state(&self, blocks: &Range<usize>) -> State {
        std::array::from_fn(|part| mean(&self.rows[part][blocks.clone()]))
    }

    /// Places each leak in turn, given where `locate` puts the one leak that would do what all the open ones do.
    pub(super) fn place_each<E>(
        &self,
        mut locate: impl FnMut(&Opening) -> Result<f64, E>,
    ) -> Result<Vec<Placed>, E> {
        let mut placed = Vec::<Placed>::new();
        let mut sound = 0..self.levels.baseline;
        for Rise { change, end } in &self.balance.leaks {
            let mut earlier = placed.clone();
            earlier.retain(|leak| leak.end.is_none_or(|end| end > change.onset));
            if earlier.is_empty() {
                sound = self
                    .calm_parts(&change.before)
                    .pop()
                    .map_or(sound, |part| self.levels.steady_part(&part, true));
            }
            let leaking = self
                .calm_parts(&change.after)
                .into_iter()
                .next()
                .unwrap_or(change.after.clone());
            let leaking = self.levels.steady_part(&leaking, false);
            let opening = Opening {
                sound: sound.clone(),
                leaking,
                earlier,
            };
            let before = self.state(&opening.sound);
            let after = self.state(&opening.leaking);
            let own = self.solve(&before, &after, &opening.earlier);
            let place = locate(&opening)? + own.place - self.solve(&before, &after, &[]).place;
            let is_in_front = opening
                .leaking
                .clone()
                .any(|k| self.prepared.fronts.holds(self.levels.times[k]));
            placed.push(Placed {
                place,
                reach: self.reach(&opening),
                end: *end,
                is_in_front,
                ..own
            });
        }
        Ok(placed)
    }

    /// The parts of a stretch in which no temperature front was in the pipe, if they are long enough to measure.
    fn calm_parts(&self, blocks: &Range<usize>) -> Vec<Range<usize>> {
        let blocks = Vec::from_iter(blocks.clone());
        let parts = blocks.split(|k| self.prepared.fronts.holds(self.levels.times[*k]));
        parts
            .filter(|part| part.len() >= 8)
            .map(|part| part[0]..part[part.len() - 1] + 1)
            .collect()
    }

    /// The new leak that, with the earlier ones, gives the drop that was measured. The friction and
    /// the outlet meter are scaled to fit the leak-free state.
    pub(super) fn solve(&self, sound: &State, leaking: &State, earlier: &[Placed]) -> Placed {
        let scale = sound[DROP] / self.levels.gradient(sound[INFLOW], sound[TEMPERATURE]);
        let friction = |flow: f64| scale * self.levels.gradient(flow, leaking[TEMPERATURE]);
        let outflow = leaking[OUTFLOW] * sound[INFLOW] / sound[OUTFLOW];
        let mut new = Placed {
            place: 0.5,
            reach: 0.0,
            flow: leaking[INFLOW] - outflow,
            pressure: 0.0,
            end: None,
            is_in_front: false,
        };
        for _ in 0..12 {
            let mut leaks: Vec<(Placed, bool)> = earlier
                .iter()
                .map(|leak| (*leak, false))
                .chain([(new, true)])
                .collect();
            leaks.sort_by(|a, b| b.0.place.total_cmp(&a.0.place));
            // Up the pipe from the outlet. An earlier leak's flow follows the root of its pressure.
            let mut place = 1.0;
            let mut flow = outflow;
            let mut pressure = leaking[OUTLET];
            let mut others = 0.0;
            let mut slope = 0.0;
            for (leak, is_new) in leaks {
                pressure += (place - leak.place) * friction(flow);
                place = leak.place;
                let pressure = pressure + self.weight_above_outlet(place);
                if is_new {
                    new.pressure = pressure;
                    slope = friction(flow + leak.flow) - friction(flow);
                    flow += leak.flow;
                } else {
                    let lost = leak.flow
                        * if pressure > 0.0 && leak.pressure > 0.0 {
                            (pressure / leak.pressure).sqrt()
                        } else {
                            1.0
                        };
                    flow += lost;
                    others += lost;
                }
            }
            let drop = pressure + place * friction(flow) - leaking[OUTLET];
            new.place = (new.place + (leaking[DROP] - drop) / slope).clamp(-10.0, 10.0);
            new.flow = leaking[INFLOW] - outflow - others;
        }
        new
    }

    /// By the delta method. Each block's pull on the result is summed before its scatter is taken,
    /// so that what moves the flows and the drop together cancels.
    pub(super) fn reach(&self, opening: &Opening) -> f64 {
        let stretches = [&opening.sound, &opening.leaking];
        let states = stretches.map(|blocks| self.state(blocks));
        let place =
            |[sound, leaking]: &[State; 2]| self.solve(sound, leaking, &opening.earlier).place;
        let found = place(&states);
        let moved = |which: usize, part: usize, by: f64| {
            let mut states = states;
            states[which][part] += by;
            place(&states) - found
        };
        let scatter = |which: usize| {
            let slopes = [INFLOW, OUTFLOW, DROP, TEMPERATURE].map(|part| {
                let nudge = 1e-8 * states[which][part];
                (part, moved(which, part, nudge) / nudge)
            });
            let pull = |k: usize| {
                slopes
                    .iter()
                    .map(|(part, slope)| slope * (self.rows[*part][k] - states[which][*part]))
                    .sum()
            };
            variance_of_mean(&stretches[which].clone().map(pull).collect::<Vec<f64>>())
        };
        // The friction law is trusted to 1 % for a change of flow and 5 % for one of temperature.
        let of_law = [(DROP, 0.01), (TEMPERATURE, 0.05)]
            .map(|(part, share)| moved(1, part, share * (states[1][part] - states[0][part])));
        let of_meters = (self.balance.bias * found * (1.0 - found)).hypot(2e-4);
        let own = self.solve(&states[0], &states[1], &opening.earlier).flow;
        let of_earlier = opening
            .earlier
            .iter()
            .map(|leak| leak.reach / 2.0 * leak.flow / own);
        let others: f64 = of_law
            .into_iter()
            .chain([of_meters])
            .chain(of_earlier)
            .map(|sigma| sigma * sigma)
            .sum();
        student(opening.sound.len().min(opening.leaking.len()).max(2) as f64 - 1.0)
            * (scatter(0) + scatter(1) + others).sqrt()
    }

    /// The position of a place, which may lie outside the stretch.
    fn position(&self, place: f64, further: f64) -> f64 {
        let pipe = &self.levels.line.pipe;
        let [from, to] = self.ends.map(|end| pipe.equivalent_length_beyond(end));
        pipe.position_with_beyond(from + place * (to - from) - further)
    }

    /// What was taken out of the pressure at a place for the pipe's heights. It drives a leak there all the same.
    fn weight_above_outlet(&self, place: f64) -> f64 {
        let pipe = &self.prepared.described;
        if pipe.elevation.is_empty() {
            0.0
        } else {
            pipe.static_drop(
                self.levels.density(),
                self.position(place, 0.0),
                pipe.length,
            )
        }
    }

    /// Gives a finding its position in metres, unless the flows put it clearly outside the stretch.
    pub(super) fn fill_in(
        &self,
        finding: &mut super::Leak,
        Placed {
            place,
            reach,
            is_in_front,
            ..
        }: Placed,
    ) {
        let [first, last] = self.ends;
        let early = self.prepared.full_recovery(self.levels.line.pipe.area()) / (last - first);
        if is_in_front {
            finding.reason = Some(
                "a change of temperature was passing down the pipe, so it cannot be placed"
                    .to_owned(),
            );
        } else if (-2.0 * reach - 0.02 - early..1.02 + 2.0 * reach).contains(&place) {
            let recovery = self.prepared.recovery();
            let [low, middle, high] = [-reach, 0.0, reach]
                .map(|by| self.position(place + by, recovery).clamp(first, last));
            finding.position_m = Some(middle);
            finding.interval_m = Some(Interval { low, high });
        } else {
            finding.reason =
                Some("no leak between the two ends gives these flows; check the meters".to_owned());
        }
    }
}
