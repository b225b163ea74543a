// SPDX-License-Identifier: GPL-2.0

//! The Rust lock or a C one, behind one interface.

use crate::kernel_c::ScheduledC;
use crate::{peek, Coin, Machine, Scheduled, Settings};
use cna_lock::node::Group;
use cna_lock::{cna::Cna, orderings::Profile, qspinlock::QSpinLock, word::Word};
use std::fmt;

/// The clock of a new machine. The C takes the times 0 and 1 for markers.
const START_NS: u64 = 1000;

/// A queued spinlock that the scheduler can run.
#[derive(Clone, Copy)]
pub enum Implementation {
    /// This project's CNA, with these orderings.
    Rust(Profile),
    /// A kernel's own lock.
    C(ScheduledC),
}

impl Implementation {
    /// A machine with no CPUs, the default threshold, and a coin that always says to reorder.
    pub(crate) fn new_machine(self) -> Machine {
        let mut settings = Settings {
            now_ns: START_NS,
            skip_reordering: Coin::Always(false),
            ..Settings::seeded(0)
        };
        match self {
            Self::Rust(profile) => settings.profile = profile,
            Self::C(c) => c.set_threshold(settings.threshold_ns),
        }
        Machine::new(settings)
    }

    pub(crate) fn add_cpu(self, machine: &mut Machine, cpu: u32, node: Group) {
        machine.add_cpu(cpu, node);
        if let Self::C(c) = self {
            c.add_cpu(cpu, node.0);
        }
    }

    pub(crate) fn set_threshold(self, machine: &mut Machine, ns: u64) {
        machine.settings().threshold_ns = ns;
        if let Self::C(c) = self {
            c.set_threshold(ns);
        }
    }

    pub(crate) fn lock(self, lock: &QSpinLock) {
        match self {
            Self::Rust(_) => lock.lock::<Scheduled, Cna<Scheduled>>(),
            Self::C(c) => c.lock(lock),
        }
    }

    pub(crate) fn unlock(self, lock: &QSpinLock) {
        match self {
            Self::Rust(_) => lock.unlock::<Scheduled>(),
            Self::C(c) => c.unlock(lock),
        }
    }
}

impl fmt::Display for Implementation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rust(profile) => profile.name(),
            Self::C(_) => "C",
        })
    }
}

/// Reads a lock from outside the machine.
pub(crate) fn word_of(lock: &QSpinLock) -> Word {
    peek(lock.word::<Scheduled>().into_private())
}
