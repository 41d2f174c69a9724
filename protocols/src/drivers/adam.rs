//! The ASCII protocol of Advantech's ADAM-4017 and 4017+.

use std::time::Duration;

use physics::Unit;

use super::{Addressing, Driver, Exchange, Fields, Protocol, Traits, modbus};
use crate::instrument::Block;
use crate::wire::{Answer, Request};
use crate::{DeviceError, Wire};

const FIELD: usize = 7;
const CHANNELS: usize = 8;
const POLL_BYTES: usize = 6 + 4 + FIELD * CHANNELS;

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Adam,
    name: "adam",
    addressing: Addressing::Number {
        serial: 0..=255,
        tcp: 0..=255,
    },
    has_outputs: false,
    has_optional_checksum: true,
    driver: |settings| {
        let address = settings.address;
        let checksum = settings.profile.checksum;
        Box::new(Client {
            address,
            checksum,
            timeout: settings.timeout,
            has_one_range: false,
        })
    },
    ..modbus::TEXT_TRAITS
};

struct Client {
    address: u8,
    checksum: bool,
    timeout: Duration,
    /// Whether it has shown itself to be a plain 4017, whose channels share their range.
    has_one_range: bool,
}

fn checksum(bytes: &[u8]) -> String {
    format!(
        "{:02X}",
        bytes.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte))
    )
}

/// A sign and five digits with a point among them, or one of the two marks for out of range.
fn field(text: &[u8]) -> Option<f64> {
    match text {
        b"+999999" => Some(f64::INFINITY),
        b"-000000" => Some(f64::NEG_INFINITY),
        [b'+' | b'-', digits @ ..]
            if digits.contains(&b'.')
                && digits.iter().all(|c| c.is_ascii_digit() || *c == b'.') =>
        {
            str::from_utf8(text).ok()?.parse().ok()
        }
        _ => None,
    }
}

impl Driver for Client {
    fn poll_bytes(&self, _: &[Block]) -> Vec<usize> {
        vec![POLL_BYTES]
    }

    fn read_fields<'a>(&'a mut self, wire: &'a mut Wire, _: &'a [Block]) -> Exchange<'a, Fields> {
        Box::pin(self.read_all(wire))
    }

    fn verify<'a>(&'a mut self, wire: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(async { self.configuration(wire).await.map(drop) })
    }

    fn unit<'a>(&'a mut self, wire: &'a mut Wire, channel: u16) -> Exchange<'a, Option<Unit>> {
        Box::pin(async move {
            let symbol = match self.range(wire, channel).await? {
                0x07 | 0x0D => "mA",
                0x08..=0x0A => "V",
                0x0B | 0x0C => "mV",
                _ => return Ok(None),
            };
            Ok(symbol.parse().ok())
        })
    }
}

impl Client {
    async fn read_all(&self, wire: &mut Wire) -> Result<Fields, DeviceError> {
        let read = |body: &[u8]| {
            (body.len() == FIELD * CHANNELS).then(|| body.chunks(FIELD).map(field).collect())?
        };
        self.ask(
            wire,
            format!("#{:02X}", self.address),
            "read all channels",
            b'>',
            read,
        )
        .await
        .map(Fields::of)
    }

    /// Makes sure that it sends engineering units, and gives the code of the module's range.
    async fn configuration(&self, wire: &mut Wire) -> Result<u8, DeviceError> {
        let read = |body: &[u8]| {
            let [address, range, _, format] = u32::from_str_radix(
                str::from_utf8(body).ok().filter(|text| text.len() == 8)?,
                16,
            )
            .ok()?
            .to_be_bytes();
            (address == self.address).then_some((range, format))
        };
        match self
            .ask(
                wire,
                format!("${:02X}2", self.address),
                "read the configuration",
                b'!',
                read,
            )
            .await?
            .value
        {
            (_, format) if format & 3 != 0 => Err(DeviceError::Misconfigured(
                "it is not set to send engineering units".to_owned(),
            )),
            (range, _) => Ok(range),
        }
    }

    /// The code of a channel's range. A 4017+ has one for each channel, and a 4017 does not know the question.
    async fn range(&mut self, wire: &mut Wire, channel: u16) -> Result<u8, DeviceError> {
        let command = format!("${:02X}8C{channel}", self.address);
        let start = format!("{:02X}C{channel}R", self.address);
        let read = |body: &[u8]| {
            u8::from_str_radix(str::from_utf8(body).ok()?.strip_prefix(&start)?, 16).ok()
        };
        let tries = if self.has_one_range { 0 } else { 2 };
        for _ in 0..tries {
            match self
                .ask(wire, command.clone(), "read a channel's range", b'!', read)
                .await
            {
                Ok(answer) => return Ok(answer.value),
                Err(DeviceError::Silent(_) | DeviceError::Refused(_)) => {
                    self.configuration(wire).await?;
                }
                Err(error) => return Err(error),
            }
        }
        self.has_one_range = true;
        self.configuration(wire).await
    }

    /// Sends a command, and reads what follows `lead` in its reply.
    async fn ask<T>(
        &self,
        wire: &mut Wire,
        command: String,
        meaning: &str,
        lead: u8,
        read: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Answer<T>, DeviceError> {
        let frame = format!(
            "{command}{}\r",
            if self.checksum {
                checksum(command.as_bytes())
            } else {
                String::new()
            }
        );
        let reply_in = |line: &[u8]| {
            let line = line.strip_suffix(b"\r")?;
            let reply = &line[line.iter().rposition(|byte| [lead, b'?'].contains(byte))?..];
            let (reply, sum) =
                reply.split_at(reply.len().checked_sub(if self.checksum { 2 } else { 0 })?);
            match reply
                .split_first()
                .filter(|_| !self.checksum || sum == checksum(reply).as_bytes())?
            {
                (b'?', address) => (address == &command.as_bytes()[1..3]).then_some(None),
                (_, body) => read(body).map(Some),
            }
        };
        // A reading names no address, so a late one from any module could be taken for it.
        let request = Request {
            mirrored: false,
            ..Request::line(&frame, meaning, POLL_BYTES, self.timeout)
        };
        let Answer { value, at } = wire
            .exchange(&request, |bytes| {
                bytes
                    .split_inclusive(|byte| *byte == b'\r')
                    .find_map(reply_in)
            })
            .await?;
        value
            .map(|value| Answer { value, at })
            .ok_or(DeviceError::Refused(command))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From the ADAM-4000 manual.
    #[test]
    fn fields_and_checksums_match_the_manual() {
        assert_eq!(
            (checksum(b"#05"), checksum(b">+3.5671")),
            ("88".to_owned(), "9D".to_owned())
        );
        assert_eq!(
            [&b"+1.4567"[..], b"+999999", b"+123456", b"1.45678"].map(field),
            [Some(1.4567), Some(f64::INFINITY), None, None]
        );
    }
}
