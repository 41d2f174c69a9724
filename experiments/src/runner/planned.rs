//! What the set-up and the completed points have asked of the rig, and how they moved it there. A pass that starts
//! afresh must find the rig so. A point that was given up adds nothing.

use std::collections::BTreeMap;

use plan::{Action, Step};
use rig::{Per, Rig, SetpointId, Target};

use super::restore::is_towards_rest;

/// Measuring, waiting for a person and going on to another point are not ways of moving the rig slowly. Each counts for
/// at most so many seconds between two moves.
const INTERLUDE: f64 = 10.0;

/// One change of a setpoint by the plan. Times are seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Move {
    pub(super) from: Target,
    pub(super) to: Target,
    /// Zero unless it is a ramp.
    pub(super) over: f64,
    /// How long the setpoint had been left alone before.
    pub(super) after: f64,
}

/// When the plan last took a setpoint away from rest.
#[derive(Debug, Clone, Copy)]
pub(super) struct Departure {
    /// Setpoints that left in the same step have the same number.
    pub(super) step: usize,
    /// How long the whole rig had been left alone before.
    pub(super) after: f64,
    pub(super) by: Move,
}

/// How the plan has moved one setpoint.
#[derive(Debug, Clone, Default)]
pub(super) struct Way {
    /// Each different move once.
    moves: BTreeMap<[u64; 3], Move>,
    pub(super) departure: Option<Departure>,
    left_alone: f64,
}

impl Way {
    pub(super) fn moves(&self) -> impl Iterator<Item = &Move> + Clone {
        self.moves.values()
    }

    fn add(&mut self, new: Move) {
        let key = [new.from.value(), new.to.value(), new.over].map(f64::to_bits);
        let known = self.moves.entry(key).or_insert(new);
        known.after = known.after.min(new.after);
        self.left_alone = 0.0;
    }
}

/// A step that was carried out: its index, and the seconds that it took.
pub(super) type Taken = (usize, f64);

pub(super) struct Planned<'a> {
    rig: &'a Rig,
    pub(super) setpoints: Per<SetpointId, Target>,
    pub(super) ways: Per<SetpointId, Way>,
    /// Those that the plan would have at another value, or at one that is no longer known.
    doubtful: Per<SetpointId, bool>,
    steps: usize,
    left_alone: f64,
}

pub(super) fn shortest(steps: &[Step]) -> f64 {
    steps.iter().map(|step| step.duration().least).sum()
}

impl<'a> Planned<'a> {
    pub(super) fn at_rest(rig: &'a Rig) -> Self {
        Self {
            rig,
            setpoints: Per::new(rig, |setpoint: SetpointId| rig[setpoint].rest(rig)),
            ways: Per::defaults(rig),
            doubtful: Per::defaults(rig),
            steps: 0,
            left_alone: 0.0,
        }
    }

    /// Adds steps that have just been seen to their end.
    pub(super) fn follow(&mut self, steps: &[Step], taken: &[Taken]) {
        for (index, seconds) in taken {
            self.take(&steps[*index].action, *seconds);
        }
        self.end_list();
    }

    /// Adds steps that an earlier attempt has completed. What their conditions decided is not known, so a setpoint
    /// that depends on one is left at rest.
    pub(super) fn recall(&mut self, steps: &[Step]) {
        for step in steps {
            if !step.is_conditional {
                self.take(&step.action, step.duration().least);
                continue;
            }
            for (setpoint, _) in step.action.targets() {
                self.setpoints[setpoint] = self.rig[setpoint].rest(self.rig);
                self.doubtful[setpoint] = true;
            }
        }
        self.end_list();
    }

    /// Notes which setpoints are not as these steps, which were given up, would have left them.
    pub(super) fn pass_over(&mut self, steps: &[Step]) {
        for step in steps {
            for (setpoint, target) in step.action.targets() {
                let differs = target != self.setpoints[setpoint];
                self.doubtful[setpoint] =
                    differs || (step.is_conditional && self.doubtful[setpoint]);
            }
        }
    }

    /// How these lists of steps would move the rig from here.
    pub(super) fn ways_of(&self, lists: [&[Step]; 2]) -> Per<SetpointId, Way> {
        let mut ahead = Self {
            setpoints: self.setpoints.clone(),
            ..Self::at_rest(self.rig)
        };
        for step in lists.into_iter().flatten() {
            ahead.take(&step.action, step.action.duration().least);
        }
        ahead.ways
    }

    /// How long the plan left a setpoint alone before these steps, if they take it further from rest.
    pub(super) fn rest_before(&self, steps: &[Step], setpoint: SetpointId) -> f64 {
        let at = self.setpoints[setpoint];
        let mut targets = steps.iter().flat_map(|step| step.action.targets());
        match targets.find(|(moved, to)| *moved == setpoint && *to != at) {
            Some((_, to)) if !is_towards_rest(self.rig, setpoint, at, to) => {
                self.ways[setpoint].left_alone
            }
            _ => 0.0,
        }
    }

    fn take(&mut self, action: &Action, seconds: f64) {
        self.steps += 1;
        let over = if let Action::Ramp { over, .. } = action {
            *over
        } else {
            0.0
        };
        let is_interlude = matches!(
            action,
            Action::Record { .. } | Action::Tare { .. } | Action::Ask { .. }
        );
        let seconds = if is_interlude {
            seconds.min(INTERLUDE)
        } else {
            seconds
        };
        let mut moves = Vec::new();
        for (setpoint, to) in action.targets() {
            self.doubtful[setpoint] = false;
            let from = std::mem::replace(&mut self.setpoints[setpoint], to);
            if from != to {
                moves.push((
                    setpoint,
                    Move {
                        from,
                        to,
                        over,
                        after: self.ways[setpoint].left_alone,
                    },
                ));
            }
        }
        for way in self.ways.iter_mut() {
            way.left_alone += seconds;
        }
        for (setpoint, by) in &moves {
            let way = &mut self.ways[*setpoint];
            way.add(*by);
            if by.from == self.rig[*setpoint].rest(self.rig) {
                way.departure = Some(Departure {
                    step: self.steps,
                    after: self.left_alone,
                    by: *by,
                });
            }
        }
        self.left_alone = if moves.is_empty() {
            self.left_alone + seconds
        } else {
            0.0
        };
    }

    fn end_list(&mut self) {
        self.left_alone = self.left_alone.min(INTERLUDE);
        for way in self.ways.iter_mut() {
            way.left_alone = way.left_alone.min(INTERLUDE);
        }
    }

    /// A warning for a pass with these steps, if it records with a setpoint that is not as the plan would have it.
    pub(super) fn doubt(&self, steps: &[Step]) -> Option<String> {
        let mut doubtful = self.doubtful.clone();
        let before_recording = steps
            .iter()
            .take_while(|step| !matches!(step.action, Action::Record { .. }));
        for step in before_recording.filter(|step| !step.is_conditional) {
            for (setpoint, _) in step.action.targets() {
                doubtful[setpoint] = false;
            }
        }
        let describe = |id: SetpointId| {
            let setpoint = &self.rig[id];
            format!(
                "{} at {}",
                setpoint.name,
                setpoint.show_target(self.setpoints[id])
            )
        };
        let values: Vec<String> = self
            .rig
            .ids()
            .filter(|id| doubtful[*id])
            .map(describe)
            .collect();
        (!values.is_empty()).then(|| {
            format!(
                "this run starts with {}, which may not be what the plan means, because an earlier run that sets it \
                 was given up, or its conditions are no longer known",
                values.join(", ")
            )
        })
    }
}
