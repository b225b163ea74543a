// SPDX-License-Identifier: GPL-2.0

//! One CPU's thread, which takes the locks over and over.

use super::{arena::Arena, interrupts::Timers, round::Round, subject::Approach, target::Place};
use crate::linux::{cpu, kthread::cond_resched};
use crate::settings::Key;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::time::delay::fsleep;
use kernel::time::{Delta, Instant, Monotonic};

/// How often a worker whose CPU is offline looks for it.
const OFFLINE_POLL: Delta = Delta::from_millis(2);
/// Long enough for the queue to empty, and for a real-time worker's CPU to run something else.
const BREAK: Delta = Delta::from_millis(2);
const ROUNDS_BETWEEN_BREAKS: u32 = 32;

pub(super) struct Worker {
    arena: Arc<Arena>,
    seat: usize,
    timers: Timers,
}

impl Worker {
    pub(super) fn new(arena: &Arc<Arena>, seat: usize) -> Result<Self> {
        Ok(Self {
            arena: arena.clone(),
            seat,
            timers: Timers::new(arena, seat)?,
        })
    }

    /// Only some workers have priority, so that the rest can still be reordered.
    pub(super) fn is_realtime(&self) -> bool {
        self.arena.settings.is_on(Key::Realtime) && self.seat % 4 == 1
    }

    pub(super) fn run(self) {
        let cpu = self.arena.seats[self.seat].cpu;
        self.arena.time.line_up(&self.arena);

        let mut still_bound = cpu::current() == cpu.id();
        loop {
            if core::mem::take(&mut still_bound) || (cpu.is_online() && cpu.move_here()) {
                let _running = self.timers.start();
                self.contend(cpu);
            } else {
                fsleep(OFFLINE_POLL);
            }
            if self.arena.is_stopping() {
                return;
            }
        }
    }

    /// Runs until the run stops or hotplug moves this thread away.
    fn contend(&self, cpu: cpu::Cpu) {
        let arena = &*self.arena;
        let round = Round::new(arena, self.seat, Place::of(cpu));
        let mut rested = Instant::<Monotonic>::now();
        let mut pauses = arena.watchdog.pauses.get();
        round.tally.took_part.set(1);

        // Even a run that is stopped at once shows that each worker can get the lock.
        round.take_main(Approach::Wait, || {});
        while !arena.is_stopping() && cpu::current() == cpu.id() {
            round.play(ROUNDS_BETWEEN_BREAKS);
            cond_resched();
            let tired = self.is_realtime() && rested.elapsed() > BREAK;
            if tired || pauses != arena.watchdog.pauses.get() {
                fsleep(BREAK);
                rested = Instant::now();
                pauses = arena.watchdog.pauses.get();
            }
        }
    }
}
