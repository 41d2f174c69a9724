//! The Modbus client, RTU and TCP. rmodbus builds and checks the frames.

use std::time::Duration;

use rmodbus::client::ModbusRequest;
use rmodbus::{ErrorKind, ModbusProto};

use super::{Addressing, Driver, Exchange, Protocol, Settings, Traits};
use crate::instrument::Block;
use crate::wire::{Answer, Request};
use crate::{Bank, DeviceError, Endpoint, Wire};

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Modbus,
    name: "modbus",
    banks: &[("holding", Bank::Holding), ("input", Bank::Input), ("coil", Bank::Coil), ("discrete", Bank::Discrete)],
    registers: 65_536,
    // On a serial line, address 0 is a broadcast, which nothing answers.
    addressing: Addressing::Number { serial: 1..=247, tcp: 0..=255 },
    has_outputs: true,
    has_optional_checksum: false,
    needs_tcp: None,
    streaming: None,
    driver: |settings| Box::new(Client::new(&settings)),
};

#[derive(Debug, Clone, Copy)]
pub(super) struct Client {
    unit: u8,
    timeout: Duration,
    /// What the manual calls wire address 0, for messages.
    first_register: u32,
}

impl Driver for Client {
    fn poll_bytes(&self, blocks: &[Block]) -> Vec<usize> {
        blocks.iter().map(|block| 8 + 5 + data_length(block.bank, block.count)).collect()
    }

    fn write_bytes(&self) -> Vec<usize> {
        vec![16, 16]
    }

    fn read_words<'a>(&'a mut self, wire: &'a mut Wire, block: Block) -> Exchange<'a, Answer<Vec<u16>>> {
        Box::pin(self.read(wire, block.bank, block.address, block.count))
    }

    fn write_words<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        bank: Bank,
        address: u16,
        words: &'a [u16],
    ) -> Exchange<'a, ()> {
        Box::pin(self.write(wire, bank, address, words))
    }
}

impl Client {
    pub(super) fn new(settings: &Settings<'_>) -> Self {
        Self { unit: settings.address, timeout: settings.timeout, first_register: settings.profile.first_register }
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
            true => (0..usize::from(count)).map(|bit| u16::from(data[bit / 8] >> (bit % 8) & 1)).collect(),
            false => data.chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect(),
        };
        Ok(Answer { value, at })
    }

    async fn write(self, wire: &mut Wire, bank: Bank, address: u16, words: &[u16]) -> Result<(), DeviceError> {
        // A single write is acknowledged with a copy of itself, so first learn whether the adapter echoes.
        let mut silence = None;
        if !wire.knows_echo()
            && let Err(error) = self.read(wire, bank, address, words.len() as u16).await
            && !error.is_refusal()
        {
            // It is sent all the same: a device that cannot be heard may still hear its safe value.
            silence = Some(error);
        }
        let build = |request: &mut ModbusRequest, bytes: &mut Vec<u8>| match (bank, words) {
            (Bank::Coil, [state @ (0 | 1)]) => request.generate_set_coil(address, *state != 0, bytes),
            (Bank::Coil, [word]) => {
                request.generate_set_coil(address, true, bytes).map(|()| with_value(bytes, *word, request.proto))
            }
            (_, [word]) => request.generate_set_holding(address, *word, bytes),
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
        let tcp = matches!(wire.endpoint(), Endpoint::Tcp(_));
        let (header, trailer) = if tcp { (6, 0) } else { (0, 2) };
        let mut frame = ModbusRequest::new(self.unit, if tcp { ModbusProto::TcpUdp } else { ModbusProto::Rtu });
        frame.tr_id = wire.next_sequence();
        let mut bytes = Vec::new();
        build(&mut frame, &mut bytes).map_err(|error| DeviceError::Misconfigured(error.to_string()))?;
        let (function, asked) = (bytes[header + 1], &bytes[header + 2..header + 6]);
        let body_length = data.map_or(4, |length| length + 1);

        // Noise and other requests' replies are stepped over, a byte at a time.
        let reply_at = |rest: &[u8]| {
            let code = *rest.get(header + 1)?;
            let length = if code == function { body_length } else { (code == function | 0x80).then_some(1)? };
            let candidate = rest.get(..header + 2 + length + trailer)?;
            let body = &candidate[header + 2..header + 2 + length];
            if tcp && usize::from(candidate[5]) != length + 2 {
                return None;
            }
            match frame.parse_ok(candidate) {
                Err(ErrorKind::FrameBroken | ErrorKind::FrameCRCError) => None,
                _ if code != function => Some(Err(body[0])),
                _ => data.map_or(body == asked, |length| usize::from(body[0]) == length).then(|| Ok(body.to_vec())),
            }
        };
        let request = Request {
            bytes: &bytes,
            station: (!tcp).then_some(self.unit),
            reply_length: header + 2 + body_length + trailer,
            mirrored: matches!(function, 5 | 6),
            timeout: self.timeout,
        };
        if let Some(error) = silence {
            wire.send_unheard(&request).await;
            return Err(error);
        }
        let Answer { value, at } =
            wire.exchange(&request, |bytes| (0..bytes.len()).find_map(|at| reply_at(&bytes[at..]))).await?;
        let register = u32::from(frame.reg) + self.first_register;
        value.map(|value| Answer { value, at }).map_err(|code| DeviceError::Exception { register, code })
    }
}

/// Gives a coil write a value that the standard does not have, such as a timed relay's tenths of a second.
fn with_value(frame: &mut Vec<u8>, word: u16, framing: ModbusProto) {
    let rtu = framing == ModbusProto::Rtu;
    frame.truncate(frame.len() - if rtu { 4 } else { 2 });
    frame.extend(word.to_be_bytes());
    if rtu {
        frame.extend(crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(frame).to_le_bytes());
    }
}

fn data_length(bank: Bank, count: u16) -> usize {
    usize::from(if bank.holds_bits() { count.div_ceil(8) } else { 2 * count })
}
