//! The Modbus client, RTU and TCP. rmodbus builds and checks the frames.

use std::time::Duration;

use rmodbus::client::ModbusRequest;
use rmodbus::{ErrorKind, ModbusProto};

use super::{Addressing, Driver, Exchange, Protocol, Settings, Traits, Values};
use crate::error::exception_name;
use crate::instrument::Block;
use crate::wire::{Answer, Request};
use crate::{Bank, DeviceError, Endpoint, Wire};

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Modbus,
    name: "modbus",
    values: Values::Registers,
    banks: &[
        ("holding", Bank::Holding),
        ("input", Bank::Input),
        ("coil", Bank::Coil),
        ("discrete", Bank::Discrete),
    ],
    registers: 65_536,
    // On a serial line, address 0 is a broadcast, which nothing answers.
    addressing: Addressing::Number {
        serial: 1..=247,
        tcp: 0..=255,
    },
    has_outputs: true,
    has_optional_checksum: false,
    needs_tcp: None,
    is_modbus: true,
    has_bare_lines: false,
    usual_timeout: Duration::from_millis(200),
    streaming: None,
    driver: |settings| Box::new(Client::new(&settings)),
};

/// What the protocols of text start from.
pub(super) const TEXT_TRAITS: Traits = Traits {
    values: Values::Fields,
    banks: &[],
    is_modbus: false,
    ..TRAITS
};

#[derive(Debug, Clone, Copy)]
pub(super) struct Client {
    unit: u8,
    timeout: Duration,
    /// What the manual calls wire address 0, for messages.
    first_register: u32,
    /// Whether single values are written with functions 15 and 16.
    writes_multiple: bool,
    rtu_over_tcp: bool,
}

impl Driver for Client {
    fn poll_bytes(&self, blocks: &[Block]) -> Vec<usize> {
        blocks
            .iter()
            .map(|block| 8 + 5 + data_length(block.bank, block.count))
            .collect()
    }

    fn write_bytes(&self) -> Vec<usize> {
        vec![16, 16]
    }

    fn read_words<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        block: Block,
    ) -> Exchange<'a, Answer<Vec<u16>>> {
        Box::pin(self.read(wire, block.bank, block.address, block.count))
    }

    fn write_words<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        bank: Bank,
        address: u16,
        words: &'a [u16],
    ) -> Exchange<'a, ()> {
        Box::pin(async move {
            let outcome = self.write(wire, bank, address, words).await;
            if self.writes_multiple
                || words.len() > 1
                || !matches!(outcome, Err(DeviceError::Exception { code: 1, .. }))
            {
                return outcome;
            }
            // A safe value must get through to a device that lacks the function, whatever its profile says.
            let other = Self {
                writes_multiple: true,
                ..*self
            };
            other
                .write(wire, bank, address, words)
                .await
                .map(|()| *self = other)
                .or(outcome)
        })
    }
}

impl Client {
    pub(super) fn new(settings: &Settings<'_>) -> Self {
        let Settings {
            profile,
            address: unit,
            timeout,
            ..
        } = *settings;
        let writes_multiple = profile.writes_multiple;
        let rtu_over_tcp = profile.rtu_over_tcp;
        Self {
            unit,
            timeout,
            first_register: profile.first_register,
            writes_multiple,
            rtu_over_tcp,
        }
    }

    /// Whether frames have the header of Modbus TCP, and not the checksum of RTU.
    fn has_header(self, wire: &Wire) -> bool {
        matches!(wire.endpoint(), Endpoint::Tcp(_)) && !self.rtu_over_tcp
    }

    /// Reads registers, or bits as 0 and 1.
    async fn read(
        self,
        wire: &mut Wire,
        bank: Bank,
        address: u16,
        count: u16,
    ) -> Result<Answer<Vec<u16>>, DeviceError> {
        let length = data_length(bank, count);
        let build = |request: &mut ModbusRequest, bytes: &mut Vec<u8>| match bank {
            Bank::Input => request.generate_get_inputs(address, count, bytes),
            Bank::Coil => request.generate_get_coils(address, count, bytes),
            Bank::Discrete => request.generate_get_discretes(address, count, bytes),
            _ => request.generate_get_holdings(address, count, bytes),
        };
        let Answer { value: body, at } = self.transact(wire, build, Some(length), None).await?;
        let data = &body[1..];
        let value = match bank.holds_bits() {
            true => (0..usize::from(count))
                .map(|bit| u16::from(data[bit / 8] >> (bit % 8) & 1))
                .collect(),
            false => data
                .chunks_exact(2)
                .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
                .collect(),
        };
        Ok(Answer { value, at })
    }

    async fn write(
        self,
        wire: &mut Wire,
        bank: Bank,
        address: u16,
        words: &[u16],
    ) -> Result<(), DeviceError> {
        // A single write is acknowledged with a copy of itself, so first learn whether the adapter echoes.
        // Modbus TCP has no adapter, and on a LabJack this read would turn a line into an input.
        let mut silence = None;
        if !wire.knows_echo()
            && !self.has_header(wire)
            && let Err(error) = self.read(wire, bank, address, words.len() as u16).await
            && !error.is_refusal()
        {
            // It is sent all the same: a device that cannot be heard may still hear its safe value.
            silence = Some(error);
        }
        let build = |request: &mut ModbusRequest, bytes: &mut Vec<u8>| match (bank, words) {
            (Bank::Coil, [state @ (0 | 1)]) if self.writes_multiple => {
                request.generate_set_coils_bulk(address, &[*state != 0], bytes)
            }
            (Bank::Coil, [state @ (0 | 1)]) => {
                request.generate_set_coil(address, *state != 0, bytes)
            }
            (Bank::Coil, [word]) => request
                .generate_set_coil(address, true, bytes)
                .map(|()| with_value(bytes, *word, request.proto)),
            (_, [word]) if !self.writes_multiple => {
                request.generate_set_holding(address, *word, bytes)
            }
            _ => request.generate_set_holdings_bulk(address, words, bytes),
        };
        self.transact(wire, build, None, silence).await.map(drop)
    }

    /// Gives the reply's bytes after its function code. `data` is a read's length, and `None` for a write.
    /// After a `silence`, no reply could be trusted, so none is waited for.
    async fn transact(
        self,
        wire: &mut Wire,
        build: impl Fn(&mut ModbusRequest, &mut Vec<u8>) -> Result<(), ErrorKind>,
        data: Option<usize>,
        silence: Option<DeviceError>,
    ) -> Result<Answer<Vec<u8>>, DeviceError> {
        let tcp = self.has_header(wire);
        let (header, trailer) = if tcp { (6, 0) } else { (0, 2) };
        let mut frame = ModbusRequest::new(
            self.unit,
            if tcp {
                ModbusProto::TcpUdp
            } else {
                ModbusProto::Rtu
            },
        );
        frame.tr_id = wire.next_sequence();
        let mut bytes = Vec::new();
        build(&mut frame, &mut bytes)
            .map_err(|error| DeviceError::Misconfigured(error.to_string()))?;
        let function = bytes[header + 1];
        let asked = &bytes[header + 2..header + 6];
        let body_length = data.map_or(4, |length| length + 1);

        // Noise and other requests' replies are stepped over, a byte at a time.
        let reply_at = |rest: &[u8]| {
            let code = *rest.get(header + 1)?;
            let length = if code == function {
                body_length
            } else {
                (code == function | 0x80).then_some(1)?
            };
            let candidate = rest.get(..header + 2 + length + trailer)?;
            let body = &candidate[header + 2..header + 2 + length];
            if tcp && usize::from(candidate[5]) != length + 2 {
                return None;
            }
            match frame.parse_ok(candidate) {
                Err(ErrorKind::FrameBroken | ErrorKind::FrameCRCError) => None,
                _ if code != function => Some(Err(body[0])),
                _ => data
                    .map_or(body == asked, |length| usize::from(body[0]) == length)
                    .then(|| Ok(body.to_vec())),
            }
        };
        let register = u32::from(frame.reg) + self.first_register;
        let request = Request {
            bytes: &bytes,
            meaning: &meaning(&bytes[header..bytes.len() - trailer], register),
            is_secret: false,
            station: (!tcp).then_some(self.unit),
            reply_length: header + 2 + body_length + trailer,
            mirrored: matches!(function, 5 | 6),
            timeout: self.timeout,
        };
        if let Some(error) = silence {
            wire.send_unheard(&request).await;
            return Err(error);
        }
        let find = |bytes: &[u8]| (0..bytes.len()).find_map(|at| reply_at(&bytes[at..]));
        let explain = |reply: &Result<Vec<u8>, u8>| match reply {
            Err(code) => exception_name(*code),
            Ok(_) if data.is_none() => "it is written".to_owned(),
            Ok(body) => format!("they hold {}", words_in(&body[1..])),
        };
        let Answer { value, at } = wire.explained_exchange(&request, find, explain).await?;
        value
            .map(|value| Answer { value, at })
            .map_err(|code| DeviceError::Exception { register, code })
    }
}

/// A request in words, from its address on.
fn meaning(request: &[u8], register: u32) -> String {
    if !crate::trace::is_on() {
        return String::new();
    }
    let function = request[1];
    let count = u16::from_be_bytes([request[4], request[5]]);
    let work = match function {
        1 | 2 => format!("read {count} bits from {register}"),
        3 | 4 => format!("read {count} registers from {register}"),
        5 | 6 => format!("write {count:04X} to {register}"),
        _ => format!("write {} to {register}", words_in(&request[7..])),
    };
    format!("address {}, function {function}: {work}", request[0])
}

fn words_in(bytes: &[u8]) -> String {
    let word = |pair: &[u8]| {
        pair.iter()
            .map(|byte| format!("{byte:02X}"))
            .collect::<String>()
    };
    bytes.chunks(2).map(word).collect::<Vec<_>>().join(" ")
}

/// Gives a coil write a value that the standard does not have, such as a timed relay's tenths of a second.
fn with_value(frame: &mut Vec<u8>, word: u16, framing: ModbusProto) {
    let rtu = framing == ModbusProto::Rtu;
    frame.truncate(frame.len() - if rtu { 4 } else { 2 });
    frame.extend(word.to_be_bytes());
    if rtu {
        frame.extend(
            crc::Crc::<u16>::new(&crc::CRC_16_MODBUS)
                .checksum(frame)
                .to_le_bytes(),
        );
    }
}

fn data_length(bank: Bank, count: u16) -> usize {
    usize::from(if bank.holds_bits() {
        count.div_ceil(8)
    } else {
        2 * count
    })
}
