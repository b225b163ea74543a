// SPDX-License-Identifier: GPL-2.0

//! The contexts that take locks, and how a run's locks are numbered.

use crate::settings::MAX_LOCKS;
use kernel::prelude::*;

/// Where a lock is taken from. Each interrupt context has one lock, which no other takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Context {
    Softirq,
    Hardirq,
    Nmi,
    Task,
}

impl Context {
    pub(super) const ALL: [(Self, &'static str); 4] = [
        (Self::Task, "task"),
        (Self::Softirq, "softirq"),
        (Self::Hardirq, "hardirq"),
        (Self::Nmi, "nmi"),
    ];

    /// The index of this context's first lock.
    pub(super) const fn first_lock(self) -> usize {
        self as usize
    }
}

pub(super) const MAX_RUN_LOCKS: usize = MAIN + MAX_LOCKS;

pub(super) const LOCK_NAMES: [&CStr; MAX_RUN_LOCKS] = [
    c"cna_softirq",
    c"cna_hardirq",
    c"cna_nmi",
    c"cna_task0",
    c"cna_task1",
    c"cna_task2",
    c"cna_task3",
    c"cna_task4",
    c"cna_task5",
    c"cna_task6",
    c"cna_task7",
];

/// The lock that every worker takes each round, and that the timings describe.
pub(super) const MAIN: usize = Context::Task.first_lock();
