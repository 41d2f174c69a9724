//! The steps that wait for readings or for a person: `wait`, `settle`, `record`, `tare`, `ask`, `prompt` and `picture`.

use labfile::{Item, Table};
use physics::Dimension;
use rig::ChannelId;

use super::values::{Judged, overdue};
use super::{Action, Enough, Goal, Overdue, Reader, Settle, Until, Wanted, seconds};
use crate::request::default_channel;
use crate::{Kind, keys};

/// Whether a precision is that of the slug frequency.
pub(crate) const PRECISION_OF: [(&str, bool); 2] = [("mean", false), ("slug_frequency", true)];
/// The least seconds of a record that goes on until it has enough.
const SHORTEST_RECORD: f64 = 10.0;
/// A step that judges its samples as they come keeps them all, in the process that owns the rig.
const MOST_KEPT_SAMPLES: f64 = 2e6;
/// The seconds that a step waits for a person, unless it gives a `timeout`.
pub(super) const FOR_A_PERSON: f64 = 1800.0;
const LONGEST_WINDOW_NAME: usize = 200;

impl Reader<'_> {
    pub(super) fn wait(&mut self, item: Item<'_>) -> Option<(Action, String)> {
        if !item.is_table() {
            return self
                .duration(item, 0.0)
                .map(|time| (Action::Wait(time), format!("wait {}", seconds(time))));
        }
        let mut table = item.table()?;
        let [until, hold, timeout, after] = [
            keys::wait::UNTIL,
            keys::wait::FOR,
            keys::wait::TIMEOUT,
            keys::wait::ON_TIMEOUT,
        ]
        .map(|key| table.read(key));
        let judged = until.and_then(|item| self.awaited(item));
        let overdue = overdue(after, Overdue::Fail);
        let hold = hold.map_or(Some(0.0), |item| self.duration(item, 0.0))?;
        let delay = if let Some(Judged::ByReadings(condition)) = &judged {
            condition.delay()
        } else {
            0.0
        };
        let timeout = self.duration(timeout?, hold + delay + 0.1)?;
        let text = format!("wait until {}", self.filled(until?.spelling()?.as_str()));
        match judged? {
            Judged::ByReadings(condition) => Some((
                Action::Until(Until {
                    condition,
                    hold,
                    timeout,
                    overdue: overdue?,
                }),
                text,
            )),
            Judged::Always(true) => Some((Action::Wait(hold), text)),
            Judged::Always(false) => until?.refuse(
                format!("this can never become true{}", self.at_point()),
                "name a channel in it",
            ),
        }
    }

    /// The seconds for which a step can keep the samples of these channels. `least` is the time that it needs.
    fn room_for(&self, channels: &[ChannelId], least: f64, item: Item<'_>) -> Option<f64> {
        let rate = channels
            .iter()
            .filter_map(|channel| self.rig.rate(*channel))
            .fold(0.0, |sum, rate| sum + rate);
        let room = (MOST_KEPT_SAMPLES / rate).floor();
        if least > room {
            let message = format!("this step can judge {MOST_KEPT_SAMPLES} samples at most");
            return item.refuse(message, format!("make it last {} at most", seconds(room)));
        }
        Some(room)
    }

    /// A timeout, shortened with a warning if the step could not keep its channel's samples for so long.
    fn timeout(&mut self, channel: Option<ChannelId>, least: f64, item: Item<'_>) -> Option<f64> {
        let timeout = self.duration(item, least)?;
        let room = self.room_for(channel.as_slice(), least, item)?;
        if timeout > room {
            let message = format!(
                "this step times out after {}, because it can judge {MOST_KEPT_SAMPLES} samples at most",
                seconds(room)
            );
            self.findings
                .warnings
                .push(item.place().problem(message).help("give a shorter timeout"));
        }
        Some(timeout.min(room))
    }

    pub(super) fn settle(&mut self, mut table: Table<'_>) -> Option<(Action, String)> {
        let [channel, within, window, timeout] = [
            keys::settle::CHANNEL,
            keys::settle::WITHIN,
            keys::settle::FOR,
            keys::settle::TIMEOUT,
        ]
        .map(|key| table.read(key));
        let channel = channel.and_then(|item| self.polled_channel(item));
        // Each of the test's eight batches needs a couple of samples.
        let shortest = channel
            .and_then(|channel| self.rig.rate(channel))
            .map_or(0.0, |rate| 16.0 / rate);
        let window = window.and_then(|item| self.duration(item, shortest));
        let timeout = timeout.and_then(|item| self.timeout(channel, window.unwrap_or(0.0), item));
        let layout = &self.rig[channel?];
        let within = self.tolerance(within?, layout.dimension());
        let settle = Settle {
            channel: channel?,
            within: within?,
            window: window?,
            timeout: timeout?,
        };
        Some((
            Action::Settle(settle),
            format!("wait for {} to settle", layout.name),
        ))
    }

    /// Its action, the words that follow its window's name, and that name if it gives one. The layout fills the name in.
    pub(super) fn record(&mut self, item: Item<'_>) -> Option<(Action, String, Option<String>)> {
        use keys::record::*;
        let mut table = item.table()?;
        let has_goal = table.has(SLUGS.name) || table.has(PRECISION.name);
        let name = table.read(AS);
        let time = if has_goal {
            table.read(FOR)
        } else {
            table.need(FOR.name)
        }
        .map(|item| self.duration(item, 0.1));
        let until = self.enough(&mut table, time.flatten().unwrap_or(0.1));
        if self.point.is_none() {
            return item.refuse_key(
                "nothing is recorded outside a run",
                "move this to a [[step]]",
            );
        }
        let name = match name {
            Some(name) if name.text()?.chars().nth(LONGEST_WINDOW_NAME).is_some() => {
                return name.refuse(
                    format!("a name may have {LONGEST_WINDOW_NAME} characters at most"),
                    "shorten it",
                );
            }
            Some(name) => Some(name.text()?.to_owned()),
            None => None,
        };
        let (until, text) = until?.unzip();
        let duration = time.unwrap_or(until.map(|until| SHORTEST_RECORD.min(until.timeout)))?;
        let text = text.unwrap_or(format!("for {}", seconds(duration)));
        Some((
            Action::Record {
                name: String::new(),
                duration,
                until,
            },
            text,
            name,
        ))
    }

    fn enough(&mut self, table: &mut Table<'_>, least: f64) -> Option<Option<(Enough, String)>> {
        use keys::record::*;
        let [slugs, precision, of, channel, timeout, after] =
            [SLUGS, PRECISION, OF, CHANNEL, TIMEOUT, ON_TIMEOUT].map(|key| table.read(key));
        let Some(goal) = slugs.or(precision) else {
            let stray = of.or(channel).or(timeout).or(after);
            return stray.map_or(Some(None), |item| {
                item.refuse_key(
                    "this key goes with slugs or precision",
                    "add one of them, or remove it",
                )
            });
        };
        if let Some(item) = slugs.and(precision.or(of)) {
            return item.refuse_key("a record has one goal", "keep slugs or precision");
        }
        let timeout = timeout.or_else(|| table.need(TIMEOUT.name));
        let counts_slugs = of.map_or(Some(slugs.is_some()), |item| item.choice(&PRECISION_OF));
        let channel = counts_slugs.and_then(|counts_slugs| {
            let usual = default_channel(Kind::Slugs, &self.rig.layout).filter(|channel| {
                counts_slugs && self.rig.rate(*channel).is_some() && !self.rig.is_stream(*channel)
            });
            match (channel, usual) {
                (None, Some(usual)) => Some(usual),
                _ => self.polled_channel(table.need(CHANNEL.name)?),
            }
        });
        let timeout = timeout.and_then(|item| self.timeout(channel, least, item));
        let channel = channel?;
        let name = &self.rig[channel].name;
        let asked = self.filled(&goal.spelling().unwrap_or_default());
        let (goal, text) = match (slugs, counts_slugs?) {
            (Some(_), _) => self.count(goal, 1..=100_000).map(|count| {
                (
                    Goal::Slugs(count),
                    format!("until {count} slugs have passed {name}"),
                )
            })?,
            (None, true) => (
                Goal::SlugFrequency(self.tolerance(goal, Dimension::FREQUENCY)?),
                format!("until the slug frequency in {name} is known to {asked}"),
            ),
            (None, false) => (
                Goal::Mean(self.tolerance(goal, self.rig[channel].dimension())?),
                format!("until the mean of {name} is known to {asked}"),
            ),
        };
        Some(Some((
            Enough {
                channel,
                goal,
                timeout: timeout?,
                overdue: overdue(after, Overdue::Warn)?,
            },
            text,
        )))
    }

    pub(super) fn prompt(&self, item: Item<'_>) -> Option<(Action, String)> {
        let mut table = item.is_table().then(|| item.table()).flatten();
        let timeout = table
            .as_mut()
            .and_then(|table| table.read(keys::prompt::TIMEOUT))
            .map_or(Some(FOR_A_PERSON), |item| self.duration(item, 1.0));
        let text = table
            .as_mut()
            .map_or(Some(item), |table| table.read(keys::prompt::TEXT))?
            .text()?;
        Some((
            Action::Ask {
                wanted: Wanted::GoAhead,
                timeout: timeout?,
            },
            self.filled(text),
        ))
    }

    pub(super) fn ask(&self, mut table: Table<'_>) -> Option<(Action, String)> {
        let timeout = table
            .read(keys::ask::TIMEOUT)
            .map_or(Some(FOR_A_PERSON), |item| self.duration(item, 1.0));
        let text = table.read(keys::ask::TEXT).and_then(|item| item.text());
        let item = table.read(keys::ask::CHANNEL)?;
        let channel = self.rig.live_channel(item)?;
        let layout = &self.rig[channel];
        if !layout.is_typed() {
            return item.refuse(
                format!("{} is not typed in", layout.name),
                "name a channel with typed = true",
            );
        }
        let choices = match layout.choices() {
            [] => String::new(),
            words => format!(" ({})", words.join(", ")),
        };
        Some((
            Action::Ask {
                wanted: Wanted::Value(channel),
                timeout: timeout?,
            },
            text.map_or_else(
                || format!("ask for {}", layout.name),
                |text| self.filled(text),
            ) + &choices,
        ))
    }

    pub(super) fn picture(&self, item: Item<'_>) -> Option<(Action, String)> {
        /// The camera's own time limit comes first, and costs only the picture.
        const MARGIN: f64 = 10.0;
        if self.point.is_none() {
            return item.refuse_key("a picture is kept with a run", "move this to a [[step]]");
        }
        let cameras = &self.rig.cameras;
        if cameras.is_empty() {
            return item.refuse(
                "the rig file has no camera",
                "add a [cameras.NAME] table with its command",
            );
        }
        let names: Vec<&str> = cameras.iter().map(|camera| camera.name.as_str()).collect();
        let camera = item.one_of("camera", &names)?;
        let action = Action::Ask {
            wanted: Wanted::Picture(camera),
            timeout: cameras[camera].timeout + MARGIN,
        };
        Some((action, format!("take a picture with {}", names[camera])))
    }

    pub(super) fn tare(&self, mut table: Table<'_>) -> Option<(Action, String)> {
        let channel = |item: Item<'_>| {
            let channel = self.polled_channel(item)?;
            let layout = &self.rig[channel];
            if !layout.is_zero_at_rest() {
                return item.refuse(
                    format!("{} cannot be tared", layout.name),
                    "tare gauge pressures and flows, each on its own sensor",
                );
            }
            Some(channel)
        };
        let given = table.read(keys::tare::FOR);
        let time = given.map_or(Some(5.0), |item| self.duration(item, 0.1));
        let listed: Vec<Option<ChannelId>> = table
            .read(keys::tare::CHANNELS)?
            .list()?
            .into_iter()
            .map(channel)
            .collect();
        let mut channels: Vec<ChannelId> = listed.into_iter().collect::<Option<_>>()?;
        channels.sort_unstable();
        channels.dedup();
        if let Some(item) = given {
            self.room_for(&channels, time?, item)?;
        }
        let names: Vec<&str> = channels
            .iter()
            .map(|channel| self.rig[*channel].name.as_str())
            .collect();
        Some((
            Action::Tare {
                channels,
                duration: time?,
            },
            format!("tare {}", names.join(", ")),
        ))
    }
}
