// SPDX-License-Identifier: GPL-2.0

//! Turns a wait that does not end into a failed run.
//!
//! A stuck waiter cannot be preempted, so this runs from a timer on every worker's CPU. It counts
//! its own scans, not time, so a paused virtual machine does not look like a stall.

use super::arena::{Arena, Failure, MAX_TARGETS};
use super::statistics::Plain;
use crate::linux::{cpu, tunables};
use crate::settings::{Key, Settings};
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, AtomicFlag, Release};
use kernel::time::Delta;

const SCANS_PER_STALL: u64 = 4;

/// For how many scans a counter has stood still.
#[derive(Default)]
struct Watch {
    seen: Plain,
    age: Plain,
}

impl Watch {
    fn age(&self, counter: u64, suspect: bool) -> u64 {
        let still = suspect && self.seen.get() == counter;
        self.seen.set(counter);
        self.age.set(if still { self.age.get() + 1 } else { 0 });
        self.age.get()
    }
}

pub(super) struct Watchdog {
    period_ns: u64,
    /// Held during a scan, and for good after an alarm. It guards the fields below.
    busy: AtomicFlag,
    last_period: Plain,
    /// Goes up when the workers should pause, because nothing else would flush parked waiters.
    pub(super) pauses: Plain,
    /// By lock.
    locks: [Watch; MAX_TARGETS],
    /// By lock, then worker.
    waiters: KVVec<Watch>,
}

impl Watchdog {
    pub(super) fn new(settings: &Settings, waiter_count: usize) -> Result<Self> {
        let mut waiters = KVVec::new();
        for _ in 0..waiter_count {
            waiters.push(Watch::default(), GFP_KERNEL)?;
        }
        Ok(Self {
            period_ns: settings.get(Key::StallMs) * 1_000_000 / SCANS_PER_STALL,
            busy: AtomicFlag::new(false),
            last_period: Plain::default(),
            pauses: Plain::default(),
            locks: Default::default(),
            waiters,
        })
    }

    /// Scans, unless another CPU has in this period. Returns the period.
    pub(super) fn tick(&self, arena: &Arena) -> Delta {
        if !self.busy.xchg(true, Acquire) {
            let period = arena.age_ns() / self.period_ns;
            let due = period != self.last_period.get();
            self.last_period.set(period);
            if !(due && self.scan(arena)) {
                self.busy.store(false, Release);
            }
        }
        Delta::from_nanos(self.period_ns as i64)
    }

    /// Returns whether it raised the alarm.
    fn scan(&self, arena: &Arena) -> bool {
        let patience = self.patience(arena);
        (0..arena.targets.len()).any(|target| self.scan_lock(arena, target, patience))
    }

    fn scan_lock(&self, arena: &Arena, target: usize, patience: Option<u64>) -> bool {
        let watches = self.waiters.iter().skip(target * arena.seats.len());
        let (mut waiting, mut starved) = (None, None);
        for (seat, watch) in arena.seats.iter().zip(watches) {
            let attempts = seat.tally.attempts[target].get();
            let is_waiting = attempts % 2 == 1;
            if is_waiting {
                waiting = Some(seat.cpu);
            }
            if watch.age(attempts, is_waiting && patience.is_some()) >= patience.unwrap_or(1) {
                starved = Some(seat.cpu);
            }
        }
        let entries = arena.targets[target].data.entries.get();
        let idle_for = self.locks[target].age(entries, waiting.is_some());

        let (failure, cpu) = match (waiting, starved) {
            (Some(cpu), _) if idle_for >= SCANS_PER_STALL => (Failure::Stall, cpu),
            // A lock that has only just stopped moving is on its way to a stall.
            (_, Some(cpu)) if idle_for == 0 => (Failure::Starvation, cpu),
            _ => return false,
        };
        let target = &arena.targets[target];
        let (name, cpu) = (target.name, cpu.id());
        pr_err!(
            "watchdog: {}; cpu {cpu} waits for {name}\n",
            failure.description()
        );
        target.lock.dump();
        arena.fail(failure);
        #[cfg(CNA_FAULTS)]
        super::faults::free_the_waiters();
        true
    }

    /// How many scans one waiter may sit out while others get the lock, if there is a bound.
    fn patience(&self, arena: &Arena) -> Option<u64> {
        // The classic lock flushes by chance, and the kernel's may be test-and-set.
        if !arena.settings.variant().lock.is_queued() {
            return None;
        }
        // Every other group may have its turn first. With node groups there are few of them.
        let groups = match arena.settings.get(Key::Group) {
            0 => cpu::nodes_of(arena.seats.iter().map(|seat| seat.cpu)).count(),
            _ => arena.seats.len(),
        };
        let scans = tunables::threshold_ns()
            .saturating_mul(groups as u64)
            .div_ceil(self.period_ns);
        if scans > SCANS_PER_STALL {
            // Such a threshold asks for starvation, but the parked CPUs have other work to do.
            self.pauses.increment();
            return None;
        }
        Some(SCANS_PER_STALL + scans)
    }
}
