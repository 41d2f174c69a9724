//! Siemens USS, with four parameter words and two process words, presented as registers.

use std::time::Duration;

use super::{Addressing, Driver, Exchange, Protocol, Traits, modbus};
use crate::instrument::Block;
use crate::wire::{Answer, Request};
use crate::{Bank, DeviceError, Wire};

/// STX, length, address, six words and the check byte.
const TELEGRAM: usize = 16;
/// A drive may answer a parameter task only in a later telegram.
const ASKS: usize = 5;

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Uss,
    name: "uss",
    // The holding table is the process data sent, and the input table is that received.
    banks: &[
        ("holding", Bank::Holding),
        ("input", Bank::Input),
        ("parameter", Bank::Parameter),
    ],
    registers: 2,
    is_modbus: false,
    addressing: Addressing::Number {
        serial: 0..=31,
        tcp: 0..=31,
    },
    driver: |settings| {
        Box::new(Client {
            node: settings.address,
            timeout: settings.timeout,
            process: [0; 2],
        })
    },
    ..modbus::TRAITS
};

struct Client {
    node: u8,
    timeout: Duration,
    /// Every telegram carries the control word and the setpoint. Until they are first written they
    /// are zero, which lacks the bus-control bit, so that only reading moves nothing.
    process: [u16; 2],
}

impl Driver for Client {
    fn poll_bytes(&self, blocks: &[Block]) -> Vec<usize> {
        vec![2 * TELEGRAM; blocks.len()]
    }

    fn write_bytes(&self) -> Vec<usize> {
        vec![2 * TELEGRAM]
    }

    /// A drive cannot tell its setpoint back. Its feedback shows what it does.
    fn shows_output(&self, _: usize) -> bool {
        false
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
        Box::pin(self.write(wire, bank, address, words))
    }
}

impl Client {
    async fn read(
        &mut self,
        wire: &mut Wire,
        bank: Bank,
        address: u16,
        count: u16,
    ) -> Result<Answer<Vec<u16>>, DeviceError> {
        let (from, count) = (usize::from(address), usize::from(count));
        let Answer { value: words, at } = match bank {
            Bank::Parameter => self.parameter(wire, 1, address, [0; 2]).await?,
            _ => self.telegram(wire, [0; 4]).await?,
        };
        let value = match bank {
            Bank::Parameter => &words[4 - count..4],
            Bank::Input => &words[4 + from..][..count],
            // The drive cannot tell its setpoint back; that it answered shows that it has it.
            _ => &self.process[from..][..count],
        };
        Ok(Answer {
            value: value.to_vec(),
            at,
        })
    }

    async fn write(
        &mut self,
        wire: &mut Wire,
        bank: Bank,
        address: u16,
        words: &[u16],
    ) -> Result<(), DeviceError> {
        // Tasks 2 and 3 write to RAM only, which spares the drive's EEPROM.
        match (bank, words) {
            (Bank::Parameter, [high, low]) => self.parameter(wire, 3, address, [*high, *low]).await,
            (Bank::Parameter, _) => self.parameter(wire, 2, address, [0, words[0]]).await,
            _ => {
                self.process[usize::from(address)..][..words.len()].copy_from_slice(words);
                self.telegram(wire, [0; 4]).await
            }
        }
        .map(drop)
    }

    async fn parameter(
        &self,
        wire: &mut Wire,
        task: u16,
        number: u16,
        value: [u16; 2],
    ) -> Result<Answer<[u16; 6]>, DeviceError> {
        let (low, page) = if number < 2000 {
            (number, 0)
        } else {
            (number - 2000, 0x8000)
        };
        for _ in 0..ASKS {
            let answer = self
                .telegram(wire, [task << 12 | low, page, value[0], value[1]])
                .await?;
            match answer.value[0] >> 12 {
                _ if answer.value[0] & 0x7FF != low || answer.value[1] != page => {}
                1 | 2 | 4 | 5 => return Ok(answer),
                7 | 8 => break,
                _ => {}
            }
        }
        Err(DeviceError::Refused(format!("for parameter P{number:04}")))
    }

    async fn telegram(
        &self,
        wire: &mut Wire,
        parameter: [u16; 4],
    ) -> Result<Answer<[u16; 6]>, DeviceError> {
        let check = |bytes: &[u8]| bytes.iter().fold(0, |sum, byte| sum ^ byte);
        let head = [2, TELEGRAM as u8 - 2, self.node];
        let mut bytes = head.to_vec();
        bytes.extend(
            parameter
                .iter()
                .chain(&self.process)
                .flat_map(|word| word.to_be_bytes()),
        );
        bytes.push(check(&bytes));
        let request = Request {
            bytes: &bytes,
            meaning: &in_words(parameter, self.process, ["control word", "setpoint"]),
            is_secret: false,
            station: Some(self.node),
            reply_length: TELEGRAM,
            mirrored: false,
            timeout: self.timeout,
        };
        let find = |received: &[u8]| {
            let reply = received
                .windows(TELEGRAM)
                .find(|reply| reply.starts_with(&head) && check(reply) == 0)?;
            Some(std::array::from_fn(|word| {
                u16::from_be_bytes([reply[3 + 2 * word], reply[4 + 2 * word]])
            }))
        };
        let explain = |&[task, index, high, low, status, actual]: &[u16; 6]| {
            in_words(
                [task, index, high, low],
                [status, actual],
                ["status word", "actual value"],
            )
        };
        wire.explained_exchange(&request, find, explain).await
    }
}

fn in_words([task, index, high, low]: [u16; 4], process: [u16; 2], names: [&str; 2]) -> String {
    let number = (task & 0x7FF) + if index & 0x8000 == 0 { 0 } else { 2000 };
    let parameter = format!(
        ", code {} for P{number:04} with {}",
        task >> 12,
        u32::from(high) << 16 | u32::from(low)
    );
    format!(
        "{} {:04X}, {} {:04X}{}",
        names[0],
        process[0],
        names[1],
        process[1],
        if task == 0 { "" } else { &parameter }
    )
}
