// SPDX-License-Identifier: GPL-2.0

//! Planted faults, to show that the run's checks can fail. Test builds only.
//!
//! The algorithm is untouched: its platform lies to it.

use super::status::{Failure, Status};
use crate::linux::hooks::{Hooks, Silent};
use crate::linux::spinlock::CnaSpinLock;
use crate::linux::{counters::StressCounters, cpu};
use crate::lock::node::{Grant, Node};
use crate::lock::{shared::Bits, step::Step, word::Word};
use crate::new_cna_spinlock;
use crate::settings::{Key, Settings};
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, AtomicFlag, Relaxed};

/// In the order of the `fault` setting's names.
#[derive(Clone, Copy)]
enum Fault {
    DoubleGrant = 1,
    LostHandover,
    DroppedSecondary,
    NoFlush,
    Abba,
}

const NOBODY: u32 = u32::MAX;

static PLANTED: Atomic<u64> = Atomic::new(0);
/// The CPU whose next hand-over goes wrong.
static VICTIM: Atomic<u32> = Atomic::new(NOBODY);
static FREEING: AtomicFlag = AtomicFlag::new(false);
/// Stands in for a successor that will never link.
static STRAY: Node = Node::new();

fn is_planted(fault: Fault) -> bool {
    PLANTED.load(Relaxed) == fault as u64
}

/// Sets up the run's fault, before its workers start.
pub(super) fn plant(settings: &Settings, status: &Status) -> Result {
    PLANTED.store(settings.get(Key::Fault), Relaxed);
    VICTIM.store(NOBODY, Relaxed);
    FREEING.store(false, Relaxed);
    if is_planted(Fault::Abba) {
        take_in_both_orders(status)?;
    }
    Ok(())
}

/// Ends every wait on the broken lock, so that the module can be unloaded.
pub(super) fn free_the_waiters() {
    FREEING.store(true, Relaxed);
}

fn take_in_both_orders(status: &Status) -> Result {
    #[cfg(not(CONFIG_PROVE_LOCKING))]
    let lockdep_is_on = || false;
    #[cfg(CONFIG_PROVE_LOCKING)]
    // SAFETY: `debug_locks` is an `int` that the kernel writes atomically.
    let lockdep_is_on =
        || unsafe { (&raw const kernel::bindings::debug_locks).read_volatile() != 0 };

    if !lockdep_is_on() {
        pr_err!("fault=abba needs lockdep: CONFIG_PROVE_LOCKING, and no earlier report\n");
        return Err(EINVAL);
    }
    let a: Pin<KBox<CnaSpinLock<()>>> = KBox::pin_init(new_cna_spinlock!((), "cna_a"), GFP_KERNEL)?;
    let b: Pin<KBox<CnaSpinLock<()>>> = KBox::pin_init(new_cna_spinlock!((), "cna_b"), GFP_KERNEL)?;
    for (outer, inner) in [(&a, &b), (&b, &a)] {
        let _outer = outer.lock();
        let _inner = inner.lock();
    }
    // Lockdep turns itself off when it reports.
    if !lockdep_is_on() {
        status.fail(Failure::Lockdep);
    }
    Ok(())
}

pub(super) struct Faulty;

// SAFETY: A test build has a second set of nodes, and the one 64-bit value made up is `STRAY`.
unsafe impl Hooks for Faulty {
    const NODE_SET: u32 = 1;
    const POLLS: bool = true;

    fn note(step: Step) {
        StressCounters::note(step);
        let strikes = match step {
            Step::HandOver => is_planted(Fault::LostHandover),
            Step::SecondaryPassed => {
                is_planted(Fault::LostHandover) || is_planted(Fault::DroppedSecondary)
            }
            _ => false,
        };
        // Once only: `stored` leaves a value here that is no CPU's.
        if strikes {
            let _ = VICTIM.cmpxchg(NOBODY, cpu::current(), Relaxed);
        }
    }

    fn nested(depth: u32) {
        StressCounters::nested(depth);
    }

    fn stored(bytes: usize, value: u64) -> Option<u64> {
        // After either step, the next store of this width is the grant.
        if bytes != size_of::<Grant>() || VICTIM.load(Relaxed) != cpu::current() {
            return Some(value);
        }
        VICTIM.store(NOBODY - 1, Relaxed);
        is_planted(Fault::DroppedSecondary).then_some(Grant::HEAD.to_bits())
    }

    fn exchanged(expected: u64, outcome: Result<(), u64>) -> Result<(), u64> {
        let taken_from_free = expected == Word::FREE.to_bits();
        match outcome {
            Err(found) if taken_from_free && found == Word::LOCKED.to_bits() => {
                is_planted(Fault::DoubleGrant).then_some(()).ok_or(found)
            }
            _ => outcome,
        }
    }

    fn abandon_wait(bytes: usize, done: impl Fn(u64) -> bool) -> Option<u64> {
        if !FREEING.load(Relaxed) {
            None
        } else if bytes == size_of::<&Node>() {
            Some(Some(&STRAY).to_bits())
        } else {
            [0, 1].into_iter().find(|&value| done(value))
        }
    }

    fn now() -> u64 {
        if is_planted(Fault::NoFlush) {
            0
        } else {
            Silent::now()
        }
    }
}
