//! Pulses, and outputs that switch together. Each bus keeps itself free for the moment that it is given.
//!
//! A pulse ends here, below the runner, so a pause cannot leave it on.

use std::ops::Range;

use rig::{OutputId, SetpointId, Switching};

use super::Drives;
use crate::Event;
use crate::bus::LONGEST_WAIT;

/// Seconds between the order and the writes, in which a bus finishes what it is doing.
const LEAD: f64 = LONGEST_WAIT.as_secs_f64() + 0.05;
/// The end of a pulse goes to its bus this long before it is due. The supervisor looks every 0.25 s.
const HAND_OVER: f64 = LEAD + 0.3;

struct Edges {
    setpoint: SetpointId,
    value: f64,
    /// The value that a pulse returns to, until that has gone to the bus.
    back: Option<f64>,
    /// When each write began.
    writes: Vec<f64>,
}

pub(super) struct Timing {
    outputs: Vec<Edges>,
    width: Option<f64>,
    within: f64,
    /// The longest that a write and its read-back took.
    slowest: f64,
}

impl Timing {
    fn is_over(&self) -> bool {
        self.outputs
            .iter()
            .all(|edges| edges.writes.len() > usize::from(self.width.is_some()))
    }

    /// Between the first output's write and the last one's.
    fn spread(&self) -> f64 {
        let starts = || self.outputs.iter().map(|edges| edges.writes[0]);
        starts().fold(f64::MIN, f64::max) - starts().fold(f64::MAX, f64::min)
    }
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.1} ms", 1e3 * seconds)
}

impl Drives {
    pub(in crate::supervisor) fn switch(
        &mut self,
        Switching {
            targets,
            width,
            within,
        }: Switching,
    ) {
        let context = self.context.clone();
        let mut outputs = Vec::new();
        let at = context.clock.now() + LEAD;
        for (setpoint, value) in targets {
            if self.buses.state.is_barred() {
                context.emit(Event::Applied { setpoint });
                continue;
            }
            let unfinished = self.cancel_timing(setpoint);
            let drive = &mut self.drives[setpoint];
            let before = unfinished
                .or(drive.wanted)
                .or(drive.last_ordered)
                .unwrap_or(context.rig[context.rig[setpoint].output].safe);
            drive.awaited = width.is_none();
            outputs.push(Edges {
                setpoint,
                value,
                back: width.map(|_| before),
                writes: Vec::new(),
            });
            self.write_at(setpoint, value, Some(at));
        }
        self.timings.push(Timing {
            outputs,
            width,
            within,
            slowest: 0.0,
        });
    }

    /// For a setpoint that is given another value. Gives what its pulse was still to return to.
    pub(super) fn cancel_timing(&mut self, setpoint: SetpointId) -> Option<f64> {
        let outputs = self.timings.iter_mut().flat_map(|timing| {
            timing
                .outputs
                .extract_if(.., |edges| edges.setpoint == setpoint)
        });
        outputs.fold(None, |back, own| back.or(own.back))
    }

    /// The value that has overruled a timed write goes in its place.
    pub(in crate::supervisor) fn withdrawn(&mut self, output: OutputId) {
        let Some(setpoint) = self.context.rig.setpoint_of(output) else {
            return;
        };
        self.drives[setpoint].writing = false;
        if let Some(value) = self.drives[setpoint].wanted {
            self.write(setpoint, value);
        }
    }

    pub(super) fn note_timing(&mut self, setpoint: SetpointId, value: f64, during: &Range<f64>) {
        for timing in &mut self.timings {
            let is_its = |edges: &&mut Edges| {
                edges.setpoint == setpoint
                    && if edges.writes.is_empty() {
                        edges.value == value
                    } else {
                        edges.back.is_none()
                    }
            };
            if let Some(own) = timing.outputs.iter_mut().find(is_its) {
                own.writes.push(during.start);
                timing.slowest = timing.slowest.max(during.end - during.start);
            }
        }
    }

    /// Ends the pulses that are nearly due, and tells the timing of what is over.
    pub(super) fn watch_timings(&mut self) {
        let now = self.context.clock.now();
        let mut due = Vec::new();
        for Timing { outputs, width, .. } in &mut self.timings {
            for own in outputs {
                let end = own
                    .writes
                    .first()
                    .zip(*width)
                    .map(|(start, width)| start + width);
                let back = own
                    .back
                    .take_if(|_| end.is_some_and(|end| end - now < HAND_OVER));
                due.extend(back.map(|back| (own.setpoint, back, end)));
            }
        }
        for (setpoint, back, end) in due {
            self.drives[setpoint].awaited = true;
            self.write_at(setpoint, back, end);
        }
        let over: Vec<Timing> = self
            .timings
            .extract_if(.., |timing| timing.is_over())
            .collect();
        over.iter()
            .filter(|timing| !timing.outputs.is_empty())
            .for_each(|timing| self.tell(timing, now));
    }

    fn tell(&self, timing: &Timing, t: f64) {
        let name = |edges: &Edges| self.context.rig[edges.setpoint].name.as_str();
        let mut parts = Vec::new();
        let mut worst = timing.spread();
        for (own, asked) in timing
            .outputs
            .iter()
            .filter_map(|edges| Some((edges, timing.width?)))
        {
            let width = own.writes[1] - own.writes[0];
            parts.push(format!(
                "the pulse on {} lasted {}, for {} asked",
                name(own),
                milliseconds(width),
                milliseconds(asked)
            ));
            worst = worst.max((width - asked).abs());
        }
        if timing.outputs.len() > 1 {
            let names: Vec<&str> = timing.outputs.iter().map(name).collect();
            parts.push(format!(
                "{} were switched within {}",
                names.join(" and "),
                milliseconds(timing.spread())
            ));
        }
        let text = format!(
            "{}; a write took up to {}",
            parts.join("; "),
            milliseconds(timing.slowest)
        );
        self.context.emit(match worst > timing.within {
            true => Event::Warning {
                t,
                text: format!(
                    "the timing was not within {}: {text}",
                    milliseconds(timing.within)
                ),
            },
            false => Event::Notice { t, text },
        });
    }
}
