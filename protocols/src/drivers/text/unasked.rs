//! Lines that an instrument sends without a request. Each is kept with the time of its arrival until the next poll.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{error_in, read, shortened, value_in};
use crate::drivers::{Field, Fields};
use crate::profile::Number;
use crate::wire::{Sorted, Sorter};
use crate::{DeviceError, Endpoint, Profile, Wire};

/// A line that began this soon after its port was opened may have lost its start, or be an old one.
const TOO_SOON: Duration = Duration::from_millis(50);
/// The wait for a field whose pace is not known yet.
const FIRST_WAIT: Duration = Duration::from_secs(3);
/// What a line may be late by on a busy computer.
const JITTER: Duration = Duration::from_millis(100);
const LOOK_EVERY: Duration = Duration::from_millis(5);
const LONGEST_LINE: usize = 4096;
/// Between two polls.
const MOST_KEPT: usize = 100_000;
const MOST_LOSSES: usize = 1000;
/// How many of the last intervals show a field's pace.
const INTERVALS: usize = 8;

/// When a field has come.
#[derive(Clone, Default)]
struct Pace {
    last: Option<(Instant, Number)>,
    intervals: VecDeque<Duration>,
}

impl Pace {
    fn usual(&self) -> Option<Duration> {
        let mut intervals = Vec::from(self.intervals.clone());
        intervals.sort();
        // The second longest passes over one gap, and is not fooled by lines that come in bursts.
        intervals.get(intervals.len().saturating_sub(2)).copied()
    }

    /// The silence that shows that it has stopped.
    fn patience(&self) -> Duration {
        self.usual()
            .map_or(FIRST_WAIT, |usual| usual.mul_f64(2.5) + JITTER)
    }
}

struct Heard {
    /// When the link was opened and the instrument had had its time to start.
    since: Instant,
    /// By field.
    paces: Vec<Pace>,
    values: Vec<Field>,
    /// When something else came than a line with values, and what that means.
    losses: Vec<(Instant, String)>,
    /// The last line that matched no pattern, unless one has matched since.
    stranger: Option<String>,
}

#[derive(Clone)]
pub(super) struct Unasked {
    profile: Arc<Profile>,
    address: u8,
    heard: Arc<Mutex<Heard>>,
}

impl Unasked {
    pub(super) fn new(profile: Arc<Profile>, address: u8) -> Self {
        let paces = vec![Pace::default(); profile.dialogue.queries.len()];
        let heard = Heard {
            since: Instant::now(),
            paces,
            values: Vec::new(),
            losses: Vec::new(),
            stranger: None,
        };
        Self {
            profile,
            address,
            heard: Arc::new(Mutex::new(heard)),
        }
    }

    fn heard(&self) -> MutexGuard<'_, Heard> {
        self.heard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For a link that has just been opened.
    pub(super) fn sorter(&self, endpoint: Endpoint) -> impl Sorter + use<> {
        let mut heard = self.heard();
        let now = Instant::now();
        heard.since = now + self.profile.startup;
        for pace in &mut heard.paces {
            pace.last = None;
        }
        Lines {
            unasked: self.clone(),
            endpoint,
            opened: now,
            began: None,
            last: now,
        }
    }

    /// What has come of these fields since the last call. The first call on a link waits for them.
    pub(super) async fn take(
        &self,
        wire: &mut Wire,
        wanted: &[u16],
    ) -> Result<Fields, DeviceError> {
        let is_starting = || {
            let heard = self.heard();
            wanted
                .iter()
                .all(|field| heard.paces[usize::from(*field)].last.is_none())
                && Instant::now() < heard.since + FIRST_WAIT
        };
        while is_starting() {
            wire.check_link().await?;
            sleep(LOOK_EVERY).await;
        }
        let mut fields = Fields::default();
        let link = wire.check_link().await;
        let mut heard = self.heard();
        fields.values = heard
            .values
            .extract_if(.., |value| wanted.contains(&value.index))
            .collect();
        heard.values.retain(|value| value.at.elapsed() < FIRST_WAIT);
        for (at, cause) in std::mem::take(&mut heard.losses) {
            fields
                .missed
                .extend(wanted.iter().map(|field| (*field, at, cause.clone())));
        }
        let mut silent = Vec::new();
        for (field, pace) in wanted
            .iter()
            .map(|field| (*field, &heard.paces[usize::from(*field)]))
        {
            let (last, patience) = pace
                .last
                .map_or((heard.since, FIRST_WAIT), |(at, _)| (at, pace.patience()));
            if last.elapsed() >= patience {
                silent.push(patience);
                fields.missed.push((
                    field,
                    last + pace.usual().unwrap_or_default(),
                    "no line has brought this value".to_owned(),
                ));
            }
        }
        // The lines from before a link broke are handed on first. The next call finds it broken too.
        if !fields.values.is_empty() {
            wire.count_reply();
            return Ok(fields);
        }
        link?;
        match (silent.len() == wanted.len(), heard.stranger.clone()) {
            (false, _) => Ok(fields),
            (true, None) => Err(DeviceError::Silent(silent[0])),
            (true, Some(sent)) => Err(match error_in(&self.profile.dialogue, &sent) {
                Some(error) => DeviceError::Reported(error),
                None => {
                    let expected = self.profile.dialogue.queries[usize::from(wanted[0])].replies[0]
                        .to_string();
                    DeviceError::Mismatched { sent, expected }
                }
            }),
        }
    }

    /// Waits for a line that shows an output at its new value. What came before that is dropped.
    pub(super) async fn wait_for(
        &self,
        wire: &mut Wire,
        field: u16,
        timeout: Duration,
        is_taken: impl Fn(Number) -> bool,
    ) -> Result<Option<Number>, DeviceError> {
        let sent = Instant::now();
        let pace = || self.heard().paces[usize::from(field)].clone();
        let patience = timeout + pace().patience();
        loop {
            let shown = pace()
                .last
                .filter(|(at, _)| *at > sent)
                .map(|(_, number)| number);
            if shown.is_some_and(&is_taken) || sent.elapsed() >= patience {
                self.heard().values.retain(|value| value.index != field);
                let shown = shown.ok_or(DeviceError::Silent(patience))?;
                wire.count_reply();
                return Ok(Some(shown));
            }
            wire.check_link().await?;
            sleep(LOOK_EVERY).await;
        }
    }
}

struct Lines {
    unasked: Unasked,
    endpoint: Endpoint,
    opened: Instant,
    /// When the first bytes came of the line that is not whole yet.
    began: Option<Instant>,
    /// The time that was given to the last line.
    last: Instant,
}

impl Sorter for Lines {
    fn take(&mut self, received: &[u8], at: Instant) -> Result<Option<(usize, Sorted)>, String> {
        let dialogue = &self.unasked.profile.dialogue;
        let address = self.unasked.address;
        let endless = (received.len() > LONGEST_LINE).then(|| {
            (
                String::from_utf8_lossy(&received[..80]).into_owned() + "…",
                received.len(),
            )
        });
        let Some((line, length)) = dialogue.first_line(received).or(endless) else {
            self.began = self.began.or((!received.is_empty()).then_some(at));
            return Ok(None);
        };
        let is_early = self.began.take().unwrap_or(at) < self.opened + TOO_SOON;
        let sorted = |meaning: &str| Ok(Some((length, Sorted::Unasked(meaning.to_owned()))));
        if line.is_empty()
            || dialogue
                .ignore
                .iter()
                .any(|pattern| pattern.read(&line).is_some())
        {
            return sorted("a line that holds no value");
        }
        let unasked = (0..)
            .zip(&dialogue.queries)
            .filter(|(_, query)| query.is_unasked());
        let numbers: Vec<(u16, Number)> = unasked
            .filter_map(|(field, query)| Some((field, value_in(query, &line, address)?)))
            .collect();
        let mut heard = self.unasked.heard();
        if numbers.is_empty() {
            let asked = dialogue.queries.iter().filter(|query| !query.is_unasked());
            let commands = dialogue
                .queries
                .iter()
                .flat_map(|query| &query.write)
                .chain(&dialogue.setup);
            let mut replies =
                asked
                    .flat_map(|query| {
                        query
                            .replies
                            .iter()
                            .chain(query.sentinels.iter().map(|sentinel| &sentinel.0))
                    })
                    .chain(commands.flat_map(|command| {
                        [&command.write].into_iter().chain(&command.acknowledge)
                    }))
                    .chain(dialogue.queries.iter().flat_map(|query| &query.request))
                    .chain(dialogue.expect.iter().flat_map(|expect| &expect.replies));
            // What an instrument prints as it starts takes the place of no value.
            if !replies.any(|pattern| read(pattern, &line, address).is_some()) && !is_early {
                let cause = error_in(dialogue, &line).unwrap_or_else(|| {
                    format!("the line {:?} matches no pattern", shortened(&line))
                });
                if heard.paces.iter().any(|pace| pace.last.is_some())
                    && heard.losses.len() < MOST_LOSSES
                {
                    heard.losses.push((at, cause.clone()));
                }
                heard.stranger = Some(shortened(&line));
                return Ok(Some((length, Sorted::Stray(cause))));
            }
            return Ok(Some((length, Sorted::Reply)));
        }
        if is_early {
            return sorted("a line from before the port was opened");
        }
        if heard.values.len() >= MOST_KEPT {
            return Err("it sends lines faster than they can be stored".to_owned());
        }
        // The values were taken before the line was sent, and the lines behind it have taken their time too.
        let sent = at
            .checked_sub(self.endpoint.wire_time(received.len()))
            .unwrap_or(at);
        self.last = sent.max(self.last + Duration::from_micros(1));
        heard.stranger = None;
        for (index, number) in &numbers {
            let pace = &mut heard.paces[usize::from(*index)];
            pace.intervals.extend(
                pace.last
                    .replace((at, *number))
                    .map(|(before, _)| at - before),
            );
            pace.intervals
                .drain(..pace.intervals.len().saturating_sub(INTERVALS));
            heard.values.push(Field {
                index: *index,
                value: number.value,
                at: self.last,
            });
        }
        let named = |(field, number): &(u16, Number)| {
            format!(
                "{} = {}",
                dialogue.queries[usize::from(*field)].name,
                number.value
            )
        };
        sorted(&numbers.iter().map(named).collect::<Vec<_>>().join(", "))
    }
}
