// SPDX-License-Identifier: GPL-2.0

//! Sets of writes, and what an event is bound to have observed.

use crate::execution::WriteId;
use crate::relation::ones;
use std::array;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

/// A set of writes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Writes([u64; 4]);

impl Writes {
    pub const ALL: Self = Self([u64::MAX; 4]);

    pub fn insert(&mut self, write: WriteId) {
        self.0[usize::from(write / 64)] |= 1 << (write % 64);
    }

    pub fn remove(&mut self, write: WriteId) {
        self.0[usize::from(write / 64)] &= !(1 << (write % 64));
    }

    pub fn contains(&self, write: WriteId) -> bool {
        self.0[usize::from(write / 64)] & 1 << (write % 64) != 0
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn for_each(self, mut visit: impl FnMut(WriteId)) {
        for (index, word) in self.0.into_iter().enumerate() {
            ones(word).for_each(|bit| visit((index * 64 + bit) as WriteId));
        }
    }
}

impl Sub for Writes {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(array::from_fn(|word| self.0[word] & !other.0[word]))
    }
}

impl BitOr for Writes {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl BitAnd for Writes {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl BitOrAssign for Writes {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

/// What has certainly happened before an event executes.
#[derive(Clone, Copy, Default)]
pub struct View {
    /// Writes that have reached the event's own CPU.
    pub local: Writes,
    /// Writes that have reached every CPU.
    pub global: Writes,
    /// Plain accesses that a chain of releases leads from, one bit each.
    pub plain: u64,
    /// Promised writes that have executed, one bit each.
    pub promises: u64,
}

impl View {
    /// The writes that the event cannot precede in coherence order.
    pub fn observed(&self) -> Writes {
        self.local | self.global
    }

    /// The part that holds for any event that executes later, on any CPU.
    pub fn timed(&self) -> Self {
        Self {
            global: self.global,
            promises: self.promises,
            ..Self::default()
        }
    }
}

impl BitOr for View {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            local: self.local | other.local,
            global: self.global | other.global,
            plain: self.plain | other.plain,
            promises: self.promises | other.promises,
        }
    }
}

impl BitOrAssign for View {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}
