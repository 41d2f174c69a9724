//! The hardware-timed stream of a LabJack T7. Its commands are plain Modbus TCP.

use super::{Addressing, Driver, Exchange, Protocol, Rates, Route, Streaming, Traits, modbus};
use crate::instrument::Block;
use crate::stream::Batch;
use crate::trace::Tracer;
use crate::wire::Answer;
use crate::{Bank, DeviceError, Encoding, Link, Register, SampleStream, Wire, Write};

const HEADER: usize = 16;
const MOST_SAMPLES: usize = 512;
/// Statuses for a buffer that has overflowed and is recovering, and one that has recovered.
const RECOVERING: u16 = 2940;
const RECOVERED: u16 = 2941;

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::LabJack,
    name: "labjack",
    addressing: Addressing::Number {
        serial: 0..=255,
        tcp: 0..=255,
    },
    needs_tcp: Some("a LabJack is reached over TCP"),
    has_bare_lines: true,
    streaming: Some(Streaming {
        rates: Rates::Any(1.0..=1e5),
        most_values: 1e5,
        route: Route::Port(702, |wire, stream| {
            Box::pin(async move { Ok(packets(wire.into_link(), stream.width)) })
        }),
        is_unbuffered: false,
    }),
    driver: |settings| Box::new(Client(modbus::Client::new(&settings))),
    ..modbus::TRAITS
};

impl SampleStream {
    /// Reads a LabJack's stream port. [`Instrument::stream`](crate::Instrument::stream) starts it.
    pub fn labjack(link: Box<dyn Link>, width: usize) -> Self {
        packets((link, Tracer::default()), width)
    }
}

fn packets(link: (Box<dyn Link>, Tracer), width: usize) -> SampleStream {
    let mut next = None;
    SampleStream::new(link, move |received| {
        take_packet(received, width, &mut next)
    })
}

struct Client(modbus::Client);

impl Driver for Client {
    fn poll_bytes(&self, blocks: &[Block]) -> Vec<usize> {
        self.0.poll_bytes(blocks)
    }

    fn write_bytes(&self) -> Vec<usize> {
        self.0.write_bytes()
    }

    fn read_words<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        block: Block,
    ) -> Exchange<'a, Answer<Vec<u16>>> {
        self.0.read_words(wire, block)
    }

    fn write_words<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        bank: Bank,
        address: u16,
        words: &'a [u16],
    ) -> Exchange<'a, ()> {
        self.0.write_words(wire, bank, address, words)
    }

    /// A relay that is driven straight from a line may stay on at the line's 3.3 V. Reading the line makes it an input.
    fn release<'a>(&'a mut self, wire: &'a mut Wire, line: Block) -> Exchange<'a, bool> {
        Box::pin(async move { self.0.read_words(wire, line).await.map(|_| true) })
    }

    fn stream_writes(&self, rate: f64, addresses: &[u16]) -> Option<(Write, Vec<Write>)> {
        Some((
            switch(false),
            if addresses.is_empty() {
                Vec::new()
            } else {
                start(rate, addresses)
            },
        ))
    }
}

fn write(address: u16, encoding: Encoding, value: f64) -> Write {
    Write::of(Register::plain(Bank::Holding, address, encoding), value)
}

fn switch(on: bool) -> Write {
    write(4990, Encoding::U32, f64::from(u8::from(on)))
}

/// The writes that start an endless stream of the inputs at these addresses.
fn start(rate: f64, addresses: &[u16]) -> Vec<Write> {
    // Whole scans in each packet, about fifty packets a second.
    let scans = ((rate / 50.0) as usize).clamp(1, MOST_SAMPLES / addresses.len());
    let channels = addresses.len() as f64;
    let samples = (scans * addresses.len()) as f64;
    // A stream's codes do not say their range, and another than ±10 V may have been saved on the device.
    let mut writes: Vec<Write> = addresses
        .iter()
        .filter(|address| **address < 512)
        .map(|address| write(40_000 + address, Encoding::F32, 10.0))
        .collect();
    writes.extend([
        write(4002, Encoding::F32, rate),
        write(4008, Encoding::F32, 0.0),
    ]);
    // Channels, samples a packet, default resolution, default buffer, Ethernet, data type 0, no end.
    let settings = [
        (4004, channels),
        (4006, samples),
        (4010, 0.0),
        (4012, 0.0),
        (4016, 1.0),
        (4018, 0.0),
        (4020, 0.0),
    ];
    let scan_list = (4100..)
        .step_by(2)
        .zip(addresses.iter().map(|address| f64::from(*address)));
    writes.extend(
        settings
            .into_iter()
            .chain(scan_list)
            .map(|(address, value)| write(address, Encoding::U32, value)),
    );
    writes.push(switch(true));
    writes
}

/// Takes one packet from the front of `received`, in volts. `next` is the packet number that is due.
fn take_packet(
    received: &mut Vec<u8>,
    width: usize,
    next: &mut Option<u16>,
) -> Result<Batch, DeviceError> {
    let Some(header) = received.first_chunk::<HEADER>().copied() else {
        return Ok(Batch::default());
    };
    let word = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
    let length = 6 + usize::from(word(4));
    if word(2) != 0
        || header[6..9] != [1, 76, 16]
        || length
            .checked_sub(HEADER)
            .is_none_or(|data| data % (2 * width) != 0)
    {
        return Err(DeviceError::Garbled(received.len()));
    }
    if received.len() < length {
        return Ok(Batch::default());
    }
    let packet: Vec<u8> = received.drain(..length).collect();
    let skipped = next
        .replace(word(0).wrapping_add(1))
        .is_some_and(|due| due != word(0));
    // The nominal calibration of the ±10 V range.
    let volts = |pair: &[u8]| {
        ((f64::from(u16::from_be_bytes([pair[0], pair[1]])) - 33_523.0) * 3.158_057_8e-4) as f32
    };
    match word(12) {
        0 | RECOVERING => Ok(Batch {
            samples: packet[HEADER..].chunks_exact(2).map(volts).collect(),
            lost_before: skipped,
        }),
        // The lost scans lie somewhere within this packet, so none of it can be timed.
        RECOVERED => Ok(Batch {
            samples: Vec::new(),
            lost_before: true,
        }),
        status => Err(DeviceError::Misconfigured(format!(
            "its stream stopped with status {status}; try a lower rate"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(number: u8, status: u16) -> Vec<u8> {
        [
            &[0, number, 0, 0, 0, 14, 1, 76, 16, 0, 0, 0],
            &status.to_be_bytes()[..],
            &[0, 0, 0x82, 0xF3, 0xFF, 0xFF],
        ]
        .concat()
    }

    #[test]
    fn packets_give_volts_and_show_their_losses() {
        let mut received = [
            packet(0, 0),
            packet(2, 0),
            packet(3, RECOVERED),
            packet(4, 2942),
        ]
        .concat();
        let mut next = None;
        let mut take = || take_packet(&mut received, 2, &mut next);
        let first = take().unwrap();
        assert!(
            !first.lost_before
                && first.samples[0] == 0.0
                && (first.samples[1] - 10.1096).abs() < 1e-4
        );
        assert!(take().unwrap().lost_before);
        assert_eq!(
            take().unwrap(),
            Batch {
                samples: vec![],
                lost_before: true
            }
        );
        assert!(take().unwrap_err().to_string().contains("2942"));
    }
}
