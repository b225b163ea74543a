// SPDX-License-Identifier: GPL-2.0

//! `lock=c`: the slowpath of a user's own kernel source, which `make C_PATCH=...` links in.

#[cfg(CNA_C_PATCH)]
pub(crate) mod slowpath;

use kernel::prelude::*;

/// Whether this build has the C. Without it the calls below are dead code, and are not linked.
pub(crate) const IS_LINKED: bool = cfg!(CNA_C_PATCH);

// These are in `glue.c`.
extern "C" {
    fn cna_c_init();
    fn cna_c_description() -> *const c_char;
    fn cna_c_set_polling(is_on: bool);
    fn cna_c_set_threshold(ns: u64);
}

/// Prepares the C's queue nodes, as the patch does at boot. Call it before the C is used.
pub(crate) fn init() {
    if IS_LINKED {
        // SAFETY: It writes only what is constant for each node.
        unsafe { cna_c_init() }
    }
}

/// `cna` or `stock`, a space, and the SHA-256 of the source.
pub(crate) fn description() -> Option<&'static CStr> {
    if !IS_LINKED {
        return None;
    }
    // SAFETY: The result is a string literal.
    Some(unsafe { CStr::from_char_ptr(cna_c_description()) })
}

pub(super) fn set_polling(is_on: bool) {
    if IS_LINKED {
        // SAFETY: No preconditions.
        unsafe { cna_c_set_polling(is_on) }
    }
}

pub(super) fn set_threshold_ns(ns: u64) {
    if IS_LINKED {
        // SAFETY: No preconditions. The patch lets sysfs write the same variable at any time.
        unsafe { cna_c_set_threshold(ns) }
    }
}
