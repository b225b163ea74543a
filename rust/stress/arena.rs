// SPDX-License-Identifier: GPL-2.0

//! Everything that the threads and interrupts of one run share.

use super::statistics::{Histogram, Plain};
use super::subject::{NewSubject, Subject};
use super::{
    target::{Target, Visitor},
    timekeeper::Timekeeper,
    watchdog::Watchdog,
    Plan, MAX_LOCKS,
};
use crate::linux::{counters::StressCounters, cpu::Cpu, platform::Silent};
use crate::settings::{Key, Settings};
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, AtomicFlag, Full, Relaxed, Release};
use kernel::sync::{Arc, Completion};
use kernel::time::{Instant, Monotonic};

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
    pub(super) const fn target(self) -> usize {
        self as usize
    }
}

pub(super) const MAX_TARGETS: usize = MAIN + MAX_LOCKS;

const NAMES: [&CStr; MAX_TARGETS] = [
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
pub(super) const MAIN: usize = Context::Task.target();

/// One worker's records. Each has one writer: the context that it describes.
#[derive(Zeroable)]
#[repr(align(128))]
pub(super) struct Tally {
    /// By lock: odd while the worker is waiting for it.
    pub(super) attempts: [Plain; MAX_TARGETS],
    /// By lock.
    pub(super) acquisitions: [Plain; MAX_TARGETS],
    pub(super) trylocks_won: Plain,
    pub(super) trylocks_lost: Plain,
    pub(super) long_holds: Plain,
    /// Whether its CPU has been online during the run.
    pub(super) took_part: Plain,
    pub(super) waits: Histogram,
}

pub(super) struct Seat {
    pub(super) cpu: Cpu,
    pub(super) tally: KBox<Tally>,
    /// Set while an NMI is on its way to this CPU or being handled.
    pub(super) nmi_due: AtomicFlag,
}

/// Why a run failed.
#[derive(Clone, Copy)]
pub(super) enum Failure {
    Exclusion,
    Stall,
    Starvation,
    NoProgress,
    LeftLocked,
    #[cfg(CNA_FAULTS)]
    Lockdep,
}

impl Failure {
    const DESCRIPTIONS: [&'static str; 6] = [
        "two holders at once",
        "stall: no waiter got the lock",
        "starvation: one waiter was passed over",
        "a worker never got the lock",
        "a lock was not free at the end",
        "lockdep reported a deadlock",
    ];

    pub(super) fn description(self) -> &'static str {
        Self::DESCRIPTIONS[self as usize]
    }
}

#[pin_data]
pub(super) struct Arena {
    pub(super) settings: Settings,
    pub(super) seats: KVVec<Seat>,
    /// One for each interrupt context, then the workers'.
    pub(super) targets: KVec<Target>,
    pub(super) watchdog: Watchdog,
    /// Timers count from here, so that they fire together on all CPUs.
    pub(super) epoch: Instant<Monotonic>,
    /// Completed once the workers are under way.
    #[pin]
    pub(super) go: Completion,
    pub(super) time: Timekeeper,
    pub(super) hotplugs: Plain,
    stopping: AtomicFlag,
    finished: AtomicFlag,
    /// The first [`Failure`], or `usize::MAX`.
    failure: Atomic<usize>,
}

impl Arena {
    pub(super) fn new(Plan { settings, cpus }: Plan) -> Result<Arc<Self>> {
        let mut seats = KVVec::new();
        for &cpu in &cpus {
            let tally = KBox::init(pin_init::init_zeroed(), GFP_KERNEL)?;
            let nmi_due = AtomicFlag::new(false);
            seats.push(
                Seat {
                    cpu,
                    tally,
                    nmi_due,
                },
                GFP_KERNEL,
            )?;
        }
        let mut targets = KVec::new();
        let count = MAIN + settings.get(Key::Locks) as usize;
        for (index, name) in NAMES.into_iter().enumerate().take(count) {
            let lock = new_lock(&settings, NewSubject(index, name))?;
            targets.push(Target::new(name, lock), GFP_KERNEL)?;
        }
        let watchdog = Watchdog::new(&settings, seats.len() * targets.len())?;

        let arena = pin_init!(Self {
            settings,
            seats,
            targets,
            watchdog,
            epoch: Instant::now(),
            go <- Completion::new(),
            time: Timekeeper::new(),
            hotplugs: Plain::default(),
            stopping: AtomicFlag::new(false),
            finished: AtomicFlag::new(false),
            failure: Atomic::new(usize::MAX),
        });
        Arc::pin_init(arena, GFP_KERNEL)
    }

    /// The way for worker `seat` to take lock `target`.
    pub(super) fn visitor(&self, seat: usize, target: usize) -> Visitor<'_> {
        let tally = &self.seats[seat].tally;
        Visitor {
            target: &self.targets[target],
            token: seat as u64 + 1,
            attempts: &tally.attempts[target],
            acquisitions: &tally.acquisitions[target],
            work: self.settings.get(Key::WorkInside),
        }
    }

    pub(super) fn acquisitions_of(&self, target: usize) -> u64 {
        let counts = self
            .seats
            .iter()
            .map(|seat| seat.tally.acquisitions[target].get());
        counts.sum()
    }

    pub(super) fn violations(&self) -> u64 {
        let counts = self
            .targets
            .iter()
            .map(|target| target.violations.load(Relaxed));
        counts.sum()
    }

    pub(super) fn age_ns(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }

    pub(super) fn stop(&self) {
        self.stopping.store(true, Release);
    }

    #[inline]
    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    pub(super) fn finish(&self) {
        self.finished.store(true, Release);
    }

    pub(super) fn is_finished(&self) -> bool {
        self.finished.load(Acquire)
    }

    /// Fails the run and stops it. Only the first failure is kept.
    pub(super) fn fail(&self, failure: Failure) {
        let _ = self.failure.cmpxchg(usize::MAX, failure as usize, Full);
        self.stop();
    }

    pub(super) fn failure(&self) -> Option<&'static str> {
        Failure::DESCRIPTIONS
            .get(self.failure.load(Relaxed))
            .copied()
    }
}

fn new_lock(settings: &Settings, new: NewSubject) -> Result<Arc<dyn Subject>> {
    let variant = settings.variant();
    // Interrupts keep sound locks: the watchdog needs a CPU that still takes its timer.
    #[cfg(CNA_FAULTS)]
    if settings.is_on(Key::Fault) && new.0 == MAIN {
        return variant.make::<super::faults::Faulty, _>(new);
    }
    if settings.is_on(Key::Stats) {
        variant.make::<StressCounters, _>(new)
    } else {
        variant.make::<Silent, _>(new)
    }
}
