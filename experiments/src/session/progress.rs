//! What a session tells whoever watches it.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Sender;

use daq::{SafeState, Trip};
use plan::{AnswerError, typed_value};
use records::RunStatus;
use rig::{Channel, ChannelId, OutputId, Sample};
use serde_json::Value;

use super::frame::Frame;
use super::leak_watch::{LeakAlarm, Watched};

#[derive(Debug, Clone)]
pub enum Progress {
    /// The rig is being started, and its clock begins at zero.
    Starting,
    /// The rig answers, is safe, and no interlock stands in the way.
    Ready,
    /// The pass of this number, from 1, has begun.
    Run(usize),
    /// The parameters that a search has chosen for the pass of this number, which begins next.
    Chosen(usize, String),
    RunEnded(RunStatus, Option<String>),
    Step(String),
    Ask(Question),
    /// So many of the plan's shortest seconds are done.
    Done(f64),
    /// The last sample of each polled channel that has had one since the last of these.
    Readings(Vec<Sample>),
    /// All that has happened since the last of these, if a daemon is watching.
    Frame(Arc<Frame>),
    Tripped(Trip),
    /// An output with run and rest times went on or off.
    Switched(OutputId, bool),
    /// As [`daq::Event::Stuck`] tells it.
    Stuck(Option<u64>),
    /// The slugs counted so far in the window being recorded, and their frequency.
    Slugs(usize, f64),
    /// A run, and the leaks found in it.
    Leak(i64, Value),
    /// What the leak watch can see now, whenever that changes.
    LeakWatch(Watched),
    LeakAlarm(Arc<LeakAlarm>),
    Warning(String),
    MakingSafe,
    /// The safe values have been sent, with this outcome. The record may still be on its way to the disk.
    MadeSafe(SafeState),
    /// When the recent slugs passed a channel, on the rig's clock.
    SlugSpans(ChannelId, Vec<Range<f64>>),
    /// The rig is held safe, and the plan waits.
    Held,
}

/// A step that waits for a person.
#[derive(Debug, Clone)]
pub struct Question {
    /// No other question has the same, after a restart either.
    pub id: u64,
    pub text: String,
    /// The typed channel whose value is wanted, if any is.
    pub channel: Option<Box<Channel>>,
    reply: Sender<f64>,
}

impl Question {
    pub(crate) fn new(text: String, channel: Option<Channel>, reply: Sender<f64>) -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        LAST.fetch_max(
            chrono::Utc::now().timestamp_millis().unsigned_abs(),
            Ordering::SeqCst,
        );
        Self {
            id: LAST.fetch_add(1, Ordering::SeqCst),
            text,
            channel: channel.map(Box::new),
            reply,
        }
    }

    /// With no channel, any text means "go on".
    pub fn answer(&self, text: &str) -> Result<(), AnswerError> {
        let value = self
            .channel
            .as_ref()
            .map_or(Ok(0.0), |channel| typed_value(channel, text))?;
        // If the step has ended meanwhile, the answer is of no use to anyone.
        self.reply.send(value).unwrap_or(());
        Ok(())
    }
}
