//! Works out what is likely wrong with a device. It only ever reads.

use std::sync::Arc;
use std::time::Duration;

use protocols::{
    DeviceError, Endpoint, Instrument, LineSettings, OpenError, Parity, Poll, Profile, Wire,
};
use records::Quality;
use rig::{ChannelId, DeviceId, Polling, Rig, Sample};

use super::Finding;
use super::timing::{self, Timing};
use crate::Connector;
use crate::connector::open_wire;

const BAUD_RATES: [u32; 8] = [9600, 19_200, 38_400, 115_200, 57_600, 4800, 2400, 1200];
/// The wait for a reply while searching.
const SHORT_TIMEOUT: Duration = Duration::from_millis(80);

struct DeviceUnderTest<'a> {
    rig: &'a Rig,
    connector: &'a Arc<dyn Connector>,
    device: DeviceId,
    polling: &'a Polling,
}

pub(super) async fn examine(
    rig: &Rig,
    connector: &Arc<dyn Connector>,
    bus: &[(DeviceId, &Polling)],
) -> (Vec<Finding>, Vec<Timing>) {
    let mut findings = Vec::new();
    let mut timings = Vec::new();
    for &(device, polling) in bus {
        let tested = DeviceUnderTest {
            rig,
            connector,
            device,
            polling,
        };
        findings.extend(
            tested
                .examine(bus, &mut timings)
                .await
                .unwrap_or_else(|finding| vec![finding]),
        );
        let lacks_set_up =
            !polling.profile.dialogue.setup.is_empty() && !polling.profile.set_up_moves_nothing();
        if lacks_set_up
            && findings
                .iter()
                .any(|finding| finding.device == device && !finding.readable)
        {
            let text = "its set-up commands were not sent, since they may move an output; a run sends them";
            findings.push(tested.finding(None, None, text.to_owned()));
        }
        let inputs: Vec<usize> = rig
            .sensors_on(device)
            .map(|(_, sensor)| sensor.input)
            .collect();
        let mut doubts = polling.profile.unverified(&inputs);
        let watchdog = polling.watchdog.and(polling.profile.watchdog.as_ref());
        doubts.extend(
            watchdog
                .filter(|watchdog| !watchdog.verified)
                .map(|_| "the watchdog's settings".to_owned()),
        );
        if !doubts.is_empty() {
            findings.push(tested.finding(
                None,
                None,
                format!(
                    "unverified, so compare with your manual: {}",
                    doubts.join("; ")
                ),
            ));
        }
    }
    findings.extend(timing::share_bus(rig, &mut timings));
    (findings, timings)
}

/// What a flagged sample most likely means.
pub(super) fn flagged(rig: &Rig, sample: &Sample) -> Option<Finding> {
    let sensor = rig.sensors[sample.channel].as_ref()?;
    let raw = sample.raw?;
    let name = &rig.layout.channels[sample.channel].name;
    let read = format!("{raw:.3} {}", sensor.conversion.raw_unit);
    let text = match sample.quality {
        Quality::Fault if raw.is_nan() => format!("{name} is NaN, as a meter sends in a fault"),
        Quality::Fault if sensor.conversion.is_broken_wire(raw) => {
            format!("{name} reads {read}: a broken wire, or a sensor with no supply")
        }
        Quality::Fault => {
            format!("{name} reads {read}: a short circuit, or a sensor that signals a failure")
        }
        quality => format!(
            "{name} reads {read}, which is {}: check its unit and range",
            quality.name()
        ),
    };
    Some(Finding {
        device: sensor.device,
        channel: Some(sample.channel),
        fault: None,
        text,
        readable: true,
    })
}

impl DeviceUnderTest<'_> {
    fn finding(
        &self,
        channel: Option<ChannelId>,
        fault: Option<&'static str>,
        text: String,
    ) -> Finding {
        Finding {
            device: self.device,
            channel,
            fault,
            text: format!("{}: {text}", self.rig.devices[self.device].label()),
            readable: true,
        }
    }

    fn fatal(&self, fault: &'static str, text: impl ToString) -> Finding {
        Finding {
            readable: false,
            ..self.finding(None, Some(fault), text.to_string())
        }
    }

    /// Opens the port afresh, as `polling` says, and reads the device once.
    async fn contact(
        &self,
        polling: &Polling,
        instrument: &mut Instrument,
    ) -> Result<(Wire, Result<Poll, DeviceError>), OpenError> {
        let mut wire = open_wire(self.connector, polling).await?;
        let poll = async {
            instrument.verify(&mut wire).await?;
            if polling.profile.set_up_moves_nothing() {
                instrument.set_up(&mut wire).await?;
            }
            instrument.poll(&mut wire).await
        };
        let poll = poll.await;
        Ok((wire, poll))
    }

    async fn answers(&self, polling: Polling) -> bool {
        let contact = self
            .contact(&polling, &mut self.rig.instrument(self.device, &polling))
            .await;
        contact.is_ok_and(|(_, poll)| {
            !poll.is_err_and(|error| error.is_timeout() || matches!(error, DeviceError::Link(_)))
        })
    }

    async fn examine(
        &self,
        bus: &[(DeviceId, &Polling)],
        timings: &mut Vec<Timing>,
    ) -> Result<Vec<Finding>, Finding> {
        let mut instrument = self.rig.named_instrument(self.device, self.polling, false);
        let (mut wire, poll) =
            self.contact(self.polling, &mut instrument)
                .await
                .map_err(|error| match error {
                    OpenError::Busy(_) => self.fatal("port-in-use", error),
                    OpenError::Denied(_) => self.fatal("no-permission", error),
                    OpenError::NoProgram(_) => self.fatal("no-program", error),
                    _ => self.fatal("no-port", error),
                })?;
        let examined = async {
            let poll = poll?;
            let mismatches = if self.polling.checks_settings {
                instrument.mismatches(&mut wire).await?
            } else {
                Vec::new()
            };
            let measured =
                timing::measure(self.rig, self.device, &mut instrument, &mut wire).await?;
            Ok((poll, mismatches, measured))
        };
        let (poll, mismatches, (timing, notices)) = match examined.await {
            Ok(examined) => examined,
            Err(error @ DeviceError::Misconfigured(_)) => {
                return Err(self.fatal("wrong-setting", error));
            }
            Err(error @ DeviceError::Reported(_)) => return Err(self.fatal("refused", error)),
            Err(error) if error.is_refusal() => {
                return Err(
                    self.fatal("refused", format!("{error}; is the profile the right one?"))
                );
            }
            Err(error) if self.polling.program.is_some() => {
                return Err(self.fatal("no-reply", error));
            }
            Err(DeviceError::Mismatched { sent, expected })
                if !sent.contains(char::REPLACEMENT_CHARACTER) =>
            {
                return Err(self.fatal(
                    "wrong-reply",
                    format!("it sent {sent:?}, and its profile expects {expected:?}"),
                ));
            }
            Err(error) => {
                drop(wire);
                return Err(self.search(bus, &error).await);
            }
        };
        timings.push(timing);
        let faults = poll
            .fault
            .iter()
            .map(|fault| self.finding(None, Some("fault"), format!("it reports a fault: {fault}")));
        let settings = mismatches.iter().map(|mismatch| {
            let (channel, fault, text) = self.rig.explain(self.device, mismatch);
            self.finding(channel, Some(fault), text)
        });
        Ok(faults
            .chain(settings)
            .chain(
                notices
                    .into_iter()
                    .map(|notice| self.finding(None, None, notice)),
            )
            .collect())
    }

    /// Tries what other manners of speaking a silent device may need.
    async fn other_manners(&self, error: &DeviceError) -> Option<Finding> {
        const PAUSE: Duration = Duration::from_millis(250);
        let own = &*self.polling.profile;
        let traits = self.polling.profile.protocol.traits();
        let with = |change: &dyn Fn(&mut Profile)| {
            let mut profile = own.clone();
            change(&mut profile);
            Polling {
                profile: Arc::new(profile),
                ..self.polling.clone()
            }
        };
        let has_framings = traits.is_modbus
            && traits.needs_tcp.is_none()
            && matches!(self.polling.endpoint, Endpoint::Tcp(_));
        if has_framings
            && self
                .answers(with(&|profile| profile.rtu_over_tcp = !own.rtu_over_tcp))
                .await
        {
            let advice = match own.rtu_over_tcp {
                true => "it speaks Modbus TCP, and not RTU; remove framing",
                false => {
                    "it speaks Modbus RTU over TCP, as a serial server does; set framing = \"rtu\""
                }
            };
            return Some(self.fatal("wrong-framing", advice));
        }
        let mut enough = None;
        for pause in [PAUSE, PAUSE * 2 / 5, PAUSE / 5, PAUSE * 2 / 25]
            .into_iter()
            .filter(|pause| *pause > own.request_gap)
        {
            if !self
                .answers(with(&|profile| profile.request_gap = pause))
                .await
            {
                break;
            }
            enough = Some(pause.as_millis());
        }
        let advice = |pause| {
            format!("{error}, but it answers after a pause; set request_gap = \"{pause} ms\"")
        };
        enough.map(|pause| self.fatal("needs-pause", advice(pause)))
    }

    /// Looks for a silent device at other line settings and addresses.
    async fn search(&self, bus: &[(DeviceId, &Polling)], error: &DeviceError) -> Finding {
        let tested = Polling {
            timeout: (5 * self.polling.timeout).min(Duration::from_secs(2)),
            ..self.polling.clone()
        };
        if let Some(finding) = self.other_manners(error).await {
            return finding;
        }
        if self.answers(tested).await {
            return self.fatal(
                "slow",
                format!("{error}, but it answered when given longer; raise its timeout"),
            );
        }
        // Listening for lines that are sent unasked takes seconds at each setting.
        let is_slow =
            self.polling.profile.sends_unasked() || !self.polling.profile.startup.is_zero();
        if is_slow {
            return self.fatal(
                "no-reply",
                format!("{error}; check its power, its cable and its baud rate"),
            );
        }
        let quick = Polling {
            timeout: SHORT_TIMEOUT.max(2 * self.polling.profile.reply_delay),
            ..self.polling.clone()
        };
        if let Endpoint::Serial { port, line } = &quick.endpoint {
            let lines = BAUD_RATES.into_iter().flat_map(|baud| {
                [Parity::None, Parity::Even, Parity::Odd].map(|parity| LineSettings {
                    baud,
                    parity,
                    ..*line
                })
            });
            for other in lines.filter(|other| other != line) {
                if self
                    .answers(Polling {
                        endpoint: Endpoint::Serial {
                            port: port.clone(),
                            line: other,
                        },
                        ..quick.clone()
                    })
                    .await
                {
                    return self.fatal(
                        "wrong-baud",
                        format!("it answers at {other}; set baud and parity to match"),
                    );
                }
            }
        }
        let addressing = quick.profile.addressing();
        let likely = addressing.likely(quick.profile.address);
        for address in likely
            .into_iter()
            .filter(|address| bus.iter().all(|(_, known)| known.address != *address))
        {
            if self
                .answers(Polling {
                    address,
                    ..quick.clone()
                })
                .await
            {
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
                "{error}, and it does not answer at other usual settings; check its power, its address, and that A and B are not swapped"
            ),
        )
    }
}
