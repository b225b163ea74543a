// SPDX-License-Identifier: GPL-2.0

//! Which build of the slowpath a lock uses: one fixed by its type, or the one chosen at load.

use super::{platform::Kernel, tunables};
use crate::lock::orderings::{Profile, Site};
use crate::lock::qspinlock::{Policy, QSpinLock};
use crate::lock::{cna::Version15, tracked::Tracked, word::Word, Platform};

/// A way to take a lock on the platform `P`.
///
/// # Safety
///
/// [`Self::lock`] must return with the lock held, and work beside `P`'s trylock and unlock.
pub unsafe trait Slowpath<P: Platform> {
    /// Takes the lock.
    ///
    /// # Safety
    ///
    /// Preemption must be off, and every other user of the lock must take it this way.
    unsafe fn lock(lock: &QSpinLock);
}

// SAFETY: That is what a `Policy` promises.
unsafe impl<P: Platform, Q: Policy<P>> Slowpath<P> for Q {
    #[inline(always)]
    unsafe fn lock(lock: &QSpinLock) {
        lock.lock::<P, Q>();
    }
}

/// Version 15, with the orderings of the module's `ordering` parameter.
pub struct AsLoaded;

// SAFETY: Every profile is the same lock on the same nodes.
unsafe impl Slowpath<Kernel> for AsLoaded {
    #[inline(always)]
    unsafe fn lock(lock: &QSpinLock) {
        if let Err(word) = lock.lock_fast() {
            lock_as_loaded(lock, word);
        }
    }
}

// The profiles agree everywhere but in the queue, so no other path pays to ask which was chosen.
const _: () = {
    use Site::*;
    let sites = [
        FastLock,
        TryLock,
        Unlock,
        SetPending,
        UndoPending,
        PendingWait,
        PendingTake,
    ];
    let mut pair = 0;
    while pair < sites.len() * Profile::ALL.len() {
        let (site, profile) = (sites[pair % sites.len()], Profile::ALL[pair / sites.len()]);
        assert!(profile.order(site) as u8 == Profile::Fixed.order(site) as u8);
        pair += 1;
    }
};

#[inline(never)]
fn lock_as_loaded(lock: &QSpinLock, word: Tracked<Kernel, Word>) {
    if lock.try_lock_pending(word) {
        return;
    }
    match tunables::profile() {
        Profile::Fixed => lock.lock_by_queue::<Kernel, Version15<_>>(),
        other => queue_with(lock, other),
    }
}

/// Out of line, so that the default pays for one test alone.
#[cold]
#[inline(never)]
fn queue_with(lock: &QSpinLock, profile: Profile) {
    match profile {
        Profile::Fixed => lock.lock_by_queue::<Kernel<0>, Version15<_>>(),
        Profile::Upstream => lock.lock_by_queue::<Kernel<1>, Version15<_>>(),
        Profile::Minimal => lock.lock_by_queue::<Kernel<2>, Version15<_>>(),
        Profile::Paper => lock.lock_by_queue::<Kernel<3>, Version15<_>>(),
    }
}
