// SPDX-License-Identifier: GPL-2.0

//! What a thread that runs ahead can read. It sees the graph only through an [`Outlook`].

use super::doubts::Passed;
use crate::digest::Digest;
use crate::layout::Span;
use crate::program::Op;
use crate::search::memory::{Memory, Positions};
use crate::search::thread::Thread;
use crate::search::view::Writes;
use smallvec::{smallvec, SmallVec};

/// The graph as one thread has it.
#[derive(Clone, Copy)]
pub struct Outlook<'a> {
    memory: &'a Memory<'a>,
    thread: &'a Thread,
    /// The writes that none of its loads can precede.
    observed: Writes,
}

/// A write to one cell that the thread has not yet seen overwritten.
struct Source {
    bits: u64,
    /// Whether a read-modify-write of the thread may read it.
    replaceable: bool,
    /// Its bit, if it is one of the thread's own promises.
    promise: u64,
}

/// Values that an access may find, each with the index of its [`Source`] in each cell.
pub type Values = SmallVec<[(u64, Positions); 16]>;

impl<'a> Outlook<'a> {
    pub fn new(memory: &'a Memory<'a>, thread: &'a Thread, learnt: Writes) -> Self {
        let observed = thread.cpu.acquired.observed() | learnt;
        Self {
            memory,
            thread,
            observed,
        }
    }

    /// The thread's standing promises.
    pub fn owed(self) -> u64 {
        self.thread.owed
    }

    fn floor(self, cell: usize) -> usize {
        let coherent = self.thread.cpu.coherent[self.memory.layout.cells[cell].part];
        self.memory.floor(cell, self.observed | coherent)
    }

    /// Notes that the search depends on what the thread can read in `cell`.
    pub fn look_at(self, cell: usize) {
        self.memory.look_at(cell, self.floor(cell));
    }

    /// Oldest first.
    fn sources(self, cell: usize) -> impl Iterator<Item = Source> + 'a {
        let memory = self.memory;
        let promise = move |id| memory.write(id).owed & self.owed();
        (self.floor(cell)..memory.coherence[cell].len()).map(move |at| {
            let id = memory.coherence[cell][at];
            let next = memory.successor(cell, at as u8);
            Source {
                bits: memory.bits(cell, id),
                replaceable: next.is_none_or(|id| !memory.write(id).atomic || promise(id) != 0),
                promise: promise(id),
            }
        })
    }

    /// Adds all that the other methods can tell of `cell`.
    pub fn digest(self, cell: usize, digest: &mut Digest) {
        for source in self.sources(cell) {
            digest.add([u64::from(source.replaceable), source.bits, source.promise]);
        }
        digest.add([u64::MAX]);
    }

    /// What `op` could find after `path`, in the graph or in its thread's last store.
    pub fn values(self, op: Op, span: Span, path: &[Passed]) -> Values {
        let mut values: Values = smallvec![(0, Positions::default())];
        for (index, cell) in span.cells().enumerate() {
            let parts = self.values_of_cell(op, span, cell, path);
            let with_each = |&(value, floors): &(u64, Positions)| {
                parts.iter().map(move |&(bits, at)| {
                    let mut floors = floors;
                    floors[index] = at;
                    (value | bits, floors)
                })
            };
            values = values.iter().flat_map(with_each).collect();
        }
        values
    }

    /// The oldest index in each cell that an access after `path` can read.
    pub fn floors(span: Span, path: &[Passed]) -> Positions {
        let mut floors = Positions::default();
        for (floor, cell) in floors.iter_mut().zip(span.cells()) {
            *floor = path.iter().rev().find_map(|it| it.floor(cell)).unwrap_or(0);
        }
        floors
    }

    fn values_of_cell(
        self,
        op: Op,
        span: Span,
        cell: usize,
        path: &[Passed],
    ) -> SmallVec<[(u64, u8); 16]> {
        let floor = Self::floors(span, path)[cell - span.cells().start];
        if !span.is_read_by(op) {
            return smallvec![(0, floor)];
        }
        // The thread's own store hides the write at its floor, until a load passes them both.
        let mut stores = path.iter().filter(|step| step.written.is_some());
        let own = stores.rfind(|step| step.floor(cell).is_some());
        let own = own.filter(|step| step.floor(cell) == Some(floor));
        let mask = self.memory.layout.cells[cell].mask;
        let own = own.and_then(|step| Some((step.written? & mask, floor)));

        let always_writes = matches!(op, Op::Store(_) | Op::Swap(_) | Op::Or(_));
        let mut parts: SmallVec<[_; 16]> = own.into_iter().collect();
        let sources = self.sources(cell).enumerate();
        for (at, source) in sources.skip(usize::from(floor) + parts.len()) {
            let is_new = parts.iter().all(|part| part.0 != source.bits);
            if is_new && (source.replaceable || !always_writes) {
                parts.push((source.bits, at as u8));
            }
        }
        parts
    }

    /// Which of the promises `owed`, if any, a store of `bits` would keep: the oldest that has
    /// those bits in every cell of the store.
    pub fn promise_kept(self, owed: u64, span: Span, bits: u64) -> Option<u64> {
        let matching = |cell: usize| {
            let bits = bits & self.memory.layout.cells[cell].mask;
            let same = self.sources(cell).filter(move |source| source.bits == bits);
            same.map(|source| source.promise)
        };
        let in_cell = |cell| matching(cell).fold(0, |all, promise| all | promise);
        let everywhere = span.cells().fold(owed, |all, cell| all & in_cell(cell));
        matching(span.cells().start).find(|promise| promise & everywhere != 0)
    }
}
