// SPDX-License-Identifier: GPL-2.0

//! The C slowpath, behind the same fast path and unlock as the Rust's, so that nothing else differs.

use crate::linux::{platform::Kernel, slowpath::Slowpath, spinlock::Queued};
use crate::lock::qspinlock::QSpinLock;

extern "C" {
    fn cna_c_slowpath(lock: *const QSpinLock, word: u32);
}

/// The lock of `lock=c`.
pub(crate) type CBackend = Queued<Kernel, CSlowpath>;

/// Whether anybody holds or awaits such a lock.
pub(crate) fn is_locked(lock: &QSpinLock) -> bool {
    lock.is_locked::<Kernel>()
}

/// Takes a lock by way of the C.
pub(crate) struct CSlowpath;

// SAFETY: The C is trusted to be a queued spinlock on the generic word, as the kernel's own is.
unsafe impl Slowpath<Kernel> for CSlowpath {
    #[inline(always)]
    unsafe fn lock(lock: &QSpinLock) {
        if let Err(word) = lock.lock_fast::<Kernel>() {
            // SAFETY: Preemption is off, and all of the lock's waiters queue on the C's nodes.
            unsafe { cna_c_slowpath(lock, word.into_private().0) }
        }
    }
}
