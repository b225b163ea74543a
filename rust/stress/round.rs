// SPDX-License-Identifier: GPL-2.0

//! What a worker does with the locks each time round.

use super::any_lock::Approach;
use super::checked_lock::{spin_for, LockUser, Place};
use super::{context::MAIN, state::RunState, worker_state::Counts};
use crate::linux::{clock, cpu};
use crate::settings::Key;
use kernel::time::{delay::udelay, Delta};

const LONG_HOLD: Delta = Delta::from_micros(200);

pub(super) struct Round<'a> {
    state: &'a RunState,
    worker: usize,
    pub(super) counts: &'a Counts,
    main: LockUser<'a>,
    place: Place,
    timed: bool,
}

impl<'a> Round<'a> {
    pub(super) fn new(state: &'a RunState, worker: usize, place: Place) -> Self {
        Self {
            state,
            worker,
            counts: &state.workers[worker].counts,
            main: state.user(worker, MAIN),
            place,
            timed: state.settings.is_on(Key::Stats),
        }
    }

    /// Runs `count` rounds, or fewer if the run stops.
    pub(super) fn repeat(&self, count: u32) {
        let settings = &self.state.settings;
        let extras = [Key::Trylock, Key::IrqsOff, Key::LongHolds];
        let plain = settings.get(Key::Locks) == 1 && !extras.iter().any(|&key| settings.is_on(key));
        let pause_lengths = 2 * settings.get(Key::WorkOutside) + 1;

        for _ in (0..count).take_while(|_| !self.state.status.is_stopping()) {
            // The length is random, or waiters would keep the order in which they first arrived.
            spin_for(u64::from(cpu::random_bits(32)).wrapping_mul(pause_lengths) >> 32);
            // Benchmarks run plain rounds, which should hold as little as possible but the lock.
            if plain {
                self.take_main(Approach::Wait, || {});
            } else {
                self.harsh_round();
            }
        }
    }

    #[inline(always)]
    pub(super) fn take_main(&self, approach: Approach, section: impl Fn()) -> bool {
        let asked = if self.timed { clock::cycles() } else { 0 };
        let mut granted = 0;
        let held = self.main.take(approach, || {
            if self.timed {
                granted = clock::cycles();
                self.main.lock.record_holder(self.place);
            }
            section();
        });
        if self.timed && approach != Approach::Try {
            self.counts.waits.record(clock::ns_between(asked, granted));
        }
        held
    }

    #[inline(never)]
    fn harsh_round(&self) {
        let approach = if self.sometimes(Key::Trylock, 3) {
            Approach::Try
        } else if self.worker % 4 == 3 && self.sometimes(Key::IrqsOff, 1) {
            Approach::WaitWithIrqsOff
        } else {
            Approach::Wait
        };
        let held = self.take_main(approach, || {
            if self.sometimes(Key::LongHolds, 10) {
                self.counts.long_holds.increment();
                udelay(LONG_HOLD);
            }
            self.take_some_from(MAIN + 1);
        });
        match approach {
            Approach::Try if held => self.counts.trylocks_won.increment(),
            Approach::Try => self.counts.trylocks_lost.increment(),
            Approach::Wait | Approach::WaitWithIrqsOff => {}
        }
        // Outside the main lock too, or nobody would ever contend for the others.
        self.take_some_from(MAIN + 1);
    }

    /// True one time in `2^bits` if `workload` is on.
    fn sometimes(&self, workload: Key, bits: u32) -> bool {
        self.state.settings.is_on(workload) && cpu::random_bits(bits) == 0
    }

    /// Holds a random subset of the locks from `first` on, all at once and in ascending order.
    fn take_some_from(&self, first: usize) {
        if let Some(lock) = (first..self.state.locks.len()).find(|_| cpu::random_bits(2) == 0) {
            let user = self.state.user(self.worker, lock);
            user.take(Approach::Wait, || self.take_some_from(lock + 1));
        }
    }
}
