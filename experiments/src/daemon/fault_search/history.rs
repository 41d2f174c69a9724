//! What really happened on the virtual rig, in seconds since it was made.

use std::ops::Range;

use rig::{ChannelId, DeviceId, FaultKind, OutputId, Per, Rig};

pub(super) struct InjectedFault {
    pub(super) device: DeviceId,
    pub(super) kind: FaultKind,
    pub(super) during: Range<f64>,
}

/// A time in which a fault had given an output another value than the daemon's.
pub(super) struct Tampering {
    pub(super) output: OutputId,
    pub(super) value: f64,
    /// The daemon's.
    pub(super) right: f64,
    pub(super) during: Range<f64>,
}

#[derive(Default)]
pub(super) struct History {
    pub(super) faults: Vec<InjectedFault>,
    pub(super) tamperings: Vec<Tampering>,
    pub(super) surges: Vec<Range<f64>>,
    /// At each tick, the time and what each channel should read.
    pub(super) truths: Vec<(f64, Per<ChannelId, f64>)>,
}

pub(super) fn overlap(first: &Range<f64>, second: &Range<f64>) -> f64 {
    first.end.min(second.end) - first.start.max(second.start)
}

fn share_a_bus(rig: &Rig, first: DeviceId, second: DeviceId) -> bool {
    let endpoint = |device: DeviceId| {
        rig.devices[device]
            .polling()
            .map(|polling| &polling.endpoint)
    };
    endpoint(first) == endpoint(second)
}

impl History {
    /// When the last fault of some sort ended, which may be still to come.
    pub(super) fn last_end(&self, is_of_sort: impl Fn(&InjectedFault) -> bool) -> f64 {
        self.faults
            .iter()
            .filter(|fault| is_of_sort(fault))
            .map(|fault| fault.during.end)
            .fold(f64::MIN, f64::max)
    }

    /// Since when a command can get through to a device and be answered, over a new connection if need be.
    pub(super) fn reachable_since(&self, rig: &Rig, device: DeviceId) -> f64 {
        use FaultKind::*;
        self.last_end(|fault| match fault.kind {
            Silent | Late | Checksum | Exception | Short | PowerCut => fault.device == device,
            Unplugged => share_a_bus(rig, fault.device, device),
            _ => false,
        })
    }

    /// Since when nothing has been wrong with any exchange on a device's bus.
    pub(super) fn undisturbed_since(&self, rig: &Rig, device: DeviceId) -> f64 {
        use FaultKind::*;
        let spares_the_wire = |kind| {
            matches!(
                kind,
                Reads(..) | BrokenWire | Frozen | Stuck | Status | SwitchedOn
            )
        };
        self.last_end(|fault| {
            !spares_the_wire(fault.kind) && share_a_bus(rig, fault.device, device)
        })
    }

    /// The least and the most that a channel should have read within some time, if the rig was looked at then.
    pub(super) fn truth(&self, channel: ChannelId, during: &Range<f64>) -> Option<[f64; 2]> {
        let first = self.truths.partition_point(|(t, _)| *t < during.start);
        let values = self.truths[first..]
            .iter()
            .take_while(|(t, _)| *t <= during.end)
            .map(|(_, values)| values[channel]);
        values
            .map(|value| [value; 2])
            .reduce(|[low, high], [value, _]| [low.min(value), high.max(value)])
    }
}
