// SPDX-License-Identifier: GPL-2.0

//! One CPU's thread, which takes the locks over and over.

use super::arena::{Arena, MAIN};
use super::{interrupts::Timers, subject::Approach};
use crate::linux::{cpu, kthread::cond_resched, tunables};
use crate::settings::Key;
use kernel::prelude::*;
use kernel::sync::{atomic::Full, Arc};
use kernel::time::delay::{fsleep, udelay};
use kernel::time::{Delta, Instant, Monotonic};

const LONG_HOLD: Delta = Delta::from_micros(200);
/// How often a worker whose CPU is offline looks for it.
const OFFLINE_POLL: Delta = Delta::from_millis(2);
/// A real-time worker must sleep now and then, or its CPU would run nothing else.
const REALTIME_SHIFT: Delta = Delta::from_millis(2);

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
        self.arena.ready.fetch_add(1, Full);
        self.arena.go.wait_for_completion();

        loop {
            if cpu.is_online() && cpu.move_here() {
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
        let place = (cpu.node(), tunables::group_of(cpu).0);
        let mut rested = Instant::<Monotonic>::now();
        arena.seats[self.seat].tally.took_part.set(1);

        // Even a run that is stopped at once shows that each worker can get the lock.
        self.take_main(Approach::Wait, place);
        while !arena.is_stopping() && cpu::current() == cpu.id() {
            arena.work(Key::WorkOutside);
            cond_resched();
            if self.is_realtime() && rested.elapsed() > REALTIME_SHIFT {
                fsleep(REALTIME_SHIFT);
                rested = Instant::now();
            }
            self.take_main(self.choose_approach(), place);
            self.take_some_from(MAIN + 1);
        }
    }

    fn choose_approach(&self) -> Approach {
        if self.sometimes(Key::Trylock, 3) {
            Approach::Try
        } else if self.seat % 4 == 3 && self.sometimes(Key::IrqsOff, 1) {
            Approach::WaitWithIrqsOff
        } else {
            Approach::Wait
        }
    }

    /// True one time in `2^bits` if `workload` is on.
    fn sometimes(&self, workload: Key, bits: u32) -> bool {
        self.arena.settings.is_on(workload) && cpu::random_bits(bits) == 0
    }

    fn take_main(&self, approach: Approach, (node, group): (u32, u16)) {
        let arena = &*self.arena;
        let tally = &arena.seats[self.seat].tally;
        let asked = arena
            .settings
            .is_on(Key::Stats)
            .then(Instant::<Monotonic>::now);
        let mut waited = None;

        let held = arena.visit(self.seat, MAIN, approach, || {
            if let Some(asked) = asked {
                waited = Some(asked.elapsed());
                arena.targets[MAIN].record_holder(node, group);
            }
            arena.work(Key::WorkInside);
            if self.sometimes(Key::LongHolds, 10) {
                tally.long_holds.increment();
                udelay(LONG_HOLD);
            }
            self.take_some_from(MAIN + 1);
        });

        if approach == Approach::Try {
            if held {
                &tally.trylocks_won
            } else {
                &tally.trylocks_lost
            }
            .increment();
        } else if let Some(waited) = waited {
            tally.waits.record(waited.as_nanos() as u64);
        }
    }

    /// Holds a random subset of the locks from `first` on, all at once and in ascending order.
    fn take_some_from(&self, first: usize) {
        let arena = &*self.arena;
        if let Some(target) = (first..arena.targets.len()).find(|_| cpu::random_bits(2) == 0) {
            arena.visit(self.seat, target, Approach::Wait, || {
                arena.work(Key::WorkInside);
                self.take_some_from(target + 1);
            });
        }
    }
}
