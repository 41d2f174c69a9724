//! Omega's PX409-USBH transducers: polled text, and a binary stream.

use std::time::Duration;

use physics::{Dimension, Unit};

use super::{
    Addressing, Driver, Exchange, Fields, Protocol, Rates, Route, Streaming, Traits, modbus,
};
use crate::instrument::Block;
use crate::stream::Batch;
use crate::wire::{Answer, Request};
use crate::{DeviceError, SampleStream, Wire};

const POLL_BYTES: usize = 24;
/// The stream's rates in Hz, in the order of the `RATE` command's codes.
pub const OMEGA_RATES: [f64; 9] = [5.0, 10.0, 20.0, 40.0, 80.0, 160.0, 320.0, 640.0, 1000.0];
const SYNC: u8 = 0xAA;

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Omega,
    name: "omega",
    addressing: Addressing::None,
    has_outputs: false,
    streaming: Some(Streaming {
        rates: Rates::Only(&OMEGA_RATES),
        most_values: 1e3,
        route: Route::OwnLine(|wire, stream| {
            Box::pin(SampleStream::omega(
                wire,
                stream.rate,
                stream.unit,
                stream.timeout,
            ))
        }),
        is_unbuffered: true,
    }),
    driver: |settings| {
        Box::new(Client {
            unit: settings.unit,
            timeout: settings.timeout,
        })
    },
    ..modbus::TEXT_TRAITS
};

impl SampleStream {
    /// Starts an Omega transducer's stream, once it is known to be in `unit`.
    pub async fn omega(
        mut wire: Wire,
        rate: f64,
        unit: Unit,
        timeout: Duration,
    ) -> Result<Self, DeviceError> {
        Client {
            unit: Some(unit),
            timeout,
        }
        .set_up_stream(&mut wire, rate)
        .await?;
        wire.send(&Request::line("PC\r", "start the stream", 0, timeout))
            .await?;
        Ok(Self::new(wire.into_link(), |received| {
            Ok(take_packets(received))
        }))
    }
}

struct Client {
    /// What its readings are taken to be in.
    unit: Option<Unit>,
    timeout: Duration,
}

impl Driver for Client {
    fn poll_bytes(&self, _: &[Block]) -> Vec<usize> {
        vec![POLL_BYTES]
    }

    fn read_fields<'a>(&'a mut self, wire: &'a mut Wire, _: &'a [Block]) -> Exchange<'a, Fields> {
        Box::pin(self.read(wire))
    }

    fn verify<'a>(&'a mut self, wire: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(self.stop_stream(wire))
    }
}

impl Client {
    /// It may still be streaming from an earlier use.
    async fn stop_stream(&self, wire: &mut Wire) -> Result<(), DeviceError> {
        wire.send_and_drain(&Request::line(
            "PS\r",
            "stop any stream",
            0,
            Duration::from_millis(50),
        ))
        .await
    }

    async fn read(&self, wire: &mut Wire) -> Result<Fields, DeviceError> {
        let reading = |text: &str| match text.split_whitespace().collect::<Vec<_>>()[..] {
            [number, unit] | [number, unit, "G" | "A" | "D" | "V"] => Some((
                number.parse::<f64>().ok().filter(|n| n.is_finite())?,
                unit.to_owned(),
            )),
            _ => None,
        };
        let Answer {
            value: (value, sent),
            at,
        } = self.ask(wire, "P", reading).await?;
        // It writes its units in capitals.
        let named = Unit::symbols()
            .filter(|symbol| symbol.eq_ignore_ascii_case(&sent))
            .filter_map(|symbol| symbol.parse::<Unit>().ok());
        let mut pressures = named.filter(|unit| unit.dimension() == Dimension::PRESSURE);
        match &self.unit {
            Some(unit) if !pressures.any(|named| named.scale() == unit.scale()) => {
                Err(DeviceError::Misconfigured(format!(
                    "it sends {sent}, and the rig file says {unit}"
                )))
            }
            _ => Ok(Fields::of(Answer {
                value: vec![value],
                at,
            })),
        }
    }

    /// Checks the unit, which the stream does not name, and sets the rate.
    async fn set_up_stream(&self, wire: &mut Wire, rate: f64) -> Result<(), DeviceError> {
        let code = OMEGA_RATES
            .iter()
            .position(|known| *known == rate)
            .ok_or_else(|| DeviceError::Refused(format!("RATE for {rate} Hz")))?;
        self.stop_stream(wire).await?;
        self.read(wire).await?;
        // Averaging would divide the rate.
        for command in ["AVG 0".to_owned(), format!("RATE {code}")] {
            self.ask(wire, &command, |_| Some(())).await?;
        }
        Ok(())
    }

    async fn ask<T>(
        &self,
        wire: &mut Wire,
        command: &str,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<Answer<T>, DeviceError> {
        let bytes = format!("{command}\r");
        let find = |received: &[u8]| {
            let text = String::from_utf8_lossy(received);
            let body = text
                .split_once("\r\n>")?
                .0
                .trim_start_matches(|c: char| !c.is_ascii_graphic());
            // An echo is cut off here, as a reply such as "RATE = 5" may hold the request's text too.
            let body = body.strip_prefix(&bytes).unwrap_or(body);
            if body.contains("unsupported") {
                Some(None)
            } else {
                read(body).map(Some)
            }
        };
        let meaning = if command == "P" {
            "ask for the pressure"
        } else {
            "set up the stream"
        };
        let request = Request::line(&bytes, meaning, POLL_BYTES, self.timeout);
        let Answer { value, at } = wire.exchange(&request, find).await?;
        value
            .map(|value| Answer { value, at })
            .ok_or_else(|| DeviceError::Refused(command.to_owned()))
    }
}

/// Takes whole packets from the front of `received`: AA, a type byte, and a little-endian float in
/// which each AA is doubled. A packet counts only if what follows it, if anything, starts another.
fn take_packets(received: &mut Vec<u8>) -> Batch {
    let mut batch = Batch::default();
    let mut at = 0;
    loop {
        match packet(&received[at..]) {
            Parsed::Whole(value, length) => {
                batch.samples.push(value);
                at += length;
            }
            Parsed::Partial => break,
            // What was read before the damage is handed over first, so that the loss falls in its place.
            Parsed::Damaged if !batch.samples.is_empty() => break,
            Parsed::Damaged => {
                batch.lost_before = true;
                at += if received[at..].starts_with(&[SYNC, SYNC]) {
                    2
                } else {
                    1
                };
            }
        }
    }
    received.drain(..at);
    batch
}

enum Parsed {
    Whole(f32, usize),
    Partial,
    Damaged,
}

fn packet(bytes: &[u8]) -> Parsed {
    let mut rest = match bytes {
        [] | [SYNC] => return Parsed::Partial,
        [SYNC, kind, rest @ ..] if *kind != SYNC => rest,
        _ => return Parsed::Damaged,
    };
    let mut float = [0; 4];
    for slot in &mut float {
        (*slot, rest) = match rest {
            [] | [SYNC] => return Parsed::Partial,
            [SYNC, SYNC, rest @ ..] => (SYNC, rest),
            [SYNC, ..] => return Parsed::Damaged,
            [byte, rest @ ..] => (*byte, rest),
        };
    }
    if rest.first().is_some_and(|next| *next != SYNC) {
        Parsed::Damaged
    } else {
        Parsed::Whole(f32::from_le_bytes(float), bytes.len() - rest.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FOURTEEN_AND_A_HALF: [u8; 6] = [0xAA, 0x3B, 0, 0, 0x68, 0x41];
    const EIGHTY_FIVE: [u8; 7] = [0xAA, 0x3B, 0, 0, 0xAA, 0xAA, 0x42];

    #[test]
    fn packets_are_read_however_they_are_split() {
        let stream = [&FOURTEEN_AND_A_HALF[..], &EIGHTY_FIVE, &FOURTEEN_AND_A_HALF].concat();
        for size in 1..stream.len() {
            let mut received = Vec::new();
            let mut samples = Vec::new();
            for piece in stream.chunks(size) {
                received.extend(piece);
                let batch = take_packets(&mut received);
                assert!(!batch.lost_before);
                samples.extend(batch.samples);
            }
            assert_eq!(samples, [14.5, 85.0, 14.5]);
        }
    }

    #[test]
    fn a_packet_with_a_byte_too_few_or_too_many_is_a_loss() {
        for damaged in [
            &FOURTEEN_AND_A_HALF[..5],
            &[0xAA, 0x3B, 7, 0, 0, 0x68, 0x41],
        ] {
            let batch = take_packets(&mut [damaged, &EIGHTY_FIVE].concat());
            assert_eq!((batch.lost_before, batch.samples), (true, vec![85.0]));
        }
    }
}
