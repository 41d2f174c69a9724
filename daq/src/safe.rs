//! Brings every output to its safe value and reads it back.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use crate::bus::{BusError, Command};
use crate::live::Shared;

const PAUSE: Duration = Duration::from_millis(200);
/// How long an output that does not answer is tried for. It outlasts a port's reopening.
const PERSISTENCE: Duration = Duration::from_secs(3);

/// An output that is not known to be safe.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Unconfirmed {
    pub output: String,
    pub cause: String,
}

impl fmt::Display for Unconfirmed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is not confirmed safe: {}", self.output, self.cause)
    }
}

/// Writes the outputs in the rig file's order, carrying on past any that fail, and then retries
/// and confirms them all side by side.
pub(crate) async fn make_safe(shared: &Arc<Shared>) -> Vec<Unconfirmed> {
    let confirmations = write_all(shared).await.into_iter().enumerate().map(async |(output, written)| {
        let cause = confirm(shared, output, written).await?;
        Some(Unconfirmed { output: shared.rig.outputs[output].name.clone(), cause })
    });
    join_all(confirmations).await.into_iter().flatten().collect()
}

/// Gives whether each was written.
pub(crate) async fn write_all(shared: &Arc<Shared>) -> Vec<bool> {
    let (_turn, mut written) = (shared.sending_safe.lock().await, Vec::new());
    for output in 0..shared.rig.outputs.len() {
        written.push(write(shared, output).await.is_ok());
    }
    written
}

async fn write(shared: &Arc<Shared>, output: usize) -> Result<(), BusError> {
    shared.ask(shared.rig.outputs[output].device, |reply| Command::WriteSafe { output, reply }).await
}

/// Waits until an output is at its safe value, or gives the reason why it is not.
async fn confirm(shared: &Arc<Shared>, index: usize, mut written: bool) -> Option<String> {
    let output = &shared.rig.outputs[index];
    let (started, mut answered) = (Instant::now(), Instant::now());
    loop {
        let outcome = async {
            if !written {
                write(shared, index).await?;
            }
            shared.ask(output.device, |reply| Command::IsSafe { output: index, reply }).await
        };
        let outcome = outcome.await;
        written = outcome.is_ok();
        match outcome {
            Ok(true) => return None,
            Ok(false) if started.elapsed().as_secs_f64() > output.travel => {
                return Some(format!("it did not reach {} within {} s", output.scale.show(output.safe), output.travel));
            }
            Ok(false) => answered = Instant::now(),
            Err(error) if answered.elapsed() > PERSISTENCE => return Some(error.to_string()),
            Err(_) => {}
        }
        sleep(PAUSE).await;
    }
}
