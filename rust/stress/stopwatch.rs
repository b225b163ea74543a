// SPDX-License-Identifier: GPL-2.0

//! Times waits with the cycle counter.
//!
//! The second reading is taken with the lock held, where a proper clock would cost as much as the
//! rest of the critical section.

use crate::linux::cpu::{self, Pinned};
use kernel::time::{delay::udelay, Delta};

const CALIBRATION: Delta = Delta::from_millis(1);
const FRACTION_BITS: u32 = 24;

#[derive(Clone, Copy)]
pub(super) struct Stopwatch {
    /// In fixed point.
    ns_per_cycle: u64,
}

impl Stopwatch {
    pub(super) fn calibrated() -> Self {
        let _pinned = Pinned::new();
        let (ns, cycles) = read_both();
        udelay(CALIBRATION);
        let (later_ns, later_cycles) = read_both();
        let scaled_ns = later_ns.saturating_sub(ns) << FRACTION_BITS;
        Self {
            ns_per_cycle: scaled_ns / later_cycles.wrapping_sub(cycles).max(1),
        }
    }

    /// Converts the difference of two readings of [`cpu::cycles`] on one CPU.
    #[inline(always)]
    pub(super) fn ns(self, start: u64, end: u64) -> u64 {
        let cycles = u128::from(end.saturating_sub(start));
        ((cycles * u128::from(self.ns_per_cycle)) >> FRACTION_BITS) as u64
    }
}

/// The clock and the counter at one moment: the tightest of a few tries, to dodge interrupts.
fn read_both() -> (u64, u64) {
    let tries = (0..4).map(|_| (cpu::cycles(), cpu::clock_ns(), cpu::cycles()));
    let tightest = tries.min_by_key(|&(before, _, after)| after.wrapping_sub(before));
    tightest.map_or((0, 0), |(before, ns, _)| (ns, before))
}
