// SPDX-License-Identifier: GPL-2.0

//! Which doubtful loads each access of a thread must follow.
//!
//! To *follow* a doubtful load is to come after every other thread's write that it reads. Each
//! rule here must be a consequence of the axioms, for every cell of the access that it is claimed
//! for. A rule that claims too much hides executions.

use crate::layout::Span;
use crate::model::{Lowered, Pairing};
use crate::program::{Access, Fences, Slots};
use crate::search::memory::Positions;

/// A set of doubtful loads.
pub type Doubts = u64;

/// An access that the thread has run past.
pub struct Passed {
    span: Span,
    /// In each cell, the oldest source that its thread can read afterwards.
    floors: Positions,
    pub written: Option<u64>,
    /// Its slot, if it loads.
    slot: Slots,
    /// Its own bit, if it is doubtful and can order anything.
    doubt: Doubts,
    /// What every cell of its read follows.
    whole_read: Doubts,
    /// What some cell of its read follows, and so whatever waits for its value.
    pub value: Doubts,
    /// What every cell of its write follows.
    pub write: Doubts,
    /// What a load of that write follows.
    forwards: Doubts,
}

/// An access that the thread is about to run past.
pub struct Passing<'a> {
    pub access: &'a Access,
    pub span: Span,
    pub floors: Positions,
    pub written: Option<u64>,
    pub lowered: Lowered,
    /// Whether LKMM's rules for plain accesses apply.
    pub plain: bool,
    /// Whether its read, if it has one, can order what comes after.
    pub read_orders: bool,
    /// Its own bit, if it is doubtful.
    pub doubt: Doubts,
}

/// What the thread's accesses and fences so far bind its later ones to.
#[derive(Clone, Copy, Default)]
pub struct Order {
    before_loads: Doubts,
    pub before_stores: Doubts,
    /// What some earlier load follows.
    loaded: Doubts,
    /// What some earlier store follows.
    stored: Doubts,
}

impl Passed {
    /// Its floor in `cell`, if it touches that.
    pub fn floor(&self, cell: usize) -> Option<u8> {
        let cells = self.span.cells();
        (cells.contains(&cell)).then(|| self.floors[cell - cells.start])
    }
}

/// What an access follows by depending on `slots`.
pub fn behind(mut slots: Slots, path: &[Passed]) -> Doubts {
    let mut doubts = 0;
    for step in path.iter().rev() {
        if slots & step.slot != 0 {
            (doubts, slots) = (doubts | step.value, slots & !step.slot);
        }
    }
    doubts
}

impl Order {
    pub fn fence(&mut self, fences: Fences) {
        let only = |pair, doubts| if fences.has(pair) { doubts } else { 0 };
        self.before_loads |= only(Fences::RR, self.loaded) | only(Fences::WR, self.stored);
        self.before_stores |= only(Fences::RW, self.loaded) | only(Fences::WW, self.stored);
    }

    pub fn pass(&mut self, next: &Passing, path: &[Passed]) -> Passed {
        let mut passed = Passed {
            span: next.span,
            floors: next.floors,
            written: next.written,
            slot: Slots::from(next.access.op.loads()) << next.access.slot,
            doubt: 0,
            whole_read: 0,
            value: 0,
            write: 0,
            forwards: 0,
        };
        self.fence(next.lowered.before);
        if next.read_orders {
            self.pass_read(next, &mut passed, path);
        }
        if next.written.is_some() {
            self.pass_write(next, &mut passed, path);
        }
        self.fence(next.lowered.after);
        passed
    }

    fn pass_read(&mut self, next: &Passing, passed: &mut Passed, path: &[Passed]) {
        let lowered = next.lowered;
        passed.whole_read = next.doubt | self.before_loads | behind(next.access.address, path);
        passed.doubt = next.doubt;
        // With no store between, it reads what an earlier load of its cells did, or something newer.
        let overlapping = path.iter().rev().filter(|it| it.span.overlaps(next.span));
        for earlier in overlapping.take_while(|it| it.written.is_none()) {
            if next.span.covers(earlier.span) {
                passed.whole_read |= earlier.doubt;
            }
        }
        passed.value = passed.whole_read;
        // It reads its thread's last store there, or one that has overwritten that. This orders
        // only the cells that the two share: the rest of a wider load can be read long before.
        let mut stores = path.iter().filter(|step| step.written.is_some());
        if let Some(store) = stores.rfind(|step| step.span.overlaps(next.span)) {
            passed.value |= store.forwards;
            if lowered.follows_own_update {
                passed.value |= store.whole_read;
            }
        }
        if next.span.cells().len() == 1 {
            passed.whole_read = passed.value;
        }

        if lowered.pairing != Pairing::Merge {
            self.loaded |= passed.value;
        }
        if lowered.acquire {
            self.before_loads |= passed.value;
        }
        if lowered.acquire || lowered.branches {
            self.before_stores |= passed.value;
        }
    }

    fn pass_write(&mut self, next: &Passing, passed: &mut Passed, path: &[Passed]) {
        let access = next.access;
        let operands = behind(access.address | access.data, path);
        let same_cell = path.iter().filter(|step| step.span.overlaps(next.span));
        passed.write = same_cell.fold(0, |all, step| all | step.whole_read | step.write)
            | passed.value
            | self.before_stores
            | operands
            | behind(access.control, path);
        if next.lowered.release {
            passed.write |= self.loaded | self.stored;
        }
        if next.plain {
            // No order passes through a plain store, but from its address to an smp_wmb().
            self.stored |= behind(access.address, path);
            return;
        }
        self.stored |= passed.write;
        passed.forwards = operands;
        if next.lowered.feeds_write {
            passed.forwards |= passed.value;
        }
    }
}
