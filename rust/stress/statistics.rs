// SPDX-License-Identifier: GPL-2.0

//! Counters and the histogram of waits.

use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};

/// A number with one writer at a time and any number of readers.
///
/// Adding is a load and then a store, like a plain `++`, so two writers at once lose counts.
pub(super) struct Plain(Atomic<u64>);

// SAFETY: An `Atomic<u64>` of zero bytes is zero.
unsafe impl Zeroable for Plain {}

impl Default for Plain {
    fn default() -> Self {
        Self(Atomic::new(0))
    }
}

impl Plain {
    #[inline]
    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(super) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub(super) fn increment(&self) {
        self.set(self.get().wrapping_add(1));
    }

    #[inline]
    pub(super) fn raise_to(&self, value: u64) {
        if value > self.get() {
            self.set(value);
        }
    }
}

/// Each power of two is split in four, so a bucket is at most 25% wide.
const SPLIT_BITS: u32 = 2;
/// Reaches 2^41 ns, over half an hour. The last bucket takes anything longer.
pub(super) const BUCKETS: usize = 160;

#[derive(Zeroable)]
pub(super) struct Histogram {
    pub(super) counts: [Plain; BUCKETS],
    pub(super) max: Plain,
}

impl Histogram {
    #[inline(always)]
    pub(super) fn record(&self, ns: u64) {
        let shift = (ns | 1).ilog2().saturating_sub(SPLIT_BITS);
        let bucket = (u64::from(shift) << SPLIT_BITS) + (ns >> shift);
        self.counts[(bucket as usize).min(BUCKETS - 1)].increment();
        self.max.raise_to(ns);
    }

    /// The longest wait that falls in `bucket`.
    pub(super) fn limit(bucket: usize) -> u64 {
        let shift = (bucket >> SPLIT_BITS).saturating_sub(1);
        ((bucket - (shift << SPLIT_BITS) + 1) as u64).wrapping_shl(shift as u32) - 1
    }
}

/// The busier half's share of `counts`, as a fraction. An odd middle count is halved.
pub(super) fn fairness(counts: impl Iterator<Item = u64> + Clone) -> (u64, u64) {
    // Ranking by comparison needs no allocation, which a report cannot afford to fail on.
    let counts = counts.enumerate();
    let workers = counts.clone().count();
    counts
        .clone()
        .fold((0, 0), |(busier, all), (index, count)| {
            let ahead = |&(i, other): &(usize, u64)| i != index && (other, i) > (count, index);
            let rank = counts.clone().filter(ahead).count();
            let halves = workers.saturating_sub(2 * rank).min(2) as u64;
            (busier + halves * count, all + 2 * count)
        })
}
