// SPDX-License-Identifier: GPL-2.0

//! What a thread's past accesses and fences bind its later ones to.
//!
//! Each rule is a consequence of the model's axioms, so it prunes only forbidden executions. The
//! rules are not complete, and need not be: the axioms have the last word.

use super::view::{View, Writes};
use crate::layout::MAX_PARTS;
use crate::model::Model;
use crate::program::Fences;

/// The ordering state of one thread.
#[derive(Clone, Copy, Default)]
pub struct Cpu {
    /// For each part of a location, the writes that the thread has read, made or passed there.
    pub coherent: [Writes; MAX_PARTS],
    /// Precedes every later access.
    pub acquired: View,
    /// Precedes later marked loads.
    pub before_loads: View,
    /// Precedes later marked stores.
    pub before_stores: View,
    /// Everything that earlier loads saw.
    pub loaded: View,
    /// Earlier stores, and what travels with them.
    pub stored: View,
    /// Travels with every later store.
    pub fenced: View,
    /// On Arm, earlier release stores: they precede later acquire loads.
    pub released: View,
}

impl Cpu {
    pub fn fence(&mut self, fences: Fences, model: Model) {
        match (fences.has(Fences::RR), fences.has(Fences::RW)) {
            (true, true) => self.acquired |= self.loaded,
            (true, false) => self.before_loads |= self.loaded,
            (false, true) => self.before_stores |= self.loaded,
            (false, false) => {}
        }
        if fences.has(Fences::RW) {
            self.fenced |= self.loaded;
            self.fenced.plain |= self.stored.plain;
        }
        if fences.has(Fences::WW) {
            self.fenced.local |= self.stored.local;
            self.before_stores |= self.stored.timed();
        }
        if fences.has(Fences::WR) {
            self.acquired |= self.stored.timed();
            self.acquired.global |= self.stored.local;
            if model == Model::Power {
                self.acquired.global |= self.loaded.local;
            }
        }
    }

    /// The writes that no later access of this thread can precede.
    pub fn settled(&self, model: Model) -> Writes {
        let both = self.before_loads.observed() & self.before_stores.observed();
        // LKMM's plain accesses are bound by neither.
        if model.is_lkmm() {
            self.acquired.observed()
        } else {
            self.acquired.observed() | both
        }
    }
}
