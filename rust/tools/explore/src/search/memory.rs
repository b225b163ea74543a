// SPDX-License-Identifier: GPL-2.0

//! The writes in the graph, and their coherence orders.

use super::view::{View, Writes};
use crate::execution::{WriteId, INITIAL};
use crate::layout::{Layout, Span, MAX_PARTS};
use crate::program::Location;
use smallvec::{smallvec, SmallVec};
use std::cell::Cell;
use std::ops::Range;

/// For each cell of a [`Span`], an index into its coherence order.
pub type Positions = [u8; MAX_PARTS];

/// The alternatives for one access.
pub type Options = SmallVec<[Positions; 16]>;

/// See [`Memory::reach`].
pub type Reach = SmallVec<[Cell<u8>; 128]>;

/// The reach in a cell that has not been looked at.
pub const UNREACHED: u8 = u8::MAX;

/// A write to one or more cells of a location.
#[derive(Clone, Copy, Default)]
pub struct Write {
    pub thread: usize,
    /// In their place in the location.
    pub bits: u64,
    pub span: Option<Span>,
    /// Whether it is a read-modify-write, so that nothing may come just before it.
    pub atomic: bool,
    /// Its bit among promises, while it is made but not kept.
    pub owed: u64,
    /// What another thread gains by reading it.
    pub published: View,
    /// What its own thread gains by reading it.
    pub forwarded: View,
    /// What its own thread gains besides, by an acquire that follows its read.
    pub forwarded_to_acquire: View,
}

/// Shared memory.
pub struct Memory<'a> {
    pub layout: &'a Layout,
    locations: &'a [Location],
    /// Indexed by [`WriteId`].
    pub writes: Box<[Write; 256]>,
    /// Each cell's writes, oldest first.
    pub coherence: Vec<Vec<WriteId>>,
    /// How many writes are in the graph. They are numbered in the order in which they came.
    count: WriteId,
    /// For each cell, the oldest position that the search has looked at below the current state.
    pub reach: Reach,
}

impl<'a> Memory<'a> {
    pub fn new(layout: &'a Layout, locations: &'a [Location]) -> Self {
        let mut writes = Box::new([Write::default(); 256]);
        writes[usize::from(INITIAL)].thread = usize::MAX;
        Self {
            layout,
            locations,
            writes,
            coherence: vec![vec![INITIAL]; layout.cells.len()],
            count: 0,
            reach: smallvec![Cell::new(UNREACHED); layout.cells.len()],
        }
    }

    pub fn write(&self, id: WriteId) -> &Write {
        &self.writes[usize::from(id)]
    }

    /// The bits that `id` puts in `cell`.
    pub fn bits(&self, cell: usize, id: WriteId) -> u64 {
        let cell = &self.layout.cells[cell];
        cell.mask
            & match id {
                INITIAL => self.locations[cell.location].initial,
                _ => self.write(id).bits,
            }
    }

    /// The writes at `positions`, and the bits that they make up.
    pub fn fetch(&self, span: Span, positions: Positions) -> (u64, [WriteId; MAX_PARTS]) {
        let (mut bits, mut ids) = (0, [INITIAL; MAX_PARTS]);
        for (index, cell) in span.cells().enumerate() {
            ids[index] = self.coherence[cell][usize::from(positions[index])];
            bits |= self.bits(cell, ids[index]);
        }
        (bits, ids)
    }

    /// The write just after `position`.
    pub fn successor(&self, cell: usize, position: u8) -> Option<WriteId> {
        self.coherence[cell].get(usize::from(position) + 1).copied()
    }

    /// Whether a write may come just after `position`.
    pub fn has_room_after(&self, cell: usize, position: u8) -> bool {
        self.successor(cell, position)
            .is_none_or(|next| !self.write(next).atomic)
    }

    /// The writes to `cell` up to and including `position`.
    pub fn up_to(&self, cell: usize, position: u8) -> Writes {
        let mut writes = Writes::default();
        for &id in &self.coherence[cell][1..=usize::from(position)] {
            writes.insert(id);
        }
        writes
    }

    /// The position of the last write to `cell` among `observed`.
    pub fn floor(&self, cell: usize, observed: Writes) -> usize {
        let order = &self.coherence[cell];
        let last = order.iter().rposition(|&id| observed.contains(id));
        last.unwrap_or(0)
    }

    /// Notes that the search depends on `cell`'s writes from `position` on.
    pub fn look_at(&self, cell: usize, position: usize) {
        let reach = &self.reach[cell];
        reach.set(reach.get().min(position as u8));
    }

    /// The positions that an access can read, or write just after.
    ///
    /// It has `observed` some writes, and `coherent` ones by part. `owed` are its own promises,
    /// which lie in its future.
    pub fn window(
        &self,
        cell: usize,
        observed: Writes,
        coherent: &[Writes; MAX_PARTS],
        owed: u64,
    ) -> Range<u8> {
        let order = &self.coherence[cell];
        let floor = self.floor(cell, observed | coherent[self.layout.cells[cell].part]);
        self.look_at(cell, floor);
        let promised = || order.iter().position(|&id| self.write(id).owed & owed != 0);
        let ceiling = if owed == 0 { None } else { promised() };
        floor as u8..ceiling.unwrap_or(order.len()) as u8
    }

    /// Picks a position in each cell's `window`, in every way that keeps an access single-copy
    /// atomic: what it `learns` from one cell's write binds it in the others.
    pub fn combinations(
        &self,
        span: Span,
        window: impl Fn(usize) -> Range<u8>,
        learns: impl Fn(&Write) -> bool,
    ) -> Options {
        let cells = span.cells();
        if cells.len() == 1 {
            return window(cells.start).map(|at| [at, 0, 0, 0]).collect();
        }
        let mut partial: SmallVec<[(Positions, Writes); 16]> = SmallVec::new();
        partial.push(Default::default());
        for (index, cell) in cells.clone().enumerate() {
            let window = window(cell);
            for (mut positions, learnt) in std::mem::take(&mut partial) {
                for at in window.start.max(self.floor(cell, learnt) as u8)..window.end {
                    let write = self.write(self.coherence[cell][usize::from(at)]);
                    let mut learnt = learnt;
                    if learns(write) {
                        learnt |= write.published.global;
                    }
                    positions[index] = at;
                    let mut earlier = (cells.start..cell).zip(positions);
                    if earlier.all(|(cell, at)| self.floor(cell, learnt) <= usize::from(at)) {
                        partial.push((positions, learnt));
                    }
                }
            }
        }
        partial.iter().map(|&(positions, _)| positions).collect()
    }

    /// The name of the next write, if there is room for one.
    pub fn next_id(&self) -> Option<WriteId> {
        // The length of a coherence order, with its initial write, must fit in a position.
        (self.count < INITIAL - 1).then_some(self.count)
    }

    pub fn insert(&mut self, id: WriteId, span: Span, after: Positions) {
        self.count += 1;
        for (cell, at) in span.cells().zip(after) {
            self.coherence[cell].insert(usize::from(at) + 1, id);
        }
    }

    /// Takes back the last write.
    pub fn remove(&mut self, span: Span, after: Positions) {
        self.count -= 1;
        for (cell, at) in span.cells().zip(after) {
            self.coherence[cell].remove(usize::from(at) + 1);
        }
    }

    /// The value that `location` has at the end of its coherence orders.
    pub fn last_value(&self, location: usize) -> u64 {
        let last = |cell: usize| {
            let position = self.coherence[cell].len() - 1;
            self.look_at(cell, position);
            self.bits(cell, self.coherence[cell][position])
        };
        self.layout.of_location[location].clone().map(last).sum()
    }
}
