// SPDX-License-Identifier: GPL-2.0

//! Learns which loads are still used after which later accesses.
//!
//! At any other access, the value of a load can be forgotten, which lets the search merge states.
//! A value is assumed dead until a run shows otherwise; then every search under way starts again,
//! so a finished search has rested on no wrong assumption.

use std::panic::Location;
use std::ptr;
use std::sync::{Arc, LazyLock, PoisonError, RwLock};

pub type Source = &'static Location<'static>;

/// Sorted pairs of places in the source: a load, and an access that its value outlives.
#[derive(Clone, Default)]
pub struct Lifetimes(Vec<[usize; 2]>);

static KNOWN: LazyLock<RwLock<Arc<Lifetimes>>> = LazyLock::new(RwLock::default);

impl Lifetimes {
    pub fn outlives(&self, load: Source, access: Source) -> bool {
        self.0.binary_search(&pair(load, access)).is_ok()
    }
}

fn pair(load: Source, access: Source) -> [usize; 2] {
    [load, access].map(|source| ptr::from_ref(source).addr())
}

/// What is known so far. It only grows.
pub fn known() -> Arc<Lifetimes> {
    Arc::clone(&KNOWN.read().unwrap_or_else(PoisonError::into_inner))
}

/// Changes whenever something is learnt.
pub fn revision() -> u64 {
    known().0.len() as u64
}

pub fn learn(load: Source, access: Source) {
    let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
    if let Err(place) = known.0.binary_search(&pair(load, access)) {
        Arc::make_mut(&mut known)
            .0
            .insert(place, pair(load, access));
    }
}
