//! Turns what the buses and streams report into events, and runs the interlocks and control loops.
//!
//! It sits below the plan's runner and waits for nothing, so a stalled disk or terminal does not
//! stop either.

mod drives;
mod following;
mod guards;
mod outputs;
mod readings;

use std::sync::Arc;
use std::time::Duration;

use protocols::Poll;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::bus::BusError;
use crate::live::Shared;
use crate::{Event, Target};
use drives::Drives;
use guards::Guards;
use outputs::OutputWatch;
use readings::{Reading, Readings};

pub(crate) enum Report {
    Polled {
        device: usize,
        due: Instant,
        outcome: Result<Poll, BusError>,
    },
    /// The bus had no time for a poll.
    Skipped {
        device: usize,
        due: Instant,
    },
    /// A poll out of turn, for the outputs alone. `None` if it failed.
    Checked {
        device: usize,
        poll: Option<Poll>,
    },
    CheckOutputs,
    Written {
        output: usize,
        value: f64,
        outcome: Result<(), BusError>,
    },
    MadeSafe {
        output: usize,
    },
    Set {
        setpoint: usize,
        target: Target,
    },
    /// One frame of a slow stream: its time, and each channel's raw reading.
    Streamed {
        t: f64,
        readings: Vec<(usize, f64)>,
    },
    Recall {
        output: usize,
        switchings: Vec<(f64, bool)>,
    },
    Tare {
        channel: usize,
        by: f64,
    },
}

pub(crate) async fn run(shared: Arc<Shared>, mut reports: mpsc::UnboundedReceiver<Report>) {
    let (mut readings, mut drives) = (Readings::new(shared.clone()), Drives::new(shared.clone()));
    let (mut guards, mut outputs) = (Guards::new(shared.clone()), OutputWatch::new(shared.clone()));
    let pass_on = |taken: Vec<Reading>, guards: &mut Guards, drives: &mut Drives| {
        for reading in &taken {
            shared.emit(Event::Sample(reading.sample));
            guards.observe(reading);
        }
        // Interlocks go first, so that a trip's safe values are not behind a loop's next write.
        guards.judge(drives);
        taken.iter().for_each(|reading| drives.follow(&reading.sample));
    };
    let mut watch = tokio::time::interval(Duration::from_millis(250));
    watch.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        let report = tokio::select! {
            biased;
            report = reports.recv() => report,
            _ = watch.tick() => {
                readings.watch();
                guards.judge(&mut drives);
                drives.watch();
                outputs.repeat_checks();
                continue;
            }
        };
        match report {
            None => return,
            Some(Report::Polled { device, outcome: Ok(poll), .. }) => {
                outputs.observe(device, &poll, &mut drives);
                pass_on(readings.take(device, &poll), &mut guards, &mut drives);
            }
            Some(Report::Streamed { t, readings: raw }) => {
                pass_on(
                    readings.convert(raw.into_iter().map(|(channel, raw)| (channel, t, raw)), false),
                    &mut guards,
                    &mut drives,
                );
            }
            Some(Report::Recall { output, switchings }) => drives.recall(output, switchings),
            Some(Report::Polled { device, due, outcome: Err(error) }) => readings.fail(device, due, &error),
            Some(Report::Skipped { device, due }) => {
                readings.miss(device, due, "the bus or the computer was too busy to poll it in time")
            }
            Some(Report::Checked { device, poll }) => outputs.checked(device, poll.as_ref(), &mut drives),
            Some(Report::CheckOutputs) => outputs.check_all(),
            Some(Report::Written { output, value, outcome }) => drives.written(output, value, outcome),
            Some(Report::MadeSafe { output }) => drives.commanded(output, shared.rig.outputs[output].safe),
            Some(Report::Set { setpoint, target }) => drives.set(setpoint, target),
            Some(Report::Tare { channel, by }) => readings.tare(channel, by),
        }
    }
}
