// SPDX-License-Identifier: GPL-2.0

//! Everything that the threads and interrupts of one run share.

use super::any_lock::{AnyLock, NewLock};
use super::checked_lock::{CheckedLock, LockUser};
use super::context::{LOCK_NAMES, MAIN};
use super::{plan::RunPlan, statistics::Plain, status::Status};
use super::{timekeeper::Timekeeper, watchdog::Watchdog, worker_state::WorkerState};
use crate::linux::{counters::StressCounters, cpu_set::CpuSet, hooks::Silent};
use crate::settings::{Key, Settings};
use kernel::prelude::*;
use kernel::sync::atomic::Relaxed;
use kernel::sync::{Arc, Completion};

#[pin_data]
pub(super) struct RunState {
    pub(super) settings: Settings,
    /// The `cpus` setting.
    pub(super) listed_cpus: CpuSet,
    pub(super) workers: KVVec<WorkerState>,
    /// How many groups the workers' online CPUs fell in at the start.
    pub(super) groups: usize,
    /// One for each interrupt context, then the workers'.
    pub(super) locks: KVec<CheckedLock>,
    pub(super) watchdog: Watchdog,
    /// Completed once the workers are under way.
    #[pin]
    pub(super) started: Completion,
    pub(super) time: Timekeeper,
    pub(super) status: Status,
    pub(super) hotplugs: Plain,
}

impl RunState {
    pub(super) fn new(plan: RunPlan) -> Result<Arc<Self>> {
        let RunPlan {
            settings,
            listed_cpus,
            cpus,
        } = plan;
        let online = cpus.iter().copied().filter(|cpu| cpu.is_online());
        let groups = settings.grouping().count_and_log(online)?;
        let mut workers = KVVec::new();
        for &cpu in &cpus {
            workers.push(WorkerState::new(cpu)?, GFP_KERNEL)?;
        }
        let mut locks = KVec::new();
        let count = MAIN + settings.get(Key::Locks) as usize;
        for (index, name) in LOCK_NAMES.into_iter().enumerate().take(count) {
            let lock = new_lock(&settings, NewLock(index, name))?;
            locks.push(CheckedLock::new(name, lock), GFP_KERNEL)?;
        }
        let watchdog = Watchdog::new(&settings, workers.len() * locks.len())?;

        let state = pin_init!(Self {
            settings,
            listed_cpus,
            workers,
            groups,
            locks,
            watchdog,
            started <- Completion::new(),
            time: Timekeeper::new(),
            status: Status::new(),
            hotplugs: Plain::default(),
        });
        Arc::pin_init(state, GFP_KERNEL)
    }

    /// The way for the worker with one index to take the lock with another.
    pub(super) fn user(&self, worker: usize, lock: usize) -> LockUser<'_> {
        let counts = &self.workers[worker].counts;
        LockUser {
            lock: &self.locks[lock],
            token: worker as u64 + 1,
            attempts: &counts.attempts[lock],
            acquisitions: &counts.acquisitions[lock],
            work: self.settings.get(Key::WorkInside),
        }
    }

    /// Stops the run if its time is up or a lock has failed to exclude. It must have begun.
    pub(super) fn tick(&self) {
        self.time.tick(&self.settings, &self.status);
        if self.violations() != 0 {
            self.status.stop();
        }
    }

    pub(super) fn acquisitions_of(&self, lock: usize) -> u64 {
        let counts = self
            .workers
            .iter()
            .map(|worker| worker.counts.acquisitions[lock].get());
        counts.sum()
    }

    pub(super) fn violations(&self) -> u64 {
        let counts = self.locks.iter().map(|lock| lock.violations.load(Relaxed));
        counts.sum()
    }
}

fn new_lock(settings: &Settings, new: NewLock) -> Result<Arc<dyn AnyLock>> {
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
