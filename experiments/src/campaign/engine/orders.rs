//! Carries out the runner's orders.

use daq::Daq;
use records::RunStatus;

use super::{Engine, Hold};
use crate::campaign::{Progress, live_slugs};
use crate::ending::Ending;
use crate::runner::Order;

impl Engine<'_> {
    pub(super) fn obey(&mut self, daq: &Daq, order: Order, now: f64) -> Result<(), Ending> {
        let plan = self.campaign.plan;
        match order {
            Order::Set { setpoint, target } => self.aim(daq, setpoint, target),
            Order::CheckOutputs => daq.check_outputs(),
            Order::Tare { channel, by } => {
                daq.tare(channel, by);
                self.recorder.tared(channel, by);
            }
            Order::Ask(channel, text) => self.ask(channel, text),
            Order::Switch(switching) => {
                self.campaign.remote.forget_safe_state();
                daq.switch(switching);
            }
            Order::Judge(sampled) => {
                let min_height = live_slugs::min_height(plan, sampled.enough.channel);
                self.decisions.judge(sampled, min_height);
            }
            Order::Choose(pass) => {
                let passes = plan.search.as_ref().map_or(0..0, |search| search.passes_with(pass));
                let rehearsal = self.simulation.as_ref().map(|_| self.campaign.remote.clone());
                self.tell(Progress::Step("choose the next value from the results so far".to_owned()));
                self.decisions.choose(pass, passes, self.recorder.outbox().clone(), rehearsal);
            }
            Order::StartRun { pass, point } => {
                if plan.search.is_some() {
                    self.tell(Progress::Chosen(pass + 1, plan.points[point].label.clone()));
                }
                daq.run_started(now);
                self.recorder.start_run(pass, point, now);
                self.recorder.starts_with(&self.targets, &self.outputs, now);
                self.tell(Progress::Run(pass + 1));
            }
            Order::EndRun(status, reason) => {
                self.asking = None;
                if status == RunStatus::Completed {
                    self.decisions.run_completed();
                }
                self.tell(Progress::RunEnded(status, reason.clone()));
                self.end_run(now, status, reason);
            }
            Order::Record { name, duration } => self.recorder.record(name, now, duration),
            Order::EndRecord { name, during } => self.recorder.record(name, during.start, during.end - during.start),
            Order::Warn(text) => self.warn(now, &text, &text),
            Order::Log { kind, text } => {
                if kind == "step" {
                    self.tell(Progress::Step(text.clone()));
                }
                self.recorder.log(now, kind, text);
            }
            Order::MakeSafe(cause) => {
                daq.hold();
                self.recorder.log(now, "fault", cause.clone());
                self.begin_hold(Hold { cause, fails_at: now + self.patience() }, "wait for the rig to be safe");
            }
            Order::Finish(ending) => return Err(ending),
        }
        Ok(())
    }
}
