// SPDX-License-Identifier: GPL-2.0

//! Whether a run is stopping, has finished, or has failed.

use kernel::sync::atomic::{Acquire, Atomic, AtomicFlag, Full, Relaxed, Release};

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

pub(super) struct Status {
    stopping: AtomicFlag,
    finished: AtomicFlag,
    /// The first [`Failure`], or `usize::MAX`.
    failure: Atomic<usize>,
}

impl Status {
    pub(super) fn new() -> Self {
        Self {
            stopping: AtomicFlag::new(false),
            finished: AtomicFlag::new(false),
            failure: Atomic::new(usize::MAX),
        }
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
