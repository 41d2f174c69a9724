//! An instrument's settings: checking them, setting them up, and arming its watchdog.

use physics::Unit;

use super::{Instrument, Operation};
use crate::profile::Variable;
use crate::{CodedSetting, DeviceError, Route, SampleStream, Wire, Write};

impl Instrument {
    /// Checks the settings that the readings depend on. It changes none.
    pub async fn verify(&mut self, wire: &mut Wire) -> Result<(), DeviceError> {
        self.traced(wire, Operation::Verify, async |this, wire| {
            this.driver.verify(wire).await?;
            if !this.profile.protocol.is_text() {
                this.check_expectations(wire).await?;
            }
            this.set_up_scan(wire, false).await
        })
        .await
    }

    async fn check_expectations(&mut self, wire: &mut Wire) -> Result<(), DeviceError> {
        let profile = self.profile.clone();
        let inputs = self.inputs.iter().map(|input| &profile.inputs[input.0]);
        let of_inputs =
            inputs.filter_map(|input| Some((format!("{}: ", input.name), input.expect.as_ref()?)));
        let expectations: Vec<_> = profile
            .expect
            .iter()
            .map(|expect| (String::new(), expect))
            .chain(of_inputs)
            .collect();
        for (subject, expect) in expectations {
            match self.read(wire, &expect.register).await {
                Ok(found) if !expect.values.contains(&found) => {
                    return Err(DeviceError::Misconfigured(format!(
                        "{subject}{} (the setting reads {found})",
                        expect.otherwise
                    )));
                }
                Err(error) if expect.verified || !error.is_refusal() => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    /// Writes the profile's set-up.
    pub async fn set_up(&mut self, wire: &mut Wire) -> Result<(), DeviceError> {
        self.traced(wire, Operation::SetUp, async |this, wire| {
            for write in &this.profile.clone().setup {
                // Settings live in memory that wears, so one that is right already is left alone.
                if this.read(wire, &write.register).await? != write.value {
                    this.send(wire, *write).await?;
                }
            }
            this.driver.set_up(wire).await?;
            this.set_up_scan(wire, true).await
        })
        .await
    }

    /// Makes the instrument put `outputs`, by index, at their safe values after `seconds` of silence.
    pub async fn arm_watchdog(
        &mut self,
        wire: &mut Wire,
        seconds: f64,
        outputs: &[(usize, f64)],
    ) -> Result<(), DeviceError> {
        /// FIO, EIO, CIO and MIO on a LabJack.
        const ALL_LINES: u32 = (1 << 23) - 1;
        let profile = self.profile.clone();
        let Some((last, first)) = profile
            .watchdog
            .as_ref()
            .and_then(|watchdog| watchdog.arm.split_last())
        else {
            return Ok(());
        };
        let line = |output: usize| {
            profile.outputs[output]
                .read_back
                .and_then(|register| register.bit)
                .map_or(0, |bit| 1u32 << bit)
        };
        let used = outputs
            .iter()
            .fold(0, |mask, (output, _)| mask | line(*output));
        let high = outputs
            .iter()
            .filter(|(_, safe)| *safe != 0.0)
            .fold(0, |mask, (output, _)| mask | line(*output));
        // The line of an inverted switch is off as an input.
        let released = self
            .usage
            .outputs
            .iter()
            .filter(|output| output.is_inverted)
            .fold(0, |mask, output| mask | line(output.index));
        let own = outputs.iter().flat_map(|(output, safe)| {
            profile.outputs[*output]
                .watchdog
                .iter()
                .map(move |write| (write, *safe))
        });
        let filled = |(write, safe): (&Write, f64)| {
            let value = match write.variable {
                None => write.value,
                Some(Variable::Seconds) => seconds,
                Some(Variable::Milliseconds) => seconds * 1e3,
                Some(Variable::Safe) => safe,
                Some(Variable::UsedLines) => (used & !(released & high)).into(),
                Some(Variable::SafeLines) => high.into(),
                Some(Variable::OtherLines) => (ALL_LINES & !used).into(),
            };
            Write::of(write.register, value)
        };
        let writes: Vec<Write> = first
            .iter()
            .map(|write| (write, 0.0))
            .chain(own)
            .chain([(last, 0.0)])
            .map(filled)
            .collect();
        let operation = Operation::ArmWatchdog {
            seconds,
            safe: outputs.to_vec(),
        };
        self.traced(wire, operation, async |this, wire| {
            this.send_all(wire, &writes).await
        })
        .await
    }

    pub async fn disarm_watchdog(&mut self, wire: &mut Wire) -> Result<(), DeviceError> {
        let profile = self.profile.clone();
        let writes = profile
            .watchdog
            .as_ref()
            .map_or(&[][..], |watchdog| &watchdog.disarm);
        self.traced(wire, Operation::DisarmWatchdog, async |this, wire| {
            this.send_all(wire, writes).await
        })
        .await
    }

    /// Starts a stream of `inputs`, by index, on its own port, or stops it if there are none.
    pub async fn stream(
        &mut self,
        wire: &mut Wire,
        rate: f64,
        inputs: &[usize],
    ) -> Result<(), DeviceError> {
        self.switch_stream(wire, rate, inputs).await.map(drop)
    }

    /// Starts or stops a stream, and gives the stream if that comes over the bus.
    pub async fn switch_stream(
        &mut self,
        wire: &mut Wire,
        rate: f64,
        inputs: &[usize],
    ) -> Result<Option<SampleStream>, DeviceError> {
        self.traced(
            wire,
            Operation::Stream {
                rate,
                inputs: inputs.to_vec(),
            },
            async |this, wire| match this
                .profile
                .protocol
                .traits()
                .streaming
                .as_ref()
                .map(|streaming| &streaming.route)
            {
                Some(Route::Bus) => this.driver.start_stream(wire, rate, inputs).await.map(Some),
                _ => this.write_stream(wire, rate, inputs).await.map(|()| None),
            },
        )
        .await
    }

    async fn write_stream(
        &mut self,
        wire: &mut Wire,
        rate: f64,
        inputs: &[usize],
    ) -> Result<(), DeviceError> {
        let addresses: Vec<u16> = inputs
            .iter()
            .map(|input| self.profile.inputs[*input].register.address)
            .collect();
        let no_stream = || {
            DeviceError::Misconfigured(
                "its protocol has no stream that a command starts".to_owned(),
            )
        };
        let (stop, start) = self
            .driver
            .stream_writes(rate, &addresses)
            .ok_or_else(no_stream)?;
        // Stopping a stream that is not running is refused, which is as good.
        match self.send(wire, stop).await {
            Err(error) if !error.is_refusal() => Err(error),
            _ => self.send_all(wire, &start).await,
        }
    }

    /// The name that a setting's code stands for. `None` if the instrument refuses it or the code is not known.
    pub async fn setting(&mut self, wire: &mut Wire, setting: &CodedSetting) -> Option<String> {
        setting
            .name_of(self.read(wire, &setting.register).await.ok()?)
            .map(str::to_owned)
    }

    /// The unit that the instrument says an input is in, if it can say.
    pub async fn unit_of(&mut self, wire: &mut Wire, input: usize) -> Option<Unit> {
        match self
            .driver
            .unit(wire, self.profile.inputs[input].register.address)
            .await
            .ok()?
        {
            Some(unit) => Some(unit),
            None => self
                .setting(wire, &self.profile.inputs[input].unit_setting.clone()?)
                .await?
                .parse()
                .ok(),
        }
    }
}
