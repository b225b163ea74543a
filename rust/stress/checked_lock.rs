// SPDX-License-Identifier: GPL-2.0

//! A lock together with the data that shows whether it excludes.

use super::any_lock::{AnyLock, Approach};
use super::statistics::Plain;
use crate::linux::{cpu::Cpu, grouping::Grouping};
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::{prelude::*, processor::cpu_relax, sync::Arc};

/// Written only with the lock held.
///
/// It sits beside the lock, not in it: a broken lock would hand out two `&mut` to its contents.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Protected {
    /// The holder's token, or 0.
    owner: Plain,
    pub(super) entries: Plain,
    exits: Plain,
    last_place: Plain,
    pub(super) node_changes: Plain,
    pub(super) group_changes: Plain,
    local_run: Plain,
    longest_ended_run: Plain,
}

pub(super) struct CheckedLock {
    pub(super) name: &'static CStr,
    pub(super) inner: Arc<dyn AnyLock>,
    pub(super) data: Protected,
    pub(super) violations: Atomic<u64>,
}

impl CheckedLock {
    pub(super) fn new(name: &'static CStr, inner: Arc<dyn AnyLock>) -> Self {
        Self {
            name,
            inner,
            data: Protected::default(),
            violations: Atomic::new(0),
        }
    }

    /// Notes where the holder is.
    #[inline(always)]
    pub(super) fn record_holder(&self, place: Place) {
        let data = &self.data;
        let last = Place(data.last_place.get());
        if last != place {
            data.last_place.set(place.0);
            if last == Place::NOWHERE {
                return;
            }
            if last.group() != place.group() {
                data.group_changes.increment();
            }
            if last.node() != place.node() {
                data.node_changes.increment();
                data.longest_ended_run.raise_to(data.local_run.get());
                return data.local_run.set(0);
            }
        }
        data.local_run.increment();
    }

    /// The most hand-overs in a row that stayed within a node.
    pub(super) fn longest_local_run(&self) -> u64 {
        self.data
            .longest_ended_run
            .get()
            .max(self.data.local_run.get())
    }
}

/// A CPU's node and group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place(u64);

impl Place {
    const NOWHERE: Self = Self(0);

    pub(super) fn of(cpu: Cpu, grouping: Grouping) -> Self {
        Self((u64::from(cpu.node()) + 1) << 16 | u64::from(grouping.group_of(cpu).0))
    }

    fn node(self) -> u64 {
        self.0 >> 16
    }

    fn group(self) -> u16 {
        self.0 as u16
    }
}

/// One worker's dealings with one lock.
pub(super) struct LockUser<'a> {
    pub(super) lock: &'a CheckedLock,
    /// Not zero, and no other worker's.
    pub(super) token: u64,
    pub(super) attempts: &'a Plain,
    pub(super) acquisitions: &'a Plain,
    pub(super) work: u64,
}

impl LockUser<'_> {
    /// Takes the lock and runs `section`, checking that nobody else is inside meanwhile.
    #[inline(always)]
    pub(super) fn take(&self, approach: Approach, mut section: impl FnMut()) -> bool {
        self.attempts.increment();
        let held = self.lock.inner.hold(approach, &mut || {
            let Self { lock, token, .. } = *self;
            let data = &lock.data;
            self.attempts.increment();
            let found_empty = data.owner.get() == 0 && data.entries.get() == data.exits.get();
            data.owner.set(token);
            data.entries.increment();

            section();
            spin_for(self.work);

            let left_alone = data.owner.get() == token;
            // Catching up with `entries` keeps one violation from being counted for ever.
            data.exits.set(data.entries.get());
            data.owner.set(0);
            if !(found_empty && left_alone) {
                lock.violations.add(1, Relaxed);
            }
        });
        if held {
            self.acquisitions
        } else {
            self.attempts
        }
        .increment();
        held
    }
}

#[inline(always)]
pub(super) fn spin_for(rounds: u64) {
    for _ in 0..rounds {
        cpu_relax();
    }
}
