//! The guard's side: it watches the owner, and ends one that has frozen.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use daq::{Registry, StopWatch};

use super::owner::OwnerProcess;
use super::rescue::{Loss, Rescue};
use super::{Brief, OwnerState};

const LOOK: Duration = Duration::from_millis(50);
/// How long the owner's rig thread may show no life, as a rule and when the rig is to be stopped.
const LONGEST_SILENCE: Duration = Duration::from_secs(8);
const LONGEST_SILENCE_IN_A_STOP: Duration = Duration::from_secs(2);
/// An owner that is killed may be stuck in the system, and is not waited for any longer.
const DYING: Duration = Duration::from_millis(300);

enum Heard {
    State(OwnerState),
    StopAsked,
    OwnerGone,
}

/// Guards the rig that the owner describes on standard input. It returns only after it has had to act.
pub fn stand_guard() -> io::Result<()> {
    // No signal to the owner's terminal or process group reaches it in a session of its own.
    #[cfg(unix)]
    nix::unistd::setsid()?;
    let brief: Brief = serde_json::from_str(
        &io::stdin()
            .lines()
            .next()
            .ok_or(io::ErrorKind::UnexpectedEof)??,
    )?;
    let owner = OwnerProcess::open(brief.process)?;
    let rescue = Rescue::prepare(brief)?;
    let (news, heard) = mpsc::channel();
    listen(StopWatch::new(&Registry::of_system(), rescue.rig()), news)?;
    let (loss, state) = watch(&owner, &heard);
    if state.has_begun {
        owner.kill();
        let since = Instant::now();
        while !owner.has_ended() && since.elapsed() < DYING {
            thread::sleep(Duration::from_millis(1));
        }
        rescue.carry_out(loss, &state)?;
    }
    Ok(())
}

/// Each has a thread of its own, since a disk may stall.
fn listen(mut stops: StopWatch, news: Sender<Heard>) -> io::Result<()> {
    let words = news.clone();
    thread::Builder::new().spawn(move || {
        for state in io::stdin()
            .lines()
            .map_while(|line| serde_json::from_str(&line.ok()?).ok())
        {
            words.send(Heard::State(state)).unwrap_or(());
        }
        words.send(Heard::OwnerGone).unwrap_or(());
    })?;
    thread::Builder::new().spawn(move || {
        while !stops.has_new_request() || news.send(Heard::StopAsked).is_ok() {
            thread::sleep(LOOK);
        }
    })?;
    Ok(())
}

fn watch(owner: &OwnerProcess, heard: &Receiver<Heard>) -> (Loss, OwnerState) {
    let mut state = OwnerState::default();
    let mut silence = Duration::ZERO;
    let mut stop_asked: Option<Instant> = None;
    let mut looked = Instant::now();
    loop {
        drop(io::stdout().write_all(b"\n"));
        let news = heard.recv_timeout(LOOK);
        // A time in which the whole computer stood still is not the owner's silence.
        silence += std::mem::replace(&mut looked, Instant::now())
            .elapsed()
            .min(4 * LOOK);
        match news {
            Ok(Heard::State(new)) => {
                state = new;
                if state.is_at_work || !state.has_begun {
                    silence = Duration::ZERO;
                }
            }
            Ok(Heard::StopAsked) => stop_asked = Some(Instant::now()),
            Ok(Heard::OwnerGone) | Err(RecvTimeoutError::Disconnected) => {
                return (Loss::Died, state);
            }
            Err(RecvTimeoutError::Timeout) if owner.has_ended() => return (Loss::Died, state),
            Err(RecvTimeoutError::Timeout) => {}
        }
        let is_stopping =
            state.is_stopping || stop_asked.is_some_and(|asked| asked.elapsed() < LONGEST_SILENCE);
        if state.has_begun
            && silence
                > if is_stopping {
                    LONGEST_SILENCE_IN_A_STOP
                } else {
                    LONGEST_SILENCE
                }
        {
            return (Loss::Froze, state);
        }
    }
}
