//! The ASCII protocol of Alicat's MC series of flow controllers.

use std::time::Duration;

use super::{Addressing, Driver, Exchange, Fields, Protocol, Traits, modbus};
use crate::instrument::Block;
use crate::wire::{Answer, Request};
use crate::{DeviceError, Wire};

const POLL_BYTES: usize = 56;
/// The flags that say that a field is over its range, in the fields' order.
const OVER_RANGE: [&str; 4] = ["POV", "TOV", "VOV", "MOV"];
/// The flags that leave readings and control as they are. Any other is a fault.
const HARMLESS: [&str; 5] = ["LCK", "OVR", "TMF", "COM", "GTA"];

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Alicat,
    name: "alicat",
    banks: &[],
    addressing: Addressing::Letter("an Alicat"),
    driver: |settings| Box::new(Client { id: char::from(settings.address), timeout: settings.timeout }),
    ..modbus::TRAITS
};

struct Client {
    id: char,
    timeout: Duration,
}

struct Frame {
    /// Each with the size of its last digit.
    numbers: Vec<(f64, f64)>,
    flags: Vec<String>,
}

impl Driver for Client {
    fn poll_bytes(&self, _: &[Block]) -> Vec<usize> {
        vec![POLL_BYTES]
    }

    fn read_fields<'a>(&'a self, wire: &'a mut Wire) -> Exchange<'a, Answer<Fields>> {
        Box::pin(self.poll(wire))
    }

    fn write_bytes(&self) -> Vec<usize> {
        vec![POLL_BYTES + 10]
    }

    fn set_field<'a>(&'a self, wire: &'a mut Wire, field: u16, value: f64) -> Exchange<'a, Option<f64>> {
        Box::pin(self.set(wire, field, value))
    }
}

impl Client {
    async fn poll(&self, wire: &mut Wire) -> Result<Answer<Fields>, DeviceError> {
        let Answer { value: Frame { numbers, flags }, at } = self.ask(wire, self.id.to_string()).await?;
        let over = |field: usize| OVER_RANGE.get(field).is_some_and(|flag| flags.iter().any(|set| set == flag));
        let fields = numbers
            .iter()
            .enumerate()
            .map(|(field, (value, _))| if over(field) { f64::INFINITY } else { *value })
            .collect();
        let fault =
            flags.iter().find(|flag| !OVER_RANGE.contains(&flag.as_str()) && !HARMLESS.contains(&flag.as_str()));
        Ok(Answer { value: (fields, fault.map(|flag| format!("flag {flag}"))), at })
    }

    /// How closely `field` of a reply shows a setpoint, if the controller took this one.
    async fn set(&self, wire: &mut Wire, field: u16, value: f64) -> Result<Option<f64>, DeviceError> {
        // Digits straight after the letter would be a setpoint on another scale, so the S always comes first.
        let frame = self.ask(wire, format!("{}S{value:.4}", self.id)).await?.value;
        let held = frame.flags.iter().any(|flag| flag == "HLD");
        let shown = frame.numbers.get(usize::from(field)).filter(|_| !held);
        Ok(shown
            .and_then(|(taken, digit)| Some(digit.max(1e-3 * value)).filter(|within| (taken - value).abs() <= *within)))
    }

    async fn ask(&self, wire: &mut Wire, command: String) -> Result<Answer<Frame>, DeviceError> {
        let bytes = format!("{command}\r");
        let reply_in = |line: &[u8]| {
            let text = str::from_utf8(&line[line.iter().position(u8::is_ascii_graphic)?..]).ok()?.strip_suffix('\r')?;
            if text == "?" { Some(None) } else { self.frame(text).map(Some) }
        };
        // Not an echo to look for: a frame for the gas "A" or "CH4-A" would end just like the request.
        let request = Request {
            bytes: bytes.as_bytes(),
            station: Some(self.id as u8),
            reply_length: POLL_BYTES,
            mirrored: true,
            timeout: self.timeout,
        };
        let Answer { value, at } =
            wire.exchange(&request, |bytes| bytes.split_inclusive(|byte| *byte == b'\r').find_map(reply_in)).await?;
        value.map(|value| Answer { value, at }).ok_or(DeviceError::Refused(command))
    }

    /// The letter, at least four numbers, the gas, and any flags. With no checksum, its shape is all there is to check.
    fn frame(&self, text: &str) -> Option<Frame> {
        let mut words = text.split(' ').filter(|word| !word.is_empty()).peekable();
        words.next().filter(|id| id.chars().eq([self.id]))?;
        let mut numbers = Vec::new();
        while let Some(word) = words.next_if(|word| word.starts_with(|c: char| c.is_ascii_digit() || "+-".contains(c)))
        {
            let decimals = word.split_once('.').map_or(0, |(_, decimals)| decimals.len());
            numbers.push((
                word.parse().ok().filter(|_| !word.contains(char::is_alphabetic))?,
                0.1f64.powi(decimals as i32),
            ));
        }
        words.next().filter(|gas| gas.starts_with(|c: char| c.is_ascii_alphabetic()) && !gas.contains('.'))?;
        let flags: Vec<String> = words.map(str::to_owned).collect();
        let well_formed = numbers.len() >= 4
            && flags.iter().all(|flag| flag.len() == 3 && flag.starts_with(|c: char| c.is_ascii_uppercase()));
        well_formed.then_some(Frame { numbers, flags })
    }
}
