//! A type for each kind of index into a rig, so that one cannot be used with another's list.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Index, IndexMut};

use crate::{Channel, Device, Interlock, Output, Rig, Setpoint};

pub trait Id: Copy {
    fn at(index: usize) -> Self;
    fn index(self) -> usize;
    fn count(rig: &Rig) -> usize;
}

macro_rules! id {
    ($id:ident, $item:ty, $($list:ident).+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $id(usize);

        impl $id {
            pub const fn at(index: usize) -> Self {
                Self(index)
            }
        }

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
                &self.$($list).+[id]
            }
        }
    };
}

id!(ChannelId, Channel, layout.channels);
id!(DeviceId, Device, devices);
id!(InterlockId, Interlock, interlocks);
id!(OutputId, Output, outputs);
id!(SetpointId, Setpoint, setpoints);

/// A value for each of a rig's channels, devices, interlocks, outputs or setpoints, in the rig file's order.
#[derive(Debug, Clone, PartialEq)]
pub struct Per<I, T>(Vec<T>, PhantomData<I>);

impl<I: Id, T> Per<I, T> {
    pub fn new(rig: &Rig, each: impl FnMut(I) -> T) -> Self {
        rig.ids().map(each).collect()
    }

    pub fn defaults(rig: &Rig) -> Self
    where
        T: Default,
    {
        Self::new(rig, |_| T::default())
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = I> + Clone + use<I, T> {
        (0..self.0.len()).map(I::at)
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = (I, &T)> + Clone {
        self.0
            .iter()
            .enumerate()
            .map(|(index, value)| (I::at(index), value))
    }

    pub fn entries_mut(&mut self) -> impl Iterator<Item = (I, &mut T)> {
        self.0
            .iter_mut()
            .enumerate()
            .map(|(index, value)| (I::at(index), value))
    }

    /// The id of the first value that is wanted.
    pub fn find(&self, is_wanted: impl FnMut(&T) -> bool) -> Option<I> {
        self.0.iter().position(is_wanted).map(I::at)
    }

    /// `None` while the list is being read, and has not come so far.
    pub fn get(&self, id: I) -> Option<&T> {
        self.0.get(id.index())
    }

    /// The id that the next value gets.
    pub fn next_id(&self) -> I {
        I::at(self.0.len())
    }

    pub fn push(&mut self, value: T) {
        self.0.push(value);
    }
}

impl<I, T> Default for Per<I, T> {
    fn default() -> Self {
        Self(Vec::new(), PhantomData)
    }
}

impl<I, T> FromIterator<T> for Per<I, T> {
    fn from_iter<A: IntoIterator<Item = T>>(values: A) -> Self {
        Self(values.into_iter().collect(), PhantomData)
    }
}

impl<'a, I, T> IntoIterator for &'a Per<I, T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}

impl<I, T> Deref for Per<I, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<I, T> DerefMut for Per<I, T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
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
