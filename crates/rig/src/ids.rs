//! A type for each kind of index into a rig, so that one cannot be used with another's list.
//!
//! The public structs of [`Rig`] have bare indices, and the methods here give the same as ids.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

use crate::{Channel, Device, Evaluator, Output, Rig, Sensor, Setpoint};

pub trait Id: Copy {
    fn at(index: usize) -> Self;
    fn index(self) -> usize;
    fn count(rig: &Rig) -> usize;
}

macro_rules! id {
    ($id:ident, $item:ty, $($list:ident).+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $id(usize);

        impl Id for $id {
            fn at(index: usize) -> Self {
                Self(index)
            }

            fn index(self) -> usize {
                self.0
            }

            fn count(rig: &Rig) -> usize {
                rig.$($list).+.len()
            }
        }

        impl Index<$id> for Rig {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$($list).+[id.0]
            }
        }
    };
}

id!(ChannelId, Channel, layout.channels);
id!(DeviceId, Device, devices);
id!(OutputId, Output, outputs);
id!(SetpointId, Setpoint, setpoints);

/// A value for each of a rig's channels, devices, outputs or setpoints.
#[derive(Debug, Clone, PartialEq)]
pub struct Per<I, T>(Vec<T>, PhantomData<I>);

impl<I: Id, T> Per<I, T> {
    pub fn new(rig: &Rig, each: impl FnMut(I) -> T) -> Self {
        Self(rig.ids().map(each).collect(), PhantomData)
    }

    pub fn defaults(rig: &Rig) -> Self
    where
        T: Default,
    {
        Self::new(rig, |_| T::default())
    }

    pub fn iter(&self) -> impl Iterator<Item = (I, &T)> {
        self.0.iter().enumerate().map(|(index, value)| (I::at(index), value))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (I, &mut T)> {
        self.0.iter_mut().enumerate().map(|(index, value)| (I::at(index), value))
    }
}

impl<I: Id, T> Index<I> for Per<I, T> {
    type Output = T;

    fn index(&self, id: I) -> &T {
        &self.0[id.index()]
    }
}

impl<I: Id, T> IndexMut<I> for Per<I, T> {
    fn index_mut(&mut self, id: I) -> &mut T {
        &mut self.0[id.index()]
    }
}

impl Rig {
    /// In the rig file's order.
    pub fn ids<I: Id>(&self) -> impl DoubleEndedIterator<Item = I> + Clone + use<I> {
        (0..I::count(self)).map(I::at)
    }

    pub fn sensor(&self, channel: ChannelId) -> Option<&Sensor> {
        self.sensors[channel.0].as_ref()
    }

    pub fn evaluator(&self, channel: ChannelId) -> Option<&Evaluator> {
        self.evaluators.get(channel.0)?.as_ref()
    }

    pub fn device_of(&self, output: OutputId) -> DeviceId {
        DeviceId(self[output].device)
    }

    pub fn outputs_on(&self, device: DeviceId) -> impl Iterator<Item = (OutputId, &Output)> {
        self.ids().filter(move |output| self.device_of(*output) == device).map(|output| (output, &self[output]))
    }

    pub fn channels_on(&self, device: DeviceId) -> impl Iterator<Item = (ChannelId, &Sensor)> {
        self.sensors_on(device.0).map(|(channel, sensor)| (ChannelId(channel), sensor))
    }

    pub fn output_of(&self, setpoint: SetpointId) -> OutputId {
        OutputId(self[setpoint].output)
    }

    pub fn setpoint_of(&self, output: OutputId) -> Option<SetpointId> {
        self.ids().find(|setpoint| self.output_of(*setpoint) == output)
    }

    pub fn setpoint_named(&self, name: &str) -> Option<SetpointId> {
        self.ids::<SetpointId>().find(|setpoint| self[*setpoint].name == name)
    }

    /// The channel that a setpoint's loop holds.
    pub fn held_by(&self, setpoint: SetpointId) -> Option<ChannelId> {
        self[setpoint].control.map(|control| control.channel)
    }

    /// The setpoint that must be on for this one to work.
    pub fn needed_by(&self, setpoint: SetpointId) -> Option<SetpointId> {
        self[setpoint].needs.map(SetpointId)
    }
}
