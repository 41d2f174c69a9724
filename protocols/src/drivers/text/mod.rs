//! Any instrument that speaks lines of text, as its profile describes them.

mod unasked;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};
use unasked::Unasked;

use super::{Addressing, Driver, Exchange, Field, Fields, Protocol, Taken, Traits, Values, modbus};
use crate::instrument::Block;
use crate::profile::Number;
use crate::wire::{Answer, Request};
use crate::{ADDRESS, DeviceError, Dialogue, Pattern, Profile, Query, TextCommand, Wire};

/// What a number adds to the length of its pattern.
const DIGITS: usize = 12;

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Text,
    name: "text",
    values: Values::Patterns,
    addressing: Addressing::InRequests,
    usual_timeout: Duration::from_millis(500),
    driver: |settings| {
        let profile = settings.profile.clone();
        let unasked = Unasked::new(settings.profile.clone(), settings.address);
        Box::new(Client {
            profile,
            address: settings.address,
            timeout: settings.timeout,
            unasked,
        })
    },
    ..modbus::TEXT_TRAITS
};

struct Client {
    profile: Arc<Profile>,
    address: u8,
    timeout: Duration,
    unasked: Unasked,
}

fn fields_in(blocks: &[Block]) -> impl Iterator<Item = u16> {
    blocks
        .iter()
        .flat_map(|block| block.address..block.address + block.count)
}

/// The numbers of a line that matches, unless it names another instrument's address.
fn read<'a>(pattern: &'a Pattern, line: &str, address: u8) -> Option<Vec<(&'a str, Number)>> {
    pattern.read(line).filter(|numbers| {
        numbers
            .iter()
            .all(|(name, own)| *name != ADDRESS || own.value == f64::from(address))
    })
}

fn value_in(query: &Query, line: &str, address: u8) -> Option<Number> {
    let sentinel = query
        .sentinels
        .iter()
        .find(|(pattern, _)| read(pattern, line, address).is_some());
    sentinel
        .map(|(_, value)| Number {
            value: *value,
            digit: 0.0,
        })
        .or_else(|| {
            let numbers = query
                .replies
                .iter()
                .find_map(|pattern| read(pattern, line, address))?;
            numbers
                .into_iter()
                .find(|(name, _)| *name == query.name)
                .map(|(_, number)| number)
        })
}

/// What an error reply means.
fn error_in(dialogue: &Dialogue, line: &str) -> Option<String> {
    dialogue
        .errors
        .iter()
        .find(|(pattern, _)| pattern.read(line).is_some())
        .map(|(_, meaning)| format!("{meaning} ({line})"))
}

fn shortened(line: &str) -> String {
    let line = labfile::secrets::hide_in_quote(line);
    line.chars().take(80).collect()
}

impl Driver for Client {
    fn poll_bytes(&self, blocks: &[Block]) -> Vec<usize> {
        let bytes = |(request, queries): (String, Vec<(u16, &Query)>)| {
            request.len() + reply_length(&queries[0].1.replies)
        };
        self.requests(blocks).into_iter().map(bytes).collect()
    }

    fn write_bytes(&self) -> Vec<usize> {
        vec![2 * DIGITS, 3 * DIGITS]
    }

    fn shows_output(&self, index: usize) -> bool {
        !self
            .query(self.profile.outputs[index].register.address)
            .replies
            .is_empty()
    }

    fn reads_all_fields(&self) -> bool {
        false
    }

    fn read_fields<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        blocks: &'a [Block],
    ) -> Exchange<'a, Fields> {
        Box::pin(self.poll(wire, blocks))
    }

    fn set_field<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        field: u16,
        value: f64,
    ) -> Exchange<'a, Option<Taken>> {
        Box::pin(self.set(wire, field, value))
    }

    fn verify<'a>(&'a mut self, wire: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(async {
            self.wait_for_start(wire).await;
            for expect in &self.profile.dialogue.expect {
                let accept = |lines: &[String]| self.matches(&expect.replies, lines).then_some(());
                match self
                    .ask(
                        wire,
                        &self.request(&expect.request, 0.0),
                        "check a setting",
                        &expect.replies,
                        false,
                        accept,
                    )
                    .await
                {
                    Err(DeviceError::Mismatched { sent, .. }) => {
                        return Err(DeviceError::Misconfigured(format!(
                            "{} (it answers {sent:?})",
                            expect.otherwise
                        )));
                    }
                    outcome => outcome?,
                };
            }
            Ok(())
        })
    }

    fn set_up<'a>(&'a mut self, wire: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(async {
            self.wait_for_start(wire).await;
            for command in &self.profile.dialogue.setup {
                self.command(wire, command, 0.0, "set it up").await?;
            }
            Ok(())
        })
    }
}

fn reply_length(replies: &[Pattern]) -> usize {
    replies.first().map_or(0, |reply| {
        reply.fill(|_| 0.0).len() + DIGITS * reply.names().count().max(1)
    })
}

impl Client {
    fn query(&self, field: u16) -> &Query {
        &self.profile.dialogue.queries[usize::from(field)]
    }

    fn request(&self, pattern: &Pattern, value: f64) -> String {
        pattern.fill(|name| {
            if name == ADDRESS {
                self.address.into()
            } else {
                value
            }
        })
    }

    fn matches(&self, patterns: &[Pattern], lines: &[String]) -> bool {
        lines.iter().any(|line| {
            patterns
                .iter()
                .any(|pattern| read(pattern, line, self.address).is_some())
        })
    }

    /// Each request that these fields take, with the fields that its reply holds.
    fn requests(&self, blocks: &[Block]) -> Vec<(String, Vec<(u16, &Query)>)> {
        let mut requests: Vec<(String, Vec<(u16, &Query)>)> = Vec::new();
        for (field, query) in fields_in(blocks).map(|field| (field, self.query(field))) {
            let Some(request) = query
                .request
                .as_ref()
                .map(|request| self.request(request, 0.0))
            else {
                continue;
            };
            match requests.iter_mut().find(|(known, _)| *known == request) {
                Some((_, queries)) => queries.push((field, query)),
                None => requests.push((request, vec![(field, query)])),
            }
        }
        requests
    }

    /// Opening its port restarts some instruments, which hear nothing until they have started.
    async fn wait_for_start(&mut self, wire: &mut Wire) {
        if self.profile.sends_unasked() && !wire.is_sorted() {
            wire.sort_with(self.unasked.sorter(wire.endpoint().clone()));
        }
        if Instant::now() < wire.opened() + self.profile.startup {
            sleep_until(wire.opened() + self.profile.startup).await;
        }
    }

    async fn poll(&mut self, wire: &mut Wire, blocks: &[Block]) -> Result<Fields, DeviceError> {
        self.wait_for_start(wire).await;
        let mut asked = Vec::new();
        for (request, queries) in self.requests(blocks) {
            let names: Vec<&str> = queries
                .iter()
                .map(|(_, query)| query.name.as_str())
                .collect();
            // A reply may take several lines, each with some of the values.
            let accept = |lines: &[String]| {
                let value = |(_, query): &(u16, &Query)| {
                    lines
                        .iter()
                        .find_map(|line| value_in(query, line, self.address))
                };
                queries.iter().map(value).collect::<Option<Vec<Number>>>()
            };
            let meaning = format!("ask for {}", names.join(", "));
            let Answer { value: numbers, at } = self
                .ask(
                    wire,
                    &request,
                    &meaning,
                    &queries[0].1.replies,
                    false,
                    accept,
                )
                .await?;
            asked.extend(
                queries
                    .iter()
                    .zip(numbers)
                    .map(|((index, _), number)| Field {
                        index: *index,
                        value: number.value,
                        at,
                    }),
            );
        }
        let unasked: Vec<u16> = fields_in(blocks)
            .filter(|field| self.query(*field).is_unasked())
            .collect();
        let mut fields = if unasked.is_empty() {
            Fields::default()
        } else {
            self.unasked.take(wire, &unasked).await?
        };
        fields.values.extend(asked);
        Ok(fields)
    }

    async fn set(
        &mut self,
        wire: &mut Wire,
        field: u16,
        value: f64,
    ) -> Result<Option<Taken>, DeviceError> {
        self.wait_for_start(wire).await;
        let profile = self.profile.clone();
        let query = &profile.dialogue.queries[usize::from(field)];
        let Some(command) = &query.write else {
            return Ok(None);
        };
        self.command(wire, command, value, &format!("set {}", query.name))
            .await?;
        // It can hold no more decimals than it was sent.
        let sent = command
            .write
            .number(&self.request(&command.write, value), &query.name)
            .map_or(value, |sent| sent.value);
        let output = profile
            .outputs
            .iter()
            .find(|output| output.register.address == field);
        let size = output
            .and_then(|output| Some(output.span()? / output.register.scale.abs()))
            .unwrap_or(0.0)
            .max(sent.abs());
        let tolerance = |held: Number| (0.999 * held.digit).max(query.resolution).max(1e-3 * size);
        let is_taken = |held: Number| (held.value - sent).abs() <= tolerance(held);
        let held = match &query.request {
            _ if query.replies.is_empty() => Some(Number {
                value: sent,
                digit: 0.0,
            }),
            None => {
                self.unasked
                    .wait_for(wire, field, self.timeout, is_taken)
                    .await?
            }
            Some(request) => {
                let request = self.request(request, 0.0);
                let meaning = format!("read {} back", query.name);
                let accept = |lines: &[String]| {
                    lines
                        .iter()
                        .find_map(|line| value_in(query, line, self.address))
                };
                Some(
                    self.ask(wire, &request, &meaning, &query.replies, false, accept)
                        .await?
                        .value,
                )
            }
        };
        Ok(held.filter(|held| is_taken(*held)).map(|held| Taken {
            shown: value,
            tolerance: tolerance(held) + (sent - value).abs(),
        }))
    }

    async fn command(
        &self,
        wire: &mut Wire,
        command: &TextCommand,
        value: f64,
        meaning: &str,
    ) -> Result<(), DeviceError> {
        let line = self.request(&command.write, value);
        if command.acknowledge.is_empty() {
            let line = line + &self.profile.dialogue.terminator;
            wire.send(&Request {
                is_secret: command.is_secret,
                ..Request::line(&line, meaning, 0, self.timeout)
            })
            .await?;
            // An error reply or a copy of the value must come before the next request, and not pass for its answer.
            return wire.wait_out(self.profile.reply_delay, DIGITS).await;
        }
        let accept = |lines: &[String]| self.matches(&command.acknowledge, lines).then_some(());
        self.ask(
            wire,
            &line,
            meaning,
            &command.acknowledge,
            command.is_secret,
            accept,
        )
        .await
        .map(drop)
    }

    /// Sends a line, and gives the lines that have come back to `accept` until it finds the reply in them.
    async fn ask<T>(
        &self,
        wire: &mut Wire,
        line: &str,
        meaning: &str,
        expected: &[Pattern],
        is_secret: bool,
        accept: impl Fn(&[String]) -> Option<T>,
    ) -> Result<Answer<T>, DeviceError> {
        let dialogue = &self.profile.dialogue;
        let last = Mutex::new(String::new());
        let bytes = format!("{line}{}", dialogue.terminator);
        // A copy of the request is an echo, unless the profile spells it out as the reply.
        let is_copied = line.parse::<f64>().is_err()
            && expected
                .iter()
                .any(|reply| !reply.has_other_text() && reply.read(line).is_some());
        let find = |mut received: &[u8]| {
            let mut lines = Vec::new();
            while let Some((reply, length)) = dialogue.first_line(received) {
                received = &received[length..];
                lines.extend(
                    Some(reply).filter(|reply| !reply.is_empty() && (reply != line || is_copied)),
                );
            }
            let shown = lines
                .last()
                .filter(|_| !is_secret)
                .map(|line| shortened(line));
            *last.lock().unwrap_or_else(PoisonError::into_inner) = shown.unwrap_or_default();
            lines
                .iter()
                .find_map(|line| error_in(dialogue, line))
                .map(Err)
                .or_else(|| accept(&lines).map(Ok))
        };
        let request = Request {
            is_secret,
            ..Request::line(&bytes, meaning, reply_length(expected), self.timeout)
        };
        let answer = wire.exchange(&request, find).await;
        match (
            answer,
            last.into_inner().unwrap_or_else(PoisonError::into_inner),
        ) {
            (Ok(Answer { value, at }), _) => value
                .map(|value| Answer { value, at })
                .map_err(DeviceError::Reported),
            (Err(DeviceError::Garbled(_)), sent) if !sent.is_empty() => {
                Err(DeviceError::Mismatched {
                    sent,
                    expected: expected.first().map(Pattern::to_string).unwrap_or_default(),
                })
            }
            (Err(error), _) => Err(error),
        }
    }
}
