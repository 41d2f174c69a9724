//! Whether an instrument is set to the units and the byte order that its readings are taken to be in.

use std::fmt;

use physics::Unit;
use strum::VariantArray;

use super::{Instrument, Operation, Poll};
use crate::{ByteOrder, CodedSetting, DeviceError, Wire};

#[derive(Debug, Clone, PartialEq)]
pub enum Mismatch {
    /// The words name the unit that the instrument sends.
    Unit {
        input: usize,
        theirs: String,
    },
    /// The words say why an output cannot be set in its unit.
    Output {
        output: usize,
        cause: String,
    },
    ByteOrder(ByteOrder),
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unit { input, theirs } => write!(f, "input {input} is in {theirs}"),
            Self::Output { output, cause } => write!(f, "output {output}: {cause}"),
            Self::ByteOrder(order) => write!(f, "its byte order is {}", order.name()),
        }
    }
}

impl Instrument {
    /// Asks the instrument for its settings, and changes none. Call [`Self::verify`] first.
    pub async fn mismatches(&mut self, wire: &mut Wire) -> Result<Vec<Mismatch>, DeviceError> {
        self.traced(wire, Operation::CompareSettings, async |this, wire| {
            this.unchecked.clear();
            let mut found =
                Vec::from_iter(this.other_byte_order(wire).await?.map(Mismatch::ByteOrder));
            for (input, ours) in this.inputs.clone() {
                let Some(ours) = ours else { continue };
                found.extend(
                    this.other_unit(wire, input, &ours)
                        .await?
                        .map(|theirs| Mismatch::Unit { input, theirs }),
                );
            }
            for used in &this.usage.outputs {
                let field = this.profile.outputs[used.index].register.address;
                let cause = used
                    .unit
                    .parse()
                    .ok()
                    .and_then(|unit| this.driver.output_mismatch(field, &unit));
                found.extend(cause.map(|cause| Mismatch::Output {
                    output: used.index,
                    cause,
                }));
            }
            Ok(found)
        })
        .await
    }

    /// A setting's code. An instrument may refuse the register, or give no reply to it though it is there.
    async fn code(
        &mut self,
        wire: &mut Wire,
        setting: &CodedSetting,
        what: &str,
    ) -> Result<Option<f64>, DeviceError> {
        for _ in 0..2 {
            match self.read(wire, &setting.register).await {
                Err(DeviceError::Exception { code: 1..=3, .. }) => return Ok(None),
                Err(error) if error.is_timeout() => drop(self.poll(wire).await?),
                outcome => return outcome.map(Some),
            }
        }
        self.unchecked.push(what.to_owned());
        Ok(None)
    }

    async fn other_unit(
        &mut self,
        wire: &mut Wire,
        input: usize,
        ours: &Unit,
    ) -> Result<Option<String>, DeviceError> {
        let profile = self.profile.clone();
        let described = &profile.inputs[input];
        let Some(setting) = &described.unit_setting else {
            let theirs = self.driver.unit(wire, described.register.address).await?;
            return Ok(theirs
                .filter(|theirs| !theirs.has_size_of(ours))
                .map(|theirs| theirs.to_string()));
        };
        let Some(code) = self
            .code(wire, setting, &format!("the unit of {}", described.name))
            .await?
        else {
            return Ok(None);
        };
        let is_ours = |name: &str| name.parse::<Unit>().ok().map(|unit| unit.has_size_of(ours));
        Ok(match setting.name_of(code) {
            Some(name) => (is_ours(name) == Some(false)).then(|| name.to_owned()),
            // Ours has another code, so this one is not ours.
            None if setting.verified
                && setting
                    .codes
                    .iter()
                    .any(|(_, name)| is_ours(name) == Some(true)) =>
            {
                Some(format!("the unit with code {code}"))
            }
            None => None,
        })
    }

    /// Asks the instrument for its byte order or, failing that, sees which order makes sense of its floats.
    async fn other_byte_order(
        &mut self,
        wire: &mut Wire,
    ) -> Result<Option<ByteOrder>, DeviceError> {
        const POLLS: usize = 6;
        let profile = self.profile.clone();
        let ours = self.profile.byte_order;
        let mut told = None;
        if let Some(setting) = profile
            .byte_order_setting
            .as_ref()
            .filter(|setting| setting.verified)
        {
            let name = self
                .code(wire, setting, "its byte order")
                .await?
                .and_then(|code| setting.name_of(code));
            told = name.and_then(|name| name.parse().ok());
        }
        let has_floats = self
            .inputs
            .iter()
            .any(|input| profile.inputs[input.0].register.is_float());
        if told == Some(ours) || !has_floats || (told.is_none() && self.has_sensible_floats) {
            return Ok(told.filter(|told| *told != ours));
        }
        let mut polls = Vec::new();
        for _ in 0..POLLS {
            polls.push(self.poll(wire).await?);
        }
        let makes_sense = |order: &ByteOrder| self.makes_sense(&polls, *order);
        let found = told
            .filter(makes_sense)
            .or_else(|| match makes_sense(&ours) {
                true => None,
                false => told.or(ByteOrder::VARIANTS.iter().copied().find(makes_sense)),
            });
        self.has_sensible_floats = found.is_none();
        Ok(found)
    }

    /// Read in the wrong order, a float's noisy low bits land in its exponent, or its size is absurd.
    fn makes_sense(&self, polls: &[Poll], order: ByteOrder) -> bool {
        let floats = self
            .inputs
            .iter()
            .map(|input| (input.0, self.profile.inputs[input.0].register));
        floats
            .filter(|(_, register)| register.is_float())
            .all(|(input, register)| {
                let readings = polls
                    .iter()
                    .filter(|poll| poll.fault.is_none())
                    .flat_map(|poll| &poll.readings);
                let values = readings.filter(|reading| {
                    reading.input == input && reading.value != 0.0 && reading.value.is_finite()
                });
                let reread = values.filter_map(|reading| {
                    Some(register.decode(
                        &register.encode(reading.value, self.profile.byte_order)?,
                        order,
                    ))
                });
                let sizes: Vec<f64> = reread.map(|value| value.abs().log10()).collect();
                // A value near zero is noise, whose size may well jump.
                let jumps = |pair: &[f64]| {
                    (pair[0] - pair[1]).abs() > 4.0
                        && (order != self.profile.byte_order || pair[0].max(pair[1]) > 0.0)
                };
                sizes.iter().all(|size| (-12.0..12.0).contains(size))
                    && !sizes.windows(2).any(jumps)
            })
    }
}
