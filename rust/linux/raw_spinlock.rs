// SPDX-License-Identifier: GPL-2.0

//! The running kernel's `raw_spinlock_t` as a [`Backend`], for comparison.

use super::glue;
use kernel::sync::lock::Backend;
use kernel::{bindings, prelude::*};

pub(crate) struct RawSpin;

type State = bindings::raw_spinlock;

impl RawSpin {
    /// # Safety
    ///
    /// `state` must have been initialised.
    pub(crate) unsafe fn is_locked(state: *mut State) -> bool {
        // SAFETY: By the caller's promise.
        unsafe { glue::cna_raw_spin_is_locked(state.cast()) }
    }
}

// SAFETY: A `raw_spinlock_t` has one holder at a time.
unsafe impl Backend for RawSpin {
    type State = State;
    type GuardState = ();

    unsafe fn init(state: *mut State, name: *const c_char, key: *mut bindings::lock_class_key) {
        // SAFETY: The caller gives us `state` to write, and a name and key that outlive it.
        unsafe { glue::cna_raw_spin_lock_init(state.cast(), name, key) }
    }

    unsafe fn lock(state: *mut State) {
        // SAFETY: The caller has initialised `state`.
        unsafe { glue::cna_raw_spin_lock(state.cast()) }
    }

    unsafe fn try_lock(state: *mut State) -> Option<()> {
        // SAFETY: The caller has initialised `state`.
        unsafe { glue::cna_raw_spin_trylock(state.cast()) }.then_some(())
    }

    unsafe fn unlock(state: *mut State, (): &()) {
        // SAFETY: The caller holds the lock.
        unsafe { glue::cna_raw_spin_unlock(state.cast()) }
    }

    unsafe fn assert_is_held(_state: *mut State) {}
}
