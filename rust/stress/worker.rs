// SPDX-License-Identifier: GPL-2.0

//! One CPU's thread, which takes the locks over and over.

use super::{any_lock::Approach, checked_lock::Place, interrupts::Timers, round::Round};
use super::{state::RunState, worker_state::Phase};
use crate::linux::{cpu, kthread};
use crate::settings::Key;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::time::delay::fsleep;
use kernel::time::{Delta, Instant, Monotonic};

/// Long enough for the queue to empty, and for a real-time worker's CPU to run something else.
const BREAK: Delta = Delta::from_millis(2);
const ROUNDS_BETWEEN_BREAKS: u32 = 32;

pub(super) struct Worker {
    state: Arc<RunState>,
    index: usize,
    timers: Timers,
}

impl Worker {
    pub(super) fn new(state: &Arc<RunState>, index: usize) -> Result<Self> {
        Ok(Self {
            state: state.clone(),
            index,
            timers: Timers::new(state, index)?,
        })
    }

    /// Only some workers have priority, so that the rest can still be reordered.
    pub(super) fn is_realtime(&self) -> bool {
        self.state.settings.is_on(Key::Realtime) && self.index % 4 == 1
    }

    /// Runs until the run stops or this thread is moved off its CPU.
    pub(super) fn run(self) {
        let own = &self.state.workers[self.index];
        own.counts.pid.set(kthread::current_pid().into());
        own.enter(Phase::Ready);
        self.state.time.wait_until_begun();
        if cpu::current() == own.cpu.id() {
            let _timers = self.timers.start();
            own.enter(Phase::Running);
            self.contend(own.cpu);
        }
        own.enter(Phase::NoThread);
    }

    fn contend(&self, cpu: cpu::Cpu) {
        let state = &*self.state;
        let round = Round::new(state, self.index, Place::of(cpu, state.settings.grouping()));
        let mut rested = Instant::<Monotonic>::now();
        let mut pauses = state.watchdog.pauses.get();
        round.counts.took_part.set(1);

        // Even a run that is stopped at once shows that each worker can get the lock.
        round.take_main(Approach::Wait, || {});
        while !state.status.is_stopping() && cpu::current() == cpu.id() {
            round.repeat(ROUNDS_BETWEEN_BREAKS);
            kthread::cond_resched();
            let tired = self.is_realtime() && rested.elapsed() > BREAK;
            if tired || pauses != state.watchdog.pauses.get() {
                fsleep(BREAK);
                rested = Instant::now();
                pauses = state.watchdog.pauses.get();
            }
        }
    }
}
