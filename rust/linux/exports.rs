// SPDX-License-Identifier: GPL-2.0

//! The functions of `cna_spinlock.h`: a [`CnaSpinLock`](super::spinlock::CnaSpinLock) for C.

use super::spinlock::{word_of, CnaBackend, State};
use super::{glue, platform::Kernel};
use kernel::sync::lock::Backend;
use kernel::{bindings, prelude::*};

/// Defines each function, and has the compiler check it against its declaration in the header.
macro_rules! exports {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        /// # Safety
        ///
        /// As for the `raw_spin_` function of the same name.
        #[no_mangle]
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            const _: [unsafe extern "C" fn($($type),*) $(-> $result)?; 1] = [glue::$name];
            // SAFETY: C callers keep the rules of `raw_spinlock_t`, which are those of `Backend`,
            // and pass back the flags that they were given.
            unsafe { $body }
        }
    )*};
}

exports! {
    fn __cna_spin_lock_init(lock: *mut State, name: *const c_char, key: *mut bindings::lock_class_key) {
        CnaBackend::init(lock, name, key);
    }

    fn cna_spin_lock(lock: *mut State) {
        let () = CnaBackend::lock(lock);
    }

    fn cna_spin_trylock(lock: *mut State) -> bool {
        CnaBackend::try_lock(lock).is_some()
    }

    fn cna_spin_unlock(lock: *mut State) {
        CnaBackend::unlock(lock, &());
    }

    fn __cna_spin_lock_irqsave(lock: *mut State) -> c_ulong {
        let flags = glue::cna_irq_save();
        let () = CnaBackend::lock(lock);
        flags
    }

    fn __cna_spin_trylock_irqsave(lock: *mut State, flags: *mut c_ulong) -> bool {
        *flags = glue::cna_irq_save();
        let taken = CnaBackend::try_lock(lock).is_some();
        if !taken {
            glue::cna_irq_restore(*flags);
        }
        taken
    }

    fn cna_spin_unlock_irqrestore(lock: *mut State, flags: c_ulong) {
        CnaBackend::release(lock);
        glue::cna_irq_restore(flags);
        glue::cna_preempt_enable();
    }

    fn cna_spin_is_locked(lock: *mut State) -> bool {
        word_of(lock).is_locked::<Kernel>()
    }

    fn cna_spin_is_contended(lock: *mut State) -> bool {
        word_of(lock).is_contended::<Kernel>()
    }
}
