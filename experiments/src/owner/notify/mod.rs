//! Tells people and programs what has happened. Each message has a thread and a time limit, so none can hold up
//! anything else. One that fails is tried again.

mod delivery;
mod letter;
mod mail;

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use delivery::{LIMIT, Undelivered};
pub(crate) use letter::{Letter, Message};
use rig::Recipient;

/// The pause before another try doubles from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(60)];
const GIVE_UP: Duration = Duration::from_secs(12 * 3600);
/// With this many under way, a further message gets one try.
const MOST_WAITING: usize = 100;
/// A service may shut out those who keep calling a webhook that is gone. But a server that is being mended gives the
/// same answer, and must not cost the alarms of the coming weeks.
const LEFT_ALONE: Duration = Duration::from_secs(600);

/// Why a webhook is not called before some time.
#[derive(Clone)]
struct Rest {
    until: Instant,
    is_gone: bool,
    cause: String,
}

#[derive(Default)]
struct State {
    under_way: usize,
    /// When to stop trying, once the program is ending.
    closing: Option<Instant>,
    /// By webhook.
    rests: HashMap<String, Rest>,
}

/// Messages that are on their way. A clone has the same ones.
#[derive(Clone, Default)]
pub(crate) struct Notifications(Arc<(Mutex<State>, Condvar)>);

impl Notifications {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The body goes in a request or to a command's standard input, and never through a shell. `warn` hears of the
    /// first failure, and of how that ended.
    pub(crate) fn send(
        &self,
        recipient: Recipient,
        letter: Letter,
        warn: impl Fn(String) + Send + 'static,
    ) {
        let notifications = self.clone();
        let mut state = self.state();
        let patience = if state.under_way < MOST_WAITING {
            GIVE_UP
        } else {
            Duration::ZERO
        };
        let deliver = move || {
            // A warning may quote what a server has answered.
            let warn = |warning: String| warn(labfile::one_line(&labfile::secrets::hide(&warning)));
            notifications.deliver(&recipient, &letter, patience, &warn);
            notifications.state().under_way -= 1;
            notifications.0.1.notify_all();
        };
        state.under_way += usize::from(thread::Builder::new().spawn(deliver).is_ok());
    }

    fn deliver(
        &self,
        recipient: &Recipient,
        letter: &Letter,
        patience: Duration,
        warn: &dyn Fn(String),
    ) {
        let started = Instant::now();
        let mut pause = PAUSES[0];
        let mut addresses = if let Recipient::Mail(mail) = recipient {
            mail.to.clone()
        } else {
            Vec::new()
        };
        let failed = |cause: String| warn(format!("a notification failed: {cause}"));
        for attempt in 1.. {
            let outcome = match recipient {
                Recipient::Webhook(url) => self.post(url, letter),
                Recipient::Mail(mail) => mail::send(mail, &mut addresses, letter, &failed),
                Recipient::Command(program, arguments) => {
                    delivery::run(program, arguments, letter.body.clone())
                        .map_err(|error| Undelivered::Passing(format!("{program}: {error}")))
                }
            };
            tracing::debug!(
                attempt,
                arrived = outcome.is_ok(),
                "a notification was tried"
            );
            let (cause, asked) = match outcome {
                Ok(()) if attempt == 1 => return,
                Ok(()) => {
                    return warn(format!(
                        "a notification arrived {:.0} s late",
                        started.elapsed().as_secs_f64()
                    ));
                }
                Err(Undelivered::Lasting(cause) | Undelivered::Gone(cause)) => {
                    return failed(cause);
                }
                Err(Undelivered::Busy(cause, asked)) => (cause, asked),
                Err(Undelivered::Passing(cause)) => (cause, Duration::ZERO),
            };
            if attempt == 1 {
                warn(format!(
                    "a notification failed, and will be tried again: {cause}"
                ));
            }
            if started.elapsed().saturating_add(asked) >= patience || !self.wait(pause, asked) {
                let times = if attempt == 1 {
                    "once".to_owned()
                } else {
                    format!("{attempt} times")
                };
                return warn(format!(
                    "a notification failed {times}, and is given up: {cause}"
                ));
            }
            pause = (2 * pause).min(PAUSES[1]);
        }
    }

    /// What a webhook has answered to one message holds for the others too.
    fn post(&self, url: &str, letter: &Letter) -> Result<(), Undelivered> {
        let rest = self.state().rests.get(url).cloned();
        if let Some(Rest {
            until,
            is_gone,
            cause,
        }) = rest
            && let Some(left) = until.checked_duration_since(Instant::now())
        {
            return Err(if is_gone {
                Undelivered::Gone(cause)
            } else {
                Undelivered::Busy(cause, left)
            });
        }
        let outcome = delivery::post(url, letter);
        let (cause, length, is_gone) = match &outcome {
            Err(Undelivered::Gone(cause)) => (cause, LEFT_ALONE, true),
            Err(Undelivered::Busy(cause, asked)) => (cause, GIVE_UP.min(*asked), false),
            _ => return outcome,
        };
        let rest = Rest {
            until: Instant::now() + length,
            is_gone,
            cause: cause.clone(),
        };
        self.state().rests.insert(url.to_owned(), rest);
        outcome
    }

    /// Waits out a pause, and gives whether there is time for another try. An ending program pauses less, but never
    /// less than the service has `asked` for.
    fn wait(&self, pause: Duration, asked: Duration) -> bool {
        let since = Instant::now();
        let waited = self
            .0
            .1
            .wait_timeout_while(self.state(), pause.max(asked), |state| {
                state.closing.is_none()
            });
        let Some(closing) = waited.unwrap_or_else(PoisonError::into_inner).0.closing else {
            return true;
        };
        let next = since + pause.min(4 * PAUSES[0]).max(asked);
        if next <= closing {
            thread::sleep(next.saturating_duration_since(Instant::now()));
        }
        next <= closing
    }

    /// Starts no try after this much more time, and waits for the last.
    pub(crate) fn close(&self, patience: Duration) {
        self.state().closing = Some(Instant::now() + patience);
        self.0.1.notify_all();
        drop(
            self.0
                .1
                .wait_timeout_while(self.state(), patience + LIMIT + PAUSES[0], |state| {
                    state.under_way > 0
                }),
        );
    }
}
