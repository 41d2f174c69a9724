//! Brings the rig to where the set-up and the completed points had it, by the ways that the plan itself took.
//!
//! First, all that a point has left on is taken back, at once. Then the others are started in the plan's own order.

use std::cmp::Reverse;
use std::task::Poll;

use plan::Step;
use rig::{Per, Rig, SetpointId, Target};

use super::Order;
use super::pause::moves_the_rig;
use super::planned::{Move, Planned, Way};
use super::steps::{RAMP_STEP, Stepper};

/// The most seconds that one setpoint waits for another to take effect.
const LONGEST_LEAD: f64 = 60.0;
/// The most seconds for a way that the plan only ever ramps in the other direction.
const LONGEST_MIRRORED: f64 = 30.0;

/// A part of one setpoint's way. Times are seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Leg {
    to: Target,
    over: f64,
    /// The rest before it, unless it is the first.
    after: f64,
}

/// A setpoint that is on its way.
struct Journey {
    setpoint: SetpointId,
    /// Whether it goes towards rest, which even a paused rig may do.
    is_taking_back: bool,
    leg: Leg,
    start: f64,
    /// Where the leg's ramp starts, and when it last moved, once it has begun.
    ramp: Option<(f64, f64)>,
}

pub(super) struct Restoration {
    /// How the point that was given up and the tear-down would move the rig. Only their pace is used.
    others: Per<SetpointId, Way>,
    /// How long each setpoint that is started stays at its value before the plan goes on.
    rests: Per<SetpointId, f64>,
    journeys: Vec<Journey>,
    /// Those that are still to set out, with the first at the end.
    waiting: Vec<SetpointId>,
    has_started_one: bool,
    /// When the control loops will have had time to get there.
    settled: f64,
}

pub(super) fn is_towards_rest(rig: &Rig, setpoint: SetpointId, from: Target, to: Target) -> bool {
    let rest = rig[setpoint].rest(rig);
    to == rest
        || (from != rest && (to.value() - rest.value()).abs() < (from.value() - rest.value()).abs())
}

/// A tear-down of this kind needs nothing to be started for it.
fn only_turns_off(rig: &Rig, steps: &[Step]) -> bool {
    let is_off = |(setpoint, target): (SetpointId, Target)| target == rig[setpoint].rest(rig);
    steps
        .iter()
        .all(|step| moves_the_rig(&step.action) && step.action.targets().into_iter().all(is_off))
}

impl Restoration {
    /// `next` are the steps that the rig is restored for.
    pub(super) fn new(
        stepper: &mut Stepper<'_>,
        planned: &Planned<'_>,
        others: Per<SetpointId, Way>,
        next: &[Step],
        now: f64,
    ) -> Self {
        let rig = stepper.rig;
        let mut changed: Vec<SetpointId> = rig
            .ids()
            .filter(|id| stepper.setpoints[*id] != planned.setpoints[*id])
            .collect();
        changed.sort_by_key(|id| rig[*id].output);
        let (taken_back, mut waiting): (Vec<_>, Vec<_>) = changed.into_iter().partition(|id| {
            is_towards_rest(rig, *id, stepper.setpoints[*id], planned.setpoints[*id])
        });
        // Within one step, it is the reverse of the order for making safe: the pump starts before the air.
        waiting
            .sort_by_key(|id| Reverse(planned.ways[*id].departure.map(|departure| departure.step)));
        if only_turns_off(rig, next) {
            waiting.clear();
        }
        let rests = Per::new(rig, |setpoint| planned.rest_before(next, setpoint));
        let mut restoration = Self {
            others,
            rests,
            journeys: Vec::new(),
            waiting,
            has_started_one: false,
            settled: now,
        };
        for setpoint in taken_back {
            restoration.set_out(setpoint, true, stepper, planned, now);
        }
        restoration
    }

    fn set_out(
        &mut self,
        setpoint: SetpointId,
        is_taking_back: bool,
        stepper: &mut Stepper<'_>,
        planned: &Planned<'_>,
        start: f64,
    ) {
        let described = &stepper.rig[setpoint];
        let goal = planned.setpoints[setpoint];
        let text = format!(
            "bring {} back to {}",
            described.name,
            described.show_target(goal)
        );
        stepper.orders.push(Order::Log { kind: "step", text });
        let leg = next_leg(stepper, setpoint, planned, &self.others[setpoint]);
        self.journeys.push(Journey {
            setpoint,
            is_taking_back,
            leg,
            start,
            ramp: None,
        });
    }

    /// Takes a pause out of the time of all that stood still in it.
    pub(super) fn postpone(&mut self, since: f64, now: f64) {
        for journey in self
            .journeys
            .iter_mut()
            .filter(|journey| !journey.is_taking_back)
        {
            journey.start += now - since;
        }
    }

    /// On a paused rig, nothing is started.
    pub(super) fn carry_on(
        &mut self,
        stepper: &mut Stepper<'_>,
        planned: &Planned<'_>,
        now: f64,
        is_paused: bool,
    ) -> Poll<()> {
        if self.journeys.is_empty() && stepper.pending.is_empty() && !is_paused {
            self.start_next_group(stepper, planned, now);
        }
        self.journeys.retain_mut(|journey| {
            let stands_still = is_paused && !journey.is_taking_back;
            if stands_still || journey.carry_on(stepper, now).is_pending() {
                return true;
            }
            let setpoint = journey.setpoint;
            if stepper.setpoints[setpoint] == planned.setpoints[setpoint] {
                let rest = if journey.is_taking_back {
                    0.0
                } else {
                    self.rests[setpoint]
                };
                self.settled = self
                    .settled
                    .max(now + stepper.rig[setpoint].settling_time().max(rest));
                return false;
            }
            journey.leg = next_leg(stepper, setpoint, planned, &self.others[setpoint]);
            journey.start = now + journey.leg.after;
            journey.ramp = None;
            true
        });
        let has_arrived =
            self.journeys.is_empty() && self.waiting.is_empty() && stepper.pending.is_empty();
        if has_arrived && now >= self.settled - 1e-6 && !is_paused {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    /// Those that the plan started in one step set out together.
    fn start_next_group(&mut self, stepper: &mut Stepper<'_>, planned: &Planned<'_>, now: f64) {
        let Some(first) = self.waiting.last() else {
            return;
        };
        let departure = planned.ways[*first].departure;
        let lead = match departure {
            Some(departure) if self.has_started_one => departure.after.min(LONGEST_LEAD),
            _ => 0.0,
        };
        self.has_started_one = true;
        let step = departure.map(|departure| departure.step);
        let is_in_group = |id: &mut SetpointId| {
            planned.ways[*id].departure.map(|departure| departure.step) == step
        };
        while let Some(setpoint) = self.waiting.pop_if(is_in_group) {
            self.set_out(setpoint, false, stepper, planned, now + lead);
        }
    }
}

impl Journey {
    /// It is ready once the leg's last value has been ordered.
    fn carry_on(&mut self, stepper: &mut Stepper<'_>, now: f64) -> Poll<()> {
        let Leg { to, over, .. } = self.leg;
        let lasted = now - self.start;
        // A value that a point has asked for, and that is still waiting for its turn, is overruled at once.
        let must_wait =
            stepper.pending.contains(&self.setpoint) && (over > 0.0 || !self.is_taking_back);
        if lasted < -1e-6 || must_wait {
            return Poll::Pending;
        }
        if lasted >= over - 1e-6 {
            stepper.set(self.setpoint, to);
            return Poll::Ready(());
        }
        let start = stepper.ramp_start(self.setpoint).unwrap_or(to.value());
        let (from, moved) = self.ramp.get_or_insert((start, now));
        if now - *moved >= RAMP_STEP {
            *moved = now;
            stepper.set(
                self.setpoint,
                Target::Hold(*from + (to.value() - *from) * lasted / over),
            );
        }
        Poll::Pending
    }
}

fn next_leg(
    stepper: &Stepper<'_>,
    setpoint: SetpointId,
    planned: &Planned<'_>,
    others: &Way,
) -> Leg {
    let at = stepper.setpoints[setpoint];
    let goal = planned.setpoints[setpoint];
    let way = &planned.ways[setpoint];
    // For a temperature, "off" is no value, so there is no way through the values below.
    if stepper.rig.has_no_zero(setpoint) {
        match (at, goal, way.departure) {
            (_, Target::Off, _) => {
                return Leg {
                    to: goal,
                    over: 0.0,
                    after: 0.0,
                };
            }
            (Target::Off, _, Some(departure)) => {
                return Leg {
                    to: departure.by.to,
                    over: departure.by.over,
                    after: 0.0,
                };
            }
            _ => {}
        }
    }
    let is_usable = |step: &&Move| {
        !stepper.rig.has_no_zero(setpoint) || (step.from != Target::Off && step.to != Target::Off)
    };
    let known = way.moves().filter(is_usable);
    let others = others.moves().filter(is_usable);
    retrace(at, goal, known.clone())
        .or_else(|| retrace(at, goal, others.clone()))
        .unwrap_or_else(|| improvise(at, goal, known.chain(others)))
}

/// Counts values in the direction from `at` to `goal`.
fn along(at: Target, goal: Target) -> impl Fn(Target) -> f64 + Copy {
    let sign = if goal.value() < at.value() { -1.0 } else { 1.0 };
    move |target| sign * target.value()
}

/// How fast a move is, in the setpoint's unit per second. It is infinite for a jump.
fn speed(by: &Move) -> f64 {
    if by.over == 0.0 {
        f64::INFINITY
    } else {
        (by.to.value() - by.from.value()).abs() / by.over
    }
}

/// The fastest of the moves that have passed this value in this direction, as far as it went.
fn retrace<'a>(at: Target, goal: Target, moves: impl Iterator<Item = &'a Move>) -> Option<Leg> {
    let along = along(at, goal);
    let passing = moves.filter(|step| along(step.from) <= along(at) && along(at) < along(step.to));
    let by = passing.max_by(|a, b| {
        speed(a)
            .total_cmp(&speed(b))
            .then(along(a.to).total_cmp(&along(b.to)))
    })?;
    let to = if along(by.to) < along(goal) {
        by.to
    } else {
        goal
    };
    Some(Leg {
        to,
        over: (along(to) - along(at)) / speed(by),
        after: by.after,
    })
}

/// For values that the plan never passes in this direction, up to where one of its moves begins.
fn improvise<'a>(at: Target, goal: Target, moves: impl Iterator<Item = &'a Move>) -> Leg {
    let along = along(at, goal);
    let (alike, opposite): (Vec<&Move>, Vec<&Move>) =
        moves.partition(|step| along(step.from) < along(step.to));
    let starts = alike
        .iter()
        .map(|step| step.from)
        .filter(|from| along(at) < along(*from) && along(*from) < along(goal));
    let to = starts
        .min_by(|a, b| along(*a).total_cmp(&along(*b)))
        .unwrap_or(goal);
    let time_at_pace_of = |moves: &[&Move]| {
        let fastest = moves.iter().map(|step| speed(step)).reduce(f64::max)?;
        Some((along(to) - along(at)) / fastest)
    };
    let mirrored = time_at_pace_of(&opposite).map(|time| time.min(LONGEST_MIRRORED));
    Leg {
        to,
        over: time_at_pace_of(&alike).or(mirrored).unwrap_or(0.0),
        after: 0.0,
    }
}
