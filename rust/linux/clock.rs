// SPDX-License-Identifier: GPL-2.0

//! The clocks of the lock and of the stress run.
//!
//! `local_clock()` is a call, and on arm64 as long as the rest of CNA's work. So both read the
//! cycle counter where they can, and conversions happen outside the lock.

use super::{cpu::Pinned, glue};
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::time::{delay::udelay, Delta};

/// Whether the architecture promises one counter for all CPUs, at a constant rate.
const COUNTER_IS_SHARED: bool = cfg!(any(CONFIG_ARM64, CONFIG_PPC64, CONFIG_RISCV));

const CALIBRATION: Delta = Delta::from_millis(1);
const FRACTION_BITS: u32 = 24;

/// The counter's rate each way, in fixed point.
static NS_PER_CYCLE: Atomic<u64> = Atomic::new(0);
static CYCLES_PER_NS: Atomic<u64> = Atomic::new(0);

/// Measures the counter's rate. Until then every conversion gives zero.
pub(crate) fn calibrate() {
    let _pinned = Pinned::new();
    let (first_ns, first_cycles) = read_both();
    udelay(CALIBRATION);
    let (last_ns, last_cycles) = read_both();
    let ns = last_ns.saturating_sub(first_ns).max(1);
    let cycles = last_cycles.wrapping_sub(first_cycles).max(1);
    NS_PER_CYCLE.store((ns << FRACTION_BITS) / cycles, Relaxed);
    CYCLES_PER_NS.store((cycles << FRACTION_BITS).div_ceil(ns), Relaxed);
}

/// The time in ticks, which any CPU can compare with its own. Takes no lock.
#[inline(always)]
pub(super) fn ticks() -> u64 {
    if COUNTER_IS_SHARED {
        cycles()
    } else {
        local_clock_ns()
    }
}

/// How many ticks last `ns`.
pub(super) fn ticks_in(ns: u64) -> u64 {
    if COUNTER_IS_SHARED {
        u64::try_from(scale(ns, &CYCLES_PER_NS)).unwrap_or(u64::MAX)
    } else {
        ns
    }
}

/// This CPU's cycle counter.
#[inline(always)]
pub(crate) fn cycles() -> u64 {
    // SAFETY: No preconditions.
    unsafe { glue::cna_cycles() }
}

/// The time between two readings of [`cycles`] on one CPU.
#[inline(always)]
pub(crate) fn ns_between(start: u64, end: u64) -> u64 {
    scale(end.saturating_sub(start), &NS_PER_CYCLE) as u64
}

#[inline(always)]
fn scale(value: u64, rate: &Atomic<u64>) -> u128 {
    (u128::from(value) * u128::from(rate.load(Relaxed))) >> FRACTION_BITS
}

#[inline(always)]
fn local_clock_ns() -> u64 {
    // SAFETY: No preconditions.
    unsafe { glue::cna_local_clock() }
}

/// The clock and the counter at one moment: the tightest of a few tries, to dodge interrupts.
fn read_both() -> (u64, u64) {
    let tries = (0..4).map(|_| (cycles(), local_clock_ns(), cycles()));
    let tightest = tries.min_by_key(|&(before, _, after)| after.wrapping_sub(before));
    tightest.map_or((0, 0), |(before, ns, _)| (ns, before))
}
