// SPDX-License-Identifier: GPL-2.0

//! Serves the kernel's own spinlocks with the Rust slowpath.
//!
//! The kernel patch does the switching; Documentation/takeover.rst argues that it is safe.

use super::counters::TakeoverCounters;
use super::variant::{Factory, Variant};
use super::{glue, hooks::Silent};
use crate::lock::qspinlock::{Policy, QSpinLock};
use crate::lock::{word::Word, Platform};
use kernel::prelude::*;

/// The kernel's slowpath is ours until this is dropped.
///
/// # Invariants
///
/// The field is the slowpath that the kernel has installed.
pub(crate) struct Takeover(glue::cna_slowpath);

impl Takeover {
    /// Switches over, or logs why that cannot be done. Sleeps.
    pub(crate) fn new(variant: Variant, counted: bool) -> Result<Self> {
        let slowpath = if counted {
            variant.make::<TakeoverCounters, _>(Slowpath)
        } else {
            variant.make::<Silent, _>(Slowpath)
        };
        if slowpath.is_none() {
            pr_err!("takeover needs lock=cna or lock=mcs\n");
            return Err(EINVAL);
        }
        if cfg!(CONFIG_PREEMPT_RT) {
            pr_err!("takeover refused: PREEMPT_RT needs its raw spinlocks first-in, first-out\n");
            return Err(EOPNOTSUPP);
        }
        if !cfg!(CONFIG_QUEUED_SPINLOCKS_REPLACEABLE) {
            pr_err!(
                "takeover refused: the kernel needs CONFIG_QUEUED_SPINLOCKS_REPLACEABLE, from \
                 scripts/patches/0002-locking-qspinlock-let-a-module-replace-the-slowpath.patch\n"
            );
            return Err(EOPNOTSUPP);
        }

        // SAFETY: The result is null or a constant string.
        if let Some(obstacle) = unsafe { glue::cna_takeover_obstacle().as_ref() } {
            // SAFETY: As above.
            let obstacle = unsafe { CStr::from_char_ptr(obstacle) };
            pr_err!("takeover refused: this kernel is using {obstacle}\n");
            return Err(EOPNOTSUPP);
        }
        // SAFETY: The slowpath keeps to the generic lock word and takes no lock. `drop` removes it.
        kernel::error::to_result(unsafe { glue::cna_replace_slowpath(slowpath) })
            .inspect_err(|_| pr_err!("takeover refused: another module has the slowpath\n"))?;
        Ok(Self(slowpath))
    }
}

impl Drop for Takeover {
    fn drop(&mut self) {
        // SAFETY: By the invariant, this is the installed slowpath.
        unsafe { glue::cna_restore_slowpath(self.0) };
    }
}

/// # Safety
///
/// `lock` must be a generic `struct qspinlock`, with no waiter queued by another slowpath.
unsafe extern "C" fn slowpath<P: Platform, Q: Policy<P>>(lock: *mut glue::qspinlock, word: u32) {
    // SAFETY: The two types are laid out alike, and the kernel accesses the word atomically.
    let lock = unsafe { &*lock.cast::<QSpinLock>() };
    lock.lock_contended::<P, Q>(Word(word).into());
}

struct Slowpath;

impl Factory for Slowpath {
    type Output = glue::cna_slowpath;

    fn queued<P: Platform, Q: Policy<P>>(self) -> Self::Output {
        Some(slowpath::<P, Q>)
    }

    fn classic<P: Platform>(self) -> Self::Output {
        None
    }

    fn kernel(self) -> Self::Output {
        None
    }

    fn c_patch(self) -> Self::Output {
        None
    }
}
