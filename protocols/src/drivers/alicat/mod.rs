//! The ASCII protocol of Alicat's MC series of flow controllers.

mod columns;

use std::time::Duration;

use columns::Columns;
use physics::Unit;

use super::{Addressing, Driver, Exchange, Fields, Protocol, Taken, Traits, modbus};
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
    addressing: Addressing::Letter("an Alicat"),
    driver: |settings| {
        Box::new(Client {
            id: char::from(settings.address),
            timeout: settings.timeout,
            ..Client::default()
        })
    },
    ..modbus::TEXT_TRAITS
};

#[derive(Default)]
struct Client {
    id: char,
    timeout: Duration,
    has_output: bool,
    columns: Option<Columns>,
    /// The code of what its setpoint controls.
    controlled: Option<u16>,
    /// The commands that it has answered, and those that its firmware lacks.
    known: Vec<&'static str>,
    lacking: Vec<&'static str>,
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

    fn use_outputs(&mut self, outputs: &[crate::OutputUse], _: Option<f64>) {
        self.has_output = !outputs.is_empty();
    }

    fn read_fields<'a>(&'a mut self, wire: &'a mut Wire, _: &'a [Block]) -> Exchange<'a, Fields> {
        Box::pin(self.poll(wire))
    }

    fn write_bytes(&self) -> Vec<usize> {
        vec![POLL_BYTES + 10]
    }

    fn set_field<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        field: u16,
        value: f64,
    ) -> Exchange<'a, Option<Taken>> {
        Box::pin(self.set(wire, usize::from(field), value))
    }

    fn verify<'a>(&'a mut self, wire: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(async {
            self.poll(wire).await?;
            self.columns = self
                .inquire(
                    wire,
                    "??D*",
                    "list the columns",
                    columns::LENGTH,
                    Columns::find,
                )
                .await?;
            let register = |text: &str| {
                text.split_once("122 =")?
                    .1
                    .split_once('\r')?
                    .0
                    .trim()
                    .parse()
                    .ok()
            };
            if self.has_output {
                self.controlled = self
                    .inquire(wire, "R122", "ask what it controls", 16, register)
                    .await?;
            }
            Ok(())
        })
    }

    fn unit<'a>(&'a mut self, _: &'a mut Wire, field: u16) -> Exchange<'a, Option<Unit>> {
        Box::pin(async move {
            Ok(self
                .columns
                .as_ref()
                .and_then(|columns| columns.unit(field)))
        })
    }

    fn output_mismatch(&self, field: u16, unit: &Unit) -> Option<String> {
        columns::setpoint_mismatch(self.columns.as_ref(), self.controlled, field, unit)
    }
}

impl Client {
    async fn poll(&self, wire: &mut Wire) -> Result<Fields, DeviceError> {
        let Answer {
            value: Frame { numbers, flags },
            at,
        } = self.ask(wire, self.id.to_string(), "poll").await?;
        let over = |field: usize| {
            OVER_RANGE
                .get(field)
                .is_some_and(|flag| flags.iter().any(|set| set == flag))
        };
        let fields = numbers
            .iter()
            .enumerate()
            .map(|(field, (value, _))| if over(field) { f64::INFINITY } else { *value })
            .collect();
        let fault = flags.iter().find(|flag| {
            !OVER_RANGE.contains(&flag.as_str()) && !HARMLESS.contains(&flag.as_str())
        });
        let unchecked = match (&self.columns, self.controlled) {
            (None, None) if self.has_output => {
                Some("its units, or whether it controls flow or pressure")
            }
            (None, _) => Some("its units"),
            _ => None,
        };
        let notice = unchecked
            .filter(|_| !self.lacking.is_empty())
            .map(|what| format!("it does not tell {what}; check that at its display"));
        Ok(Fields {
            fault: fault.map(|flag| format!("flag {flag}")),
            notice,
            ..Fields::of(Answer { value: fields, at })
        })
    }

    async fn set(
        &mut self,
        wire: &mut Wire,
        field: usize,
        value: f64,
    ) -> Result<Option<Taken>, DeviceError> {
        /// Long enough for a slow ramp to change the last digit.
        const RAMP_SHOWS: Duration = Duration::from_millis(300);
        let shown_in = |frame: Frame| {
            frame
                .numbers
                .get(field)
                .copied()
                .filter(|_| frame.flags.iter().all(|flag| flag != "HLD"))
        };
        // Digits straight after the letter would be a setpoint on another scale, so the S always comes first.
        let frame = self
            .ask(wire, format!("{}S{value:.4}", self.id), "set the setpoint")
            .await?
            .value;
        let Some((shown, digit)) = shown_in(frame) else {
            return Ok(None);
        };
        let taken = Taken {
            shown,
            tolerance: digit.max(1e-3 * value),
        };
        let distance = |shown: f64| (shown - value).abs();
        if distance(shown) <= taken.tolerance {
            return Ok(Some(taken));
        }
        // With its ramp on, the frame shows the setpoint on its way. Newer firmware tells where that ends.
        let id = self.id.to_string();
        let target_in = |text: &str| {
            text.split_inclusive('\r').find_map(|line| {
                match line
                    .strip_suffix('\r')?
                    .split_whitespace()
                    .collect::<Vec<_>>()[..]
                {
                    [own, _, target, code, _] if own == id && code.parse::<u16>().is_ok() => {
                        target.parse::<f64>().ok()
                    }
                    _ => None,
                }
            })
        };
        if let Some(target) = self
            .inquire(wire, "LS", "ask where the setpoint is going", 32, target_in)
            .await?
        {
            return Ok((distance(target) <= taken.tolerance).then_some(taken));
        }
        tokio::time::sleep(RAMP_SHOWS).await;
        let later = shown_in(self.ask(wire, id.clone(), "poll").await?.value);
        Ok(later
            .filter(|(later, _)| distance(*later) < distance(shown))
            .map(|(shown, _)| Taken { shown, ..taken }))
    }

    /// Asks what some firmware refuses or does not answer at all. That is taken as so once it has happened twice.
    async fn inquire<T>(
        &mut self,
        wire: &mut Wire,
        command: &'static str,
        meaning: &str,
        reply_length: usize,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, DeviceError> {
        let bytes = format!("{}{command}\r", self.id);
        let request = Request {
            station: Some(self.id as u8),
            ..Request::line(&bytes, meaning, reply_length, self.timeout)
        };
        let find = |bytes: &[u8]| {
            let text = String::from_utf8_lossy(bytes);
            let is_refused = text
                .split_inclusive('\r')
                .any(|line| line.trim_start() == "?\r");
            if is_refused {
                Some(None)
            } else {
                read(&text).map(Some)
            }
        };
        if self.lacking.contains(&command) {
            return Ok(None);
        }
        for _ in 0..2 {
            match wire
                .exchange(&request, find)
                .await
                .map(|answer| answer.value)
            {
                Ok(Some(value)) => {
                    self.known
                        .extend((!self.known.contains(&command)).then_some(command));
                    if reply_length > POLL_BYTES {
                        // A list goes on after what is wanted of it, and nothing marks its end.
                        wire.wait_for_quiet(reply_length).await?;
                    }
                    return Ok(Some(value));
                }
                Ok(None) if self.known.contains(&command) => {
                    return Err(DeviceError::Refused(bytes.trim().to_owned()));
                }
                Err(error) if self.known.contains(&command) || !error.is_timeout() => {
                    return Err(error);
                }
                _ => drop(self.poll(wire).await?),
            }
        }
        self.lacking.push(command);
        Ok(None)
    }

    async fn ask(
        &self,
        wire: &mut Wire,
        command: String,
        meaning: &str,
    ) -> Result<Answer<Frame>, DeviceError> {
        let bytes = format!("{command}\r");
        let reply_in = |line: &[u8]| {
            let text = str::from_utf8(&line[line.iter().position(u8::is_ascii_graphic)?..])
                .ok()?
                .strip_suffix('\r')?;
            if text == "?" {
                Some(None)
            } else {
                self.frame(text).map(Some)
            }
        };
        // Not an echo to look for: a frame for the gas "A" or "CH4-A" would end just like the request.
        let request = Request {
            station: Some(self.id as u8),
            ..Request::line(&bytes, meaning, POLL_BYTES, self.timeout)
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

    /// The letter, at least four numbers, the gas, and any flags. With no checksum, its shape is all there is to check.
    fn frame(&self, text: &str) -> Option<Frame> {
        let mut words = text.split(' ').filter(|word| !word.is_empty()).peekable();
        words.next().filter(|id| id.chars().eq([self.id]))?;
        let mut numbers = Vec::new();
        while let Some(word) =
            words.next_if(|word| word.starts_with(|c: char| c.is_ascii_digit() || "+-".contains(c)))
        {
            let decimals = word
                .split_once('.')
                .map_or(0, |(_, decimals)| decimals.len());
            numbers.push((
                word.parse()
                    .ok()
                    .filter(|_| !word.contains(char::is_alphabetic))?,
                0.1f64.powi(decimals as i32),
            ));
        }
        words.next().filter(|gas| {
            gas.starts_with(|c: char| c.is_ascii_alphabetic()) && !gas.contains('.')
        })?;
        let flags: Vec<String> = words.map(str::to_owned).collect();
        let well_formed = numbers.len() >= 4
            && flags
                .iter()
                .all(|flag| flag.len() == 3 && flag.starts_with(|c: char| c.is_ascii_uppercase()));
        well_formed.then_some(Frame { numbers, flags })
    }
}
