// SPDX-License-Identifier: GPL-2.0

//! Starts the run together, ends it on time, and varies the threshold on the way.
//!
//! Every worker's timer drives it as well as the supervisor, which cannot run while the worker on
//! its CPU is parked.

use super::{statistics::Plain, status::Status};
use crate::linux::{kthread::cond_resched, tunables};
use crate::settings::{Key, Settings};
use kernel::processor::cpu_relax;
use kernel::sync::atomic::{Acquire, AtomicFlag, Release};
use kernel::time::{Delta, Instant, Monotonic};

pub(super) const TICK: Delta = Delta::from_millis(10);

pub(super) struct Timekeeper {
    /// Timers count from here, so that they fire together on all CPUs.
    pub(super) epoch: Instant<Monotonic>,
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
            epoch: Instant::now(),
            begun: AtomicFlag::new(false),
            busy: AtomicFlag::new(false),
            began_ns: Plain::default(),
            elapsed_ns: Plain::default(),
            threshold_changes: Plain::default(),
        }
    }

    pub(super) fn age_ns(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }

    /// Starts the clock, and lets the workers go.
    pub(super) fn begin(&self) {
        self.began_ns.set(self.age_ns());
        self.begun.store(true, Release);
    }

    /// Workers spin here, because waking them all at once would have them contend for the
    /// scheduler's locks instead.
    pub(super) fn wait_until_begun(&self) {
        while !self.begun.load(Acquire) {
            cpu_relax();
            cond_resched();
        }
    }

    /// The run must have begun.
    pub(super) fn tick(&self, settings: &Settings, status: &Status) {
        if status.is_stopping() || self.busy.xchg(true, Acquire) {
            return;
        }
        let elapsed_ns = self.age_ns().saturating_sub(self.began_ns.get());
        self.elapsed_ns.set(elapsed_ns);
        if self.time_left(settings).is_zero() {
            status.stop();
        }

        let changes = self.threshold_changes.get();
        let change_is_due = elapsed_ns >= changes * TICK.as_nanos() as u64;
        if change_is_due && settings.is_on(Key::VaryThreshold) {
            let thresholds = [0, settings.get(Key::ThresholdNs), u64::MAX, 1, 20_000];
            tunables::set_threshold_ns(thresholds[changes as usize % thresholds.len()]);
            self.threshold_changes.increment();
        }
        self.busy.store(false, Release);
    }

    /// How long the run had left at the last tick, but at most [`TICK`].
    pub(super) fn time_left(&self, settings: &Settings) -> Delta {
        match settings.get(Key::DurationMs) * 1_000_000 {
            0 => TICK,
            ns => TICK.min(Delta::from_nanos(
                ns.saturating_sub(self.elapsed_ns.get()) as i64
            )),
        }
    }

    /// Puts the threshold back, after the last tick.
    pub(super) fn end(&self, settings: &Settings) {
        if settings.is_on(Key::VaryThreshold) {
            tunables::set_threshold_ns(settings.get(Key::ThresholdNs));
        }
    }
}
