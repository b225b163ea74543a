// SPDX-License-Identifier: GPL-2.0

//! Learns which loads are still used after the thread's next access.
//!
//! The value of any other load can be forgotten once it has been branched on, which lets the search
//! merge states. A load is assumed short-lived until a run shows otherwise; then every search under
//! way starts again, so a finished search has rested on no wrong assumption.

use std::panic::Location;
use std::sync::{PoisonError, RwLock};

pub type Source = &'static Location<'static>;

static LONG_LIVED: RwLock<Vec<Source>> = RwLock::new(Vec::new());

/// The places in the source whose loads are known to be used later. It only grows.
pub fn long_lived() -> Vec<Source> {
    let known = LONG_LIVED.read();
    known.unwrap_or_else(PoisonError::into_inner).clone()
}

pub fn learn(source: Source) {
    let mut known = LONG_LIVED.write().unwrap_or_else(PoisonError::into_inner);
    if !known.contains(&source) {
        known.push(source);
    }
}
