//! Gives the daemon an operator's commands.

use std::sync::Arc;

use store::JobState;

use super::{Fate, Laboratory};
use crate::daemon::fault_search::Broken;
use crate::daemon::fault_search::scenario::{CALM, Command};
use crate::daemon::snapshot::State;
use crate::daemon::{Daemon, Meant, Submission};
use crate::worker::Cancel;

/// By this time every job must have ended, and the rig must be idle.
const DEADLINE: f64 = CALM + 400.0;

impl Laboratory {
    pub(super) fn command(&mut self, daemon: &Arc<Daemon>, command: Command, now: f64) {
        let daemon = daemon.by(None);
        let job_in = |states: &[JobState]| {
            daemon
                .queue
                .jobs()
                .all
                .iter()
                .find(|job| states.contains(&job.state))
                .map(|job| job.id)
        };
        let outcome = match command {
            Command::Submit(plan) => {
                let plan = self.scenario.plans[plan].clone();
                daemon
                    .submit(
                        &Submission {
                            plan,
                            file: None,
                            start: None,
                            end_by: None,
                        },
                        &Cancel::default(),
                    )
                    .map(drop)
            }
            Command::Stop => {
                self.latched = self.latched.or(Some(now));
                self.is_set_by_hand = false;
                daemon.stop();
                Ok(())
            }
            Command::Reset => {
                // The end of a latch ends the watch too, and the next watch judges anew.
                let latches_from = if daemon.ownership.latch().is_some() {
                    None
                } else {
                    self.latches_from
                };
                daemon
                    .reset(None)
                    .inspect(|()| (self.latched, self.latches_from) = (None, latches_from))
            }
            Command::Pause => daemon
                .pause()
                .inspect(|()| _ = self.conduct.paused_since.get_or_insert(now)),
            Command::Resume => daemon
                .resume()
                .inspect(|()| self.conduct.paused_since = None),
            Command::Abort => daemon.abort(Meant::default()),
            Command::Skip => daemon.skip(Meant::default()),
            Command::Answer => daemon.answer("", None),
            Command::SetByHand => {
                let values = [("flow", "2 kg/s"), ("compressor", "on")]
                    .map(|(name, value)| (name.into(), value.into()));
                daemon.set(&values).inspect(|()| self.is_set_by_hand = true)
            }
            Command::Continue => {
                job_in(&JobState::ENDED_EARLY).map_or(Ok(()), |job| daemon.take_up(job))
            }
            Command::Cancel => job_in(&[JobState::Queued]).map_or(Ok(()), |job| daemon.cancel(job)),
        };
        outcome.err().iter().for_each(|refusal| {
            self.tell(now, format_args!("  {command:?} was refused: {refusal}"))
        });
    }

    /// Once the faults have ended, an operator must be able to bring every job to its end.
    pub(super) fn see_jobs_through(
        &mut self,
        daemon: &Arc<Daemon>,
        now: f64,
    ) -> Result<(), Broken> {
        if now < self.history.last_end(|_| true)
            || self.disk_full_until.is_some()
            || !self.script.is_empty()
        {
            return Ok(());
        }
        if now > DEADLINE {
            return Err(Broken(format!(
                "the daemon has not recovered: {:?}",
                daemon.snapshot()
            )));
        }
        let needed = [
            (self.latched.is_some(), Command::Reset),
            (daemon.remote.is_paused(), Command::Resume),
        ];
        needed
            .into_iter()
            .filter(|(is_needed, _)| *is_needed)
            .for_each(|(_, command)| self.command(daemon, command, now));
        if daemon.state().question.is_some() {
            self.command(daemon, Command::Answer, now);
        }
        if daemon.snapshot().state == State::Idle && daemon.queue.jobs().ahead().next().is_none() {
            self.continued += 1;
            match self.continued <= self.scenario.plans.len() {
                true => self.command(daemon, Command::Continue, now),
                false => (self.fate, self.tally.seconds) = (Fate::Dismissed, now as usize),
            }
        }
        Ok(())
    }
}
