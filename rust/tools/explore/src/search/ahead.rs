// SPDX-License-Identifier: GPL-2.0

//! Runs a sleeping thread ahead, to find the stores that could overtake the load it sleeps on.
//!
//! That load is one of those in its next segment, which are all *doubtful*. A store may overtake
//! a doubtful load unless the model orders the two, or the thread would not get to the store had
//! the load returned something else. So it can be found without the value that is yet to come.

use super::automaton::NodeId;
use super::memory::Positions;
use super::segment::location_bit;
use super::worker::Worker;
use super::{Limit, Stop, Verdict};
use crate::layout::Span;
use crate::model::{Lowered, Pairing};
use crate::program::{Access, Fences, Label, Next, Op, Slots, MAX_SLOTS};
use crate::relation::ones;
use smallvec::{smallvec, SmallVec};

/// A set of doubtful loads.
type Doubts = u32;

/// A store that a thread may come to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Store {
    pub location: usize,
    pub span: Span,
    pub bits: u64,
    /// For a read-modify-write, what it reads.
    pub replaces: Option<u64>,
    label: Label,
}

/// What lies ahead of a thread.
#[derive(Default)]
pub struct Prospect {
    /// Whether some path keeps its standing promises. Other paths are ignored.
    pub keeps_promises: bool,
    /// The locations that it may read before all its stores have to wait.
    pub locations: u128,
    /// Its stores up to there, and the doubtful loads that each may overtake.
    stores: Vec<(Store, Doubts)>,
    /// Whether there may be more stores beyond.
    cut_short: bool,
}

/// Which doubtful loads each kind of access must follow.
#[derive(Clone, Copy)]
struct Ahead {
    thread: usize,
    node: NodeId,
    in_first_segment: bool,
    /// The thread's standing promises that it has yet to come across.
    owed: u64,
    doubts: Doubts,
    before_loads: Doubts,
    before_stores: Doubts,
    loaded: Doubts,
    stored: Doubts,
    slots: [Doubts; MAX_SLOTS],
}

/// An access on the way.
struct Passed {
    span: Span,
    /// The last positions in the graph that its thread has then passed.
    floors: Positions,
    written: Option<u64>,
    /// The doubtful loads that it follows.
    follows: Doubts,
    /// Those that a load of what it wrote would follow.
    forwards: Doubts,
    /// Those that its read half follows.
    read: Doubts,
}

type Path = SmallVec<[Passed; 16]>;

/// Where an access leads its thread, and what it writes.
type Turn = (NodeId, Option<u64>);

/// A value on which `access` fails, if it is a compare-and-swap.
fn failing_value(access: &Access) -> Option<u64> {
    match access.op {
        Op::Cas { expected: 1.., .. } => Some(0),
        // Any other 64-bit value could be taken for a pointer.
        Op::Cas { .. } if access.bytes < 8 => Some(1),
        _ => None,
    }
}

impl Prospect {
    pub fn overtakers(&self) -> impl Iterator<Item = &Store> {
        let stores = self.stores.iter();
        stores.filter_map(|(store, overtaken)| (*overtaken != 0).then_some(store))
    }

    fn add(&mut self, store: Store, overtaken: Doubts) {
        match self.stores.iter_mut().find(|known| known.0 == store) {
            Some(known) => known.1 |= overtaken,
            None => self.stores.push((store, overtaken)),
        }
    }

    fn merge(&mut self, other: &Self) {
        self.keeps_promises |= other.keeps_promises;
        self.locations |= other.locations;
        self.cut_short |= other.cut_short;
        for &(store, overtaken) in &other.stores {
            self.add(store, overtaken);
        }
    }

    fn may_reach(&self, store: &Store) -> bool {
        let mut known = self.stores.iter().map(|known| known.0);
        self.cut_short || known.any(|it| (it.label, it.location) == (store.label, store.location))
    }
}

impl Ahead {
    fn behind(&self, slots: Slots) -> Doubts {
        ones(slots).fold(0, |all, slot| all | self.slots[slot])
    }

    fn fence(&mut self, fences: Fences) {
        let only = |pair, doubts| if fences.has(pair) { doubts } else { 0 };
        self.before_loads |= only(Fences::RR, self.loaded) | only(Fences::WR, self.stored);
        self.before_stores |= only(Fences::RW, self.loaded) | only(Fences::WW, self.stored);
    }

    /// Passes an access, and completes `passed`, in which only the read half is filled in.
    fn pass(&mut self, access: &Access, lowered: Lowered, passed: &mut Passed, path: &Path) {
        let read = passed.read;
        self.fence(lowered.before);
        if lowered.pairing != Pairing::Merge {
            self.loaded |= read;
        }
        if lowered.acquire {
            self.before_loads |= read;
        }
        if lowered.acquire || lowered.branches {
            self.before_stores |= read;
        }
        if passed.written.is_some() {
            let same_cell = path.iter().filter(|step| step.span.overlaps(passed.span));
            passed.forwards = self.behind(access.address | access.data);
            passed.follows = same_cell.fold(read, |all, step| all | step.follows)
                | self.before_stores
                | passed.forwards
                | self.behind(access.control);
            if lowered.release {
                passed.follows |= self.loaded | self.stored;
            }
            if lowered.feeds_write {
                passed.forwards |= read;
            }
            (self.stored, self.in_first_segment) = (self.stored | passed.follows, false);
        }
        self.fence(lowered.after);
        if access.op.loads() {
            self.slots[usize::from(access.slot)] = read;
        }
    }
}

impl Worker<'_> {
    pub fn prospect(&mut self, thread: usize) -> Result<Prospect, Box<Stop>> {
        let start = Ahead {
            thread,
            node: self.threads[thread].node,
            in_first_segment: true,
            owed: self.threads[thread].owed,
            doubts: 0,
            before_loads: 0,
            before_stores: 0,
            loaded: 0,
            stored: 0,
            slots: [0; MAX_SLOTS],
        };
        self.run_ahead(start, &mut Path::new())
    }

    fn run_ahead(&mut self, ahead: Ahead, path: &mut Path) -> Result<Prospect, Box<Stop>> {
        self.poll()?;
        let node = &self.automaton.nodes[ahead.node];
        if let Some((&access, span)) = node.access() {
            return self.access_ahead(ahead, &access, span, path);
        }
        let mut prospect = Prospect {
            keeps_promises: ahead.owed == 0,
            // A fault may be an artefact of the values tried, so it shows no dependency.
            cut_short: matches!(node.next, Next::Fault(_) | Next::Redundant),
            ..Prospect::default()
        };
        if let Next::Choice(count) = node.next {
            for input in 0..count.into() {
                let node = self.automaton.follow(ahead.node, input).node;
                prospect.merge(&self.run_ahead(Ahead { node, ..ahead }, path)?);
            }
        }
        Ok(prospect)
    }

    fn access_ahead(
        &mut self,
        mut start: Ahead,
        access: &Access,
        span: Span,
        path: &mut Path,
    ) -> Result<Prospect, Box<Stop>> {
        let (model, reads) = (self.search.model, span.is_read_by(access.op));
        if !model.is_lkmm() {
            start.before_stores |= start.behind(access.branched);
        }
        let unless_it_updates = model.lower(access, !reads, span.widened);
        start.fence(unless_it_updates.before);
        let may_overtake = start.in_first_segment || start.doubts & !start.before_stores != 0;
        let mut prospect = Prospect {
            keeps_promises: start.owed == 0,
            cut_short: !may_overtake,
            ..Prospect::default()
        };
        if prospect.keeps_promises && !may_overtake {
            return Ok(prospect);
        }

        let (mut read, mut doubt) = (0, 0);
        if reads {
            if start.in_first_segment {
                let next = start.doubts.checked_add(1);
                doubt = next.ok_or(Stop::With(Verdict::Unfinished(Limit::GraphSize)))?;
                start.doubts |= doubt;
            }
            read = doubt | self.before_read_ahead(&start, access, span, unless_it_updates, path);
            if may_overtake {
                prospect.locations = location_bit(access.location);
            }
        }

        let failing = failing_value(access).filter(|_| doubt != 0 && model.is_lkmm());
        let failed = failing.map(|value| self.automaton.follow(start.node, value).node);
        let retries = failed.is_some_and(|node| self.automaton.nodes[node].next == Next::Stall);
        let mut branches: SmallVec<[(Turn, Prospect); 4]> = SmallVec::new();
        let mut values = self.plausible_values(start.thread, access.op, span, path);
        // The value yet to come may make an acquiring compare-and-swap fail, and so order nothing.
        let floors = values.first().map(|first| first.1);
        if !retries
            && values
                .iter()
                .all(|it| span.apply(access.op, it.0).is_some())
        {
            values.extend(failing.zip(floors));
        }
        for (old, floors) in values {
            let written = span.apply(access.op, old);
            let mut passed = Passed {
                span,
                floors,
                written,
                follows: read,
                forwards: 0,
                read,
            };
            let mut ahead = start;
            let lowered = model.lower(access, written.is_some(), span.widened);
            ahead.pass(access, lowered, &mut passed, path);
            if retries {
                ahead.before_stores |= doubt;
            }
            let kept = written.and_then(|bits| self.standing_promise(ahead.owed, span, bits));
            ahead.owed &= !kept.unwrap_or(0);
            let overtaken = ahead.doubts & !passed.follows;

            // Older values come first, and leave the most to read afterwards.
            let input = if access.op.loads() {
                span.extract(old)
            } else {
                0
            };
            ahead.node = self.automaton.follow(start.node, input).node;
            let turn = (ahead.node, written);
            let known = branches.iter().position(|branch| branch.0 == turn);
            if known.is_none() {
                path.push(passed);
                branches.push((turn, self.run_ahead(ahead, path)?));
                path.pop();
            }
            let index = known.unwrap_or(branches.len() - 1);
            let branch = &mut branches[index].1;
            if let (Some(bits), true) = (written, branch.keeps_promises) {
                let store = Store {
                    location: access.location,
                    span,
                    bits,
                    replaces: reads.then_some(old),
                    label: access.label,
                };
                branch.add(store, if kept.is_some() { 0 } else { overtaken });
            }
        }

        branches.retain(|branch| branch.1.keeps_promises);
        for (_, branch) in &branches {
            prospect.merge(branch);
        }
        for (store, overtaken) in &mut prospect.stores {
            if *overtaken & doubt != 0 && !branches.iter().all(|it| it.1.may_reach(store)) {
                *overtaken &= !doubt;
            }
        }
        Ok(prospect)
    }

    /// The earlier doubtful loads that a read follows.
    fn before_read_ahead(
        &self,
        ahead: &Ahead,
        access: &Access,
        span: Span,
        lowered: Lowered,
        path: &Path,
    ) -> Doubts {
        let mut doubts = ahead.before_loads | ahead.behind(access.address);
        // It reads its thread's last store there, or one that has overwritten that.
        let mut stores = path.iter().filter(|step| step.written.is_some());
        let store = stores.rfind(|step| step.span.overlaps(span));
        if let Some(store) = store.filter(|_| !self.is_plain(access.location)) {
            doubts |= store.forwards;
            if lowered.follows_own_update {
                doubts |= store.read;
            }
        }
        doubts
    }

    /// What `op` could read, from the graph or its thread's last store, and the floors after that.
    fn plausible_values(
        &self,
        thread: usize,
        op: Op,
        span: Span,
        path: &Path,
    ) -> SmallVec<[(u64, Positions); 16]> {
        let (memory, state) = (&self.memory, &self.threads[thread]);
        let always_writes = matches!(op, Op::Store(_) | Op::Swap(_) | Op::Or(_));
        let mut values: SmallVec<[_; 16]> = smallvec![(0, Positions::default())];
        for (index, cell) in span.cells().enumerate() {
            let (observed, coherent) = (state.cpu.acquired.observed(), &state.cpu.coherent);
            let mut window = memory.window(cell, observed, coherent, 0);
            let mut earlier = path.iter().filter(|step| step.span.cells().contains(&cell));
            let floor = |step: &Passed| step.floors[cell - step.span.cells().start];
            window.start = earlier.clone().next_back().map_or(window.start, floor);
            let own = earlier.rfind(|step| step.written.is_some());
            let own = own.filter(|step| floor(step) == window.start);
            let own = own.and_then(|step| step.written);

            let mut parts: SmallVec<[(u64, u8); 16]> = SmallVec::new();
            if span.is_read_by(op) {
                parts.extend(own.map(|bits| (bits & memory.layout.cells[cell].mask, window.start)));
                let is_own_promise = |id| memory.write(id).owed & state.owed != 0;
                // A store hides the write at its floor.
                for at in window.skip(usize::from(own.is_some())) {
                    let bits = memory.bits(cell, memory.coherence[cell][usize::from(at)]);
                    let may_replace = memory.has_room_after(cell, at)
                        || memory.successor(cell, at).is_some_and(is_own_promise);
                    if (may_replace || !always_writes) && parts.iter().all(|part| part.0 != bits) {
                        parts.push((bits, at));
                    }
                }
            } else {
                parts.push((0, window.start));
            }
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

    /// Which of the promises `owed`, if any, a store of `bits` would keep.
    fn standing_promise(&self, owed: u64, span: Span, bits: u64) -> Option<u64> {
        let writes = self.memory.coherence[span.cells().start].iter();
        let mut writes = writes.map(|&id| self.memory.write(id));
        let promise = writes.find(|write| write.owed & owed != 0 && write.bits == bits);
        promise.map(|promise| promise.owed)
    }
}
