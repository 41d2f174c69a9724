//! Recorded samples that virtual sensors send in place of the plant's values.

use std::collections::HashMap;

use rig::{ChannelId, Rig};

/// A step this many times the usual one is a gap, as it is to the analyses.
const GAP: f64 = 1.75;
/// Seconds for which the last sample holds, since a run goes on a little after its last step.
const TAIL: f64 = 1.0;

#[derive(Debug)]
struct Track {
    times: Vec<f64>,
    values: Vec<f64>,
    period: f64,
}

#[derive(Debug, Default)]
pub struct Tape(HashMap<ChannelId, Track>);

impl Tape {
    /// A channel that shows where an output is must show the virtual output, or its read-back would fail.
    pub fn can_play(rig: &Rig, channel: ChannelId) -> bool {
        let Some(sensor) = &rig.sensors[channel] else {
            return true;
        };
        let Some(polling) = rig.devices[sensor.device].polling() else {
            return true;
        };
        let on_device = rig
            .outputs
            .iter()
            .filter(|output| output.device == sensor.device);
        !on_device
            .map(|output| &polling.profile.outputs[output.terminal])
            .any(|terminal| {
                terminal
                    .feedback
                    .is_some_and(|feedback| feedback.input() == sensor.input)
                    || polling.profile.inputs[sensor.input].name == terminal.name
            })
    }

    /// A channel's values in SI at rising times, with the usual time between them.
    pub fn add(&mut self, channel: ChannelId, times: Vec<f64>, values: Vec<f64>, period: f64) {
        self.0.insert(
            channel,
            Track {
                times,
                values,
                period,
            },
        );
    }

    /// The sample nearest to a time, or NaN in a gap. `None` for a channel that is not on the tape.
    pub(crate) fn value(&self, channel: ChannelId, t: f64) -> Option<f64> {
        let Track {
            times,
            values,
            period,
        } = self.0.get(&channel)?;
        let after = times.partition_point(|time| *time < t);
        let (index, reach) = match (after.checked_sub(1), times.get(after)) {
            (Some(before), Some(next)) => {
                let reach = if next - times[before] > GAP * period {
                    period / 2.0
                } else {
                    f64::INFINITY
                };
                (
                    if t - times[before] < next - t {
                        before
                    } else {
                        after
                    },
                    reach,
                )
            }
            (Some(last), None) => (last, period + TAIL),
            (None, _) => (0, *period),
        };
        Some(if (times.get(index)? - t).abs() <= reach {
            *values.get(index)?
        } else {
            f64::NAN
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_and_the_end_are_not_filled_in() {
        let mut tape = Tape::default();
        tape.add(
            ChannelId::at(3),
            vec![0.0, 1.0, 2.0, 6.0],
            vec![10.0, 11.0, 12.0, 16.0],
            1.0,
        );
        let played = [0.0, 0.6, 2.4, 2.6, 5.4, 5.6, 7.9, 8.1]
            .map(|t| tape.value(ChannelId::at(3), t).unwrap().to_string());
        assert_eq!(played, ["10", "11", "12", "NaN", "NaN", "16", "16", "NaN"]);
        assert_eq!(tape.value(ChannelId::at(2), 0.0), None);
    }
}
