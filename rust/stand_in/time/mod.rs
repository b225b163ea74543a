// SPDX-License-Identifier: GPL-2.0

//! The monotonic clock, and delays.

pub mod hrtimer;

use crate::bindings;
use core::{marker::PhantomData, ops};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Delta(i64);

impl Delta {
    pub const ZERO: Self = Self(0);

    pub const fn from_nanos(count: i64) -> Self {
        Self(count)
    }

    pub const fn from_micros(count: i64) -> Self {
        Self(count.saturating_mul(1000))
    }

    pub const fn from_millis(count: i64) -> Self {
        Self(count.saturating_mul(1_000_000))
    }

    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    pub fn is_zero(self) -> bool {
        self.0 == 0
    }

    fn whole_micros(self) -> usize {
        (self.0.max(0) as usize).div_ceil(1000)
    }
}

impl ops::Mul<i64> for Delta {
    type Output = Self;

    fn mul(self, factor: i64) -> Self {
        Self(self.0 * factor)
    }
}

#[derive(Clone, Copy)]
pub struct Monotonic;

#[derive(Clone, Copy)]
pub struct Instant<Clock>(i64, PhantomData<Clock>);

impl Instant<Monotonic> {
    pub fn now() -> Self {
        // SAFETY: No preconditions.
        Self(unsafe { bindings::ktime_get() }, PhantomData)
    }

    pub fn elapsed(&self) -> Delta {
        Delta(Self::now().0 - self.0)
    }
}

impl ops::Add<Delta> for Instant<Monotonic> {
    type Output = Self;

    fn add(self, delta: Delta) -> Self {
        Self(self.0 + delta.0, PhantomData)
    }
}

pub mod delay {
    use super::{bindings, Delta};

    pub fn fsleep(time: Delta) {
        // SAFETY: No preconditions beyond being allowed to sleep.
        unsafe { bindings::cna_fsleep(time.whole_micros()) };
    }

    pub fn udelay(time: Delta) {
        // SAFETY: No preconditions.
        unsafe { bindings::cna_udelay(time.whole_micros()) };
    }
}
