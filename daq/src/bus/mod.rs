//! The rig's buses. Commands go in here, and what the devices say goes out as reports.

mod command;
mod connection;
mod state;
mod station;
mod task;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use command::Reply;
pub(crate) use command::{Command, Shown};
use rig::{DeviceId, Per};
use state::BusState;
use task::Bus;
pub(crate) use task::LONGEST_WAIT;
use tokio::sync::{mpsc, oneshot};

use crate::context::{BusError, Context};

pub(crate) struct Buses {
    context: Arc<Context>,
    pub(crate) state: Arc<BusState>,
    inboxes: Mutex<Vec<mpsc::UnboundedSender<Command>>>,
    /// Each polled device's place among them.
    places: Per<DeviceId, Option<usize>>,
}

impl Buses {
    /// Starts a task for each, which polls at once.
    pub(crate) fn start(context: Arc<Context>) -> Self {
        let members = context.rig.buses();
        let state = Arc::new(BusState::new(&context.rig));
        let places = Per::new(&context.rig, |device| {
            members
                .iter()
                .position(|bus| bus.iter().any(|member| member.0 == device))
        });
        let inboxes = Mutex::new(
            (0..members.len())
                .map(|place| Bus::spawn(&context, &state, place))
                .collect(),
        );
        Self {
            context,
            state,
            inboxes,
            places,
        }
    }

    fn inboxes(&self) -> MutexGuard<'_, Vec<mpsc::UnboundedSender<Command>>> {
        self.inboxes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn bus_of(&self, device: DeviceId) -> Option<usize> {
        self.places[device]
    }

    pub(crate) fn send(&self, command: Command) {
        let mut inboxes = self.inboxes();
        let Some(place) =
            self.places[command.device(&self.context.rig)].filter(|place| *place < inboxes.len())
        else {
            return;
        };
        // A bus whose task has died is started afresh: safe values must get through even then.
        if inboxes[place].is_closed() {
            inboxes[place] = Bus::spawn(&self.context, &self.state, place);
        }
        drop(inboxes[place].send(command));
    }

    pub(crate) async fn ask<T>(
        &self,
        command: impl FnOnce(Reply<T>) -> Command,
    ) -> Result<T, BusError> {
        let (reply, answer) = oneshot::channel();
        self.send(command(reply));
        answer.await.unwrap_or(Err(BusError::Gone))
    }

    /// Each bus closes its port when its commands end.
    pub(crate) fn close(&self) {
        self.inboxes().clear();
    }
}
