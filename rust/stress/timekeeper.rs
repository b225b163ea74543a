// SPDX-License-Identifier: GPL-2.0

//! Starts the run together, ends it on time, and varies the threshold on the way.
//!
//! Every worker's timer drives it as well as the referee, who cannot run while the worker on its
//! CPU is parked.

use super::{arena::Arena, statistics::Plain};
use crate::linux::{kthread::cond_resched, tunables};
use crate::settings::Key;
use kernel::sync::atomic::{Acquire, Atomic, AtomicFlag, Full, Release};
use kernel::{processor::cpu_relax, time::Delta};

pub(super) const TICK: Delta = Delta::from_millis(10);

pub(super) struct Timekeeper {
    lined_up: Atomic<usize>,
    begun: AtomicFlag,
    /// Held during a tick. It guards the fields below.
    busy: AtomicFlag,
    began_ns: Plain,
    pub(super) elapsed_ns: Plain,
    pub(super) threshold_changes: Plain,
}

impl Timekeeper {
    pub(super) fn new() -> Self {
        Self {
            lined_up: Atomic::new(0),
            begun: AtomicFlag::new(false),
            busy: AtomicFlag::new(false),
            began_ns: Plain::default(),
            elapsed_ns: Plain::default(),
            threshold_changes: Plain::default(),
        }
    }

    /// Returns once every worker has called this, and starts the clock then. Workers spin here
    /// because waking them all at once would have them contend for the scheduler's locks instead.
    pub(super) fn line_up(&self, arena: &Arena) {
        if self.lined_up.fetch_add(1, Full) + 1 == arena.seats.len() {
            self.began_ns.set(arena.age_ns());
            self.begun.store(true, Release);
        }
        while !self.has_begun() {
            cpu_relax();
            cond_resched();
        }
    }

    pub(super) fn has_begun(&self) -> bool {
        self.begun.load(Acquire)
    }

    /// The run must have begun.
    pub(super) fn tick(&self, arena: &Arena) {
        if arena.is_stopping() || self.busy.xchg(true, Acquire) {
            return;
        }
        let elapsed_ns = arena.age_ns().saturating_sub(self.began_ns.get());
        self.elapsed_ns.set(elapsed_ns);
        if self.time_left(arena).is_zero() || arena.violations() != 0 {
            arena.stop();
        }

        let changes = self.threshold_changes.get();
        let change_is_due = elapsed_ns >= changes * TICK.as_nanos() as u64;
        if change_is_due && arena.settings.is_on(Key::VaryThreshold) {
            let thresholds = [0, arena.settings.get(Key::ThresholdNs), u64::MAX, 1, 20_000];
            tunables::set_threshold_ns(thresholds[changes as usize % thresholds.len()]);
            self.threshold_changes.increment();
        }
        self.busy.store(false, Release);
    }

    /// How long the run had left at the last tick, but at most [`TICK`].
    pub(super) fn time_left(&self, arena: &Arena) -> Delta {
        match arena.settings.get(Key::DurationMs) * 1_000_000 {
            0 => TICK,
            ns => TICK.min(Delta::from_nanos(
                ns.saturating_sub(self.elapsed_ns.get()) as i64
            )),
        }
    }

    /// Puts the threshold back, after the last tick.
    pub(super) fn end(&self, arena: &Arena) {
        if arena.settings.is_on(Key::VaryThreshold) {
            tunables::set_threshold_ns(arena.settings.get(Key::ThresholdNs));
        }
    }
}
