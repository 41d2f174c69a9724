//! Works out what is likely wrong with a device. It only ever reads.

use std::time::Duration;

use protocols::{ByteOrder, DeviceError, Encoding, Endpoint, Instrument, LineSettings, OpenError, Parity, Poll, Wire};

use super::Finding;
use crate::{Connector, Polling, Quality, Rig, Sample};

const BAUD_RATES: [u32; 8] = [9600, 19_200, 38_400, 115_200, 57_600, 4800, 2400, 1200];
/// The wait for a reply while searching.
const SHORT_TIMEOUT: Duration = Duration::from_millis(80);

struct DeviceUnderTest<'a> {
    rig: &'a Rig,
    connector: &'a dyn Connector,
    device: usize,
    polling: &'a Polling,
}

pub(super) async fn examine(rig: &Rig, connector: &dyn Connector, bus: &[(usize, &Polling)]) -> Vec<Finding> {
    let mut findings = Vec::new();
    for &(device, polling) in bus {
        let tested = DeviceUnderTest { rig, connector, device, polling };
        findings.extend(tested.examine(bus).await.unwrap_or_else(|finding| vec![finding]));
        let inputs: Vec<usize> = rig.sensors_on(device).map(|(_, sensor)| sensor.input).collect();
        let mut doubts = polling.profile.unverified(&inputs);
        let watchdog = polling.watchdog.and(polling.profile.watchdog.as_ref());
        doubts.extend(watchdog.filter(|watchdog| !watchdog.verified).map(|_| "the watchdog's settings".to_owned()));
        if !doubts.is_empty() {
            findings.push(tested.finding(
                None,
                None,
                format!("unverified, so compare with your manual: {}", doubts.join("; ")),
            ));
        }
    }
    findings
}

/// What a flagged sample most likely means.
pub(super) fn flagged(rig: &Rig, sample: &Sample) -> Option<Finding> {
    let (sensor, raw) = (rig.sensors[sample.channel].as_ref()?, sample.raw?);
    let (name, read) = (&rig.layout.channels[sample.channel].name, format!("{raw:.3} {}", sensor.conversion.raw_unit));
    let text = match sample.quality {
        Quality::Fault if raw.is_nan() => format!("{name} is NaN, as a meter sends in a fault"),
        Quality::Fault if sensor.conversion.is_broken_wire(raw) => {
            format!("{name} reads {read}: a broken wire, or a sensor with no supply")
        }
        Quality::Fault => format!("{name} reads {read}: a short circuit, or a sensor that signals a failure"),
        quality => format!("{name} reads {read}, which is {}: check its unit and range", quality.name()),
    };
    Some(Finding { device: sensor.device, channel: Some(sample.channel), fault: None, text, readable: true })
}

impl DeviceUnderTest<'_> {
    fn finding(&self, channel: Option<usize>, fault: Option<&'static str>, text: String) -> Finding {
        Finding {
            device: self.device,
            channel,
            fault,
            text: format!("{}: {text}", self.rig.devices[self.device].label()),
            readable: true,
        }
    }

    fn fatal(&self, fault: &'static str, text: impl ToString) -> Finding {
        Finding { readable: false, ..self.finding(None, Some(fault), text.to_string()) }
    }

    /// Opens the port afresh, as `polling` says, and reads the device once.
    async fn contact(&self, polling: &Polling) -> Result<(Instrument, Wire, Result<Poll, DeviceError>), OpenError> {
        let mut wire = Wire::new(self.connector.link(&polling.endpoint).await?, polling.endpoint.clone());
        let mut instrument = self.rig.instrument(crate::Id::at(self.device), polling);
        let poll = match instrument.verify(&mut wire).await {
            Ok(()) => instrument.poll(&mut wire).await,
            Err(error) => Err(error),
        };
        Ok((instrument, wire, poll))
    }

    async fn answers(&self, polling: Polling) -> bool {
        let contact = self.contact(&polling).await;
        contact.is_ok_and(|(_, _, poll)| {
            !matches!(poll, Err(DeviceError::Silent(_) | DeviceError::Garbled(_) | DeviceError::Link(_)))
        })
    }

    async fn examine(&self, bus: &[(usize, &Polling)]) -> Result<Vec<Finding>, Finding> {
        let (mut instrument, mut wire, poll) = self.contact(self.polling).await.map_err(|error| match error {
            OpenError::Busy(_) => self.fatal("port-in-use", error),
            OpenError::Denied(_) => self.fatal("no-permission", error),
            _ => self.fatal("no-port", error),
        })?;
        let poll = match poll {
            Ok(poll) => poll,
            Err(error @ DeviceError::Misconfigured(_)) => return Err(self.fatal("wrong-setting", error)),
            Err(error) if error.is_refusal() => {
                return Err(self.fatal("refused", format!("{error}; is the profile the right one?")));
            }
            Err(error) => {
                drop(wire);
                return Err(self.search(bus, &error).await);
            }
        };
        let mut findings = Vec::from_iter(
            poll.fault.iter().map(|fault| self.finding(None, Some("fault"), format!("it reports a fault: {fault}"))),
        );
        findings.extend(self.byte_order(&mut instrument, &mut wire, poll).await);
        for (channel, sensor) in self.rig.sensors_on(self.device) {
            let (name, ours) = (&self.rig.layout.channels[channel].name, &sensor.conversion.raw_unit);
            let differs = |theirs: &physics::Unit| {
                theirs.dimension() != ours.dimension() || (ours.express(theirs.to_si(1.0)) - 1.0).abs() > 1e-9
            };
            if let Some(theirs) = instrument.unit_of(&mut wire, sensor.input).await.filter(differs) {
                findings.push(self.finding(
                    Some(channel),
                    Some("wrong-unit"),
                    format!("it says that {name} is in {theirs}, and the rig file says {ours}"),
                ));
            }
        }
        Ok(findings)
    }

    /// Looks for a silent device at other line settings and addresses.
    async fn search(&self, bus: &[(usize, &Polling)], error: &DeviceError) -> Finding {
        let tested =
            Polling { timeout: (5 * self.polling.timeout).min(Duration::from_secs(2)), ..self.polling.clone() };
        if self.answers(tested).await {
            return self.fatal("slow", format!("{error}, but it answered when given longer; raise its timeout"));
        }
        let quick = Polling { timeout: SHORT_TIMEOUT, ..self.polling.clone() };
        if let Endpoint::Serial { port, line } = &quick.endpoint {
            let lines = BAUD_RATES.into_iter().flat_map(|baud| {
                [Parity::None, Parity::Even, Parity::Odd].map(|parity| LineSettings { baud, parity, ..*line })
            });
            for other in lines.filter(|other| other != line) {
                if self
                    .answers(Polling {
                        endpoint: Endpoint::Serial { port: port.clone(), line: other },
                        ..quick.clone()
                    })
                    .await
                {
                    return self.fatal("wrong-baud", format!("it answers at {other}; set baud and parity to match"));
                }
            }
        }
        let addressing = &quick.profile.protocol.traits().addressing;
        let likely = addressing.likely(quick.profile.address);
        for address in likely.into_iter().filter(|address| bus.iter().all(|(_, known)| known.address != *address)) {
            if self.answers(Polling { address, ..quick.clone() }).await {
                let shown = addressing.show(address).unwrap_or_default();
                return self.fatal(
                    "wrong-address",
                    format!("{error}, but a device that the rig file does not name answers at address {shown}"),
                );
            }
        }
        self.fatal(
            "no-reply",
            format!(
                "{error}, nor at other usual settings; check its power, its address, and that A and B are not swapped"
            ),
        )
    }

    /// Asks the instrument for its byte order or, failing that, sees which order makes sense of its floats.
    async fn byte_order(&self, instrument: &mut Instrument, wire: &mut Wire, first: Poll) -> Option<Finding> {
        let profile = &self.polling.profile;
        let mut polls = vec![first];
        for _ in 0..5 {
            polls.extend(instrument.poll(wire).await);
        }
        // Read in the wrong order, a float's noisy low bits land in its exponent, or its size is absurd.
        let nonsense = |order: ByteOrder| {
            let floats = profile
                .inputs
                .iter()
                .enumerate()
                .filter(|(_, input)| input.register.encoding == Encoding::F32 && !profile.protocol.is_text());
            let of_input = |(index, input): (usize, &protocols::Input)| {
                let values = polls
                    .iter()
                    .flat_map(|poll| &poll.readings)
                    .filter(|reading| reading.input == index && reading.value != 0.0);
                let reread = values.filter_map(|reading| {
                    Some(input.register.decode(&input.register.encode(reading.value, profile.byte_order)?, order))
                });
                let sizes: Vec<f64> = reread.map(|value| value.abs().log10()).collect();
                sizes.iter().any(|size| !(-9.0..9.0).contains(size))
                    || sizes.windows(2).any(|pair| (pair[0] - pair[1]).abs() > 4.0)
            };
            floats.filter(|float| of_input(*float)).count()
        };
        let sensible =
            || ByteOrder::NAMES.into_iter().find(|(_, order)| nonsense(*order) == 0).map(|(name, _)| name.to_owned());
        let told = match &profile.byte_order_setting {
            Some(setting) if setting.verified => instrument.setting(wire, setting).await,
            _ => None,
        };
        let told =
            told.filter(|told| ByteOrder::NAMES.iter().any(|(name, order)| name == told && nonsense(*order) == 0));
        let order = told.or_else(|| if nonsense(profile.byte_order) > 0 { sensible() } else { None })?;
        let text = format!(
            "its numbers make sense in the byte order {order}, not {}; set byte_order = \"{order}\"",
            profile.byte_order.name()
        );
        (order != profile.byte_order.name()).then(|| self.finding(None, Some("wrong-byte-order"), text))
    }
}
