// SPDX-License-Identifier: GPL-2.0

//! [`CnaSpinLock`], a spinlock behind the kernel's [`Lock`] and [`Guard`].

use super::slowpath::{AsLoaded, Slowpath};
use super::{glue, platform::Kernel};
use crate::lock::{qspinlock::QSpinLock, Platform};
use core::marker::PhantomData;
use kernel::sync::lock::{Backend, Guard, Lock};
use kernel::{bindings, prelude::*};

/// A NUMA-aware spinlock that protects a `T`.
///
/// Like `raw_spinlock_t` it disables preemption, even on `PREEMPT_RT`, so its holder must not
/// sleep. If an interrupt handler takes it too, use [`CnaSpinLockIrq`].
///
/// # Examples
///
/// ```ignore
/// let hits: Pin<KBox<CnaSpinLock<u64>>> = KBox::pin_init(new_cna_spinlock!(0), GFP_KERNEL)?;
/// *hits.lock() += 1;
/// ```
pub type CnaSpinLock<T> = Lock<T, CnaBackend>;

/// A [`CnaSpinLock`] that also keeps interrupts off while it is held or awaited.
pub type CnaSpinLockIrq<T> = Lock<T, IrqsOff<CnaBackend>>;

/// Proof that a [`CnaSpinLock`] is held.
pub type CnaSpinLockGuard<'a, T> = Guard<'a, T, CnaBackend>;

/// CNA with the orderings that the module was loaded with, and no statistics.
pub type CnaBackend = Queued<Kernel, AsLoaded>;

/// Creates an initialiser for a [`CnaSpinLock`] or [`CnaSpinLockIrq`], in a new lockdep class.
#[macro_export]
macro_rules! new_cna_spinlock {
    ($inner:expr $(, $name:literal)? $(,)?) => {
        ::kernel::sync::lock::Lock::new(
            $inner,
            ::kernel::optional_name!($($name)?),
            ::kernel::static_lock_class!(),
        )
    };
}

/// Only `CondVar` relocks a guard, so a build that pairs the two fails with this.
const NO_CONDVAR: &str = "CondVar takes a spinlock_t, which must not nest inside a CnaSpinLock";

/// The lock's state: `struct cna_spinlock`.
pub type State = glue::cna_spinlock;

/// The queued spinlock with policy `Q`, as a [`Backend`].
pub struct Queued<P, Q>(PhantomData<fn() -> (P, Q)>);

/// The lock word within `state`.
///
/// # Safety
///
/// `state` must have been initialised, and stay valid for `'a`.
#[inline(always)]
pub(crate) unsafe fn word_of<'a>(state: *mut State) -> &'a QSpinLock {
    // SAFETY: The field is valid, laid out as a `QSpinLock`, and only ever accessed as one.
    unsafe { &*(&raw const (*state).word).cast() }
}

impl<P: Platform, Q: Slowpath<P>> Queued<P, Q> {
    /// Unlocks, but leaves preemption off.
    ///
    /// # Safety
    ///
    /// The caller must hold the lock.
    #[inline(always)]
    pub(super) unsafe fn release(state: *mut State) {
        // SAFETY: A held lock has been initialised.
        unsafe {
            glue::cna_lockdep_release(state);
            glue::cna_mmiowb_unlock();
            word_of(state).unlock::<P>();
        }
    }
}

// SAFETY: The queued spinlock has one holder at a time, and preemption is off from before a node
// is taken until after the unlock.
unsafe impl<P: Platform, Q: Slowpath<P>> Backend for Queued<P, Q> {
    type State = State;
    type GuardState = ();

    unsafe fn init(state: *mut State, name: *const c_char, key: *mut bindings::lock_class_key) {
        // SAFETY: The caller gives us `state` to write, and a name and key that outlive it.
        unsafe {
            state.write_bytes(0, 1);
            glue::cna_lockdep_init(state, name, key);
        }
    }

    #[inline(always)]
    unsafe fn lock(state: *mut State) {
        // SAFETY: The caller has initialised `state`. `unlock` turns preemption back on.
        unsafe {
            glue::cna_preempt_disable();
            glue::cna_lockdep_acquire(state, false);
            Q::lock(word_of(state));
            glue::cna_mmiowb_lock();
        }
    }

    #[inline(always)]
    unsafe fn try_lock(state: *mut State) -> Option<()> {
        // SAFETY: As in `lock`.
        unsafe {
            glue::cna_preempt_disable();
            if !word_of(state).try_lock::<P>() {
                glue::cna_preempt_enable();
                return None;
            }
            glue::cna_mmiowb_lock();
            glue::cna_lockdep_acquire(state, true);
        }
        Some(())
    }

    #[inline(always)]
    unsafe fn unlock(state: *mut State, (): &()) {
        // SAFETY: The caller holds the lock, and so turned preemption off.
        unsafe {
            Self::release(state);
            glue::cna_preempt_enable();
        }
    }

    unsafe fn relock(_state: *mut State, (): &mut ()) {
        const { panic!("{}", NO_CONDVAR) }
    }

    #[inline(always)]
    unsafe fn assert_is_held(state: *mut State) {
        // SAFETY: The caller has initialised `state`.
        unsafe { glue::cna_lockdep_assert_held(state) }
    }
}

/// The spinlock backend `B`, with interrupts off. Not for NMI context.
///
/// Disabling is counted, not saved in the guard, so guards may be dropped in any order.
pub struct IrqsOff<B>(PhantomData<B>);

// SAFETY: `B` provides the exclusion.
unsafe impl<B: Backend<GuardState = ()>> Backend for IrqsOff<B> {
    type State = B::State;
    type GuardState = ();

    unsafe fn init(state: *mut B::State, name: *const c_char, key: *mut bindings::lock_class_key) {
        // SAFETY: The caller's promises are those that `B` needs.
        unsafe { B::init(state, name, key) }
    }

    #[inline(always)]
    unsafe fn lock(state: *mut B::State) {
        // SAFETY: As in `init`. `unlock` turns interrupts back on.
        unsafe {
            bindings::local_interrupt_disable();
            let () = B::lock(state);
        }
    }

    #[inline(always)]
    unsafe fn try_lock(state: *mut B::State) -> Option<()> {
        // SAFETY: As in `lock`.
        unsafe {
            bindings::local_interrupt_disable();
            let taken = B::try_lock(state);
            if taken.is_none() {
                bindings::local_interrupt_enable();
            }
            taken
        }
    }

    #[inline(always)]
    unsafe fn unlock(state: *mut B::State, (): &()) {
        // `B` cannot reschedule with interrupts off, so dropping this does it afterwards.
        let _pinned = super::cpu::Pinned::new();
        // SAFETY: The caller holds the lock, and so turned interrupts off.
        unsafe {
            B::unlock(state, &());
            bindings::local_interrupt_enable();
        }
    }

    unsafe fn relock(state: *mut B::State, (): &mut ()) {
        // SAFETY: As in `lock`.
        unsafe {
            bindings::local_interrupt_disable();
            B::relock(state, &mut ());
        }
    }

    #[inline(always)]
    unsafe fn assert_is_held(state: *mut B::State) {
        // SAFETY: As in `init`.
        unsafe { B::assert_is_held(state) }
    }
}
