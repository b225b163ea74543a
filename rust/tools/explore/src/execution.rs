// SPDX-License-Identifier: GPL-2.0

//! An execution graph, with the base relations that the axioms are written in.

use super::layout::{Span, MAX_PARTS};
use super::model::{Lowered, Model, Pairing};
use super::program::{Access, Fences, Location, Slots, MAX_SLOTS};
use super::relation::{ones, Relation};

/// Names a write for as long as it is in the graph.
pub type WriteId = u8;

/// The write that gives each cell its first value.
pub const INITIAL: WriteId = WriteId::MAX;

/// An access that has happened.
#[derive(Clone, Copy)]
pub struct Performed {
    pub thread: usize,
    pub access: Access,
    pub span: Span,
    /// The bits read, and the write that each cell came from.
    pub read: Option<(u64, [WriteId; MAX_PARTS])>,
    /// The bits written.
    pub write: Option<(u64, WriteId)>,
}

/// The read or the write of one cell by one access.
#[derive(Clone, Copy)]
pub struct Event {
    /// An index into the trace.
    pub access: usize,
    pub thread: usize,
    pub cell: usize,
    pub is_write: bool,
    pub plain: bool,
    pub lowered: Lowered,
    /// Where the write, or the write that is read, stands in its cell's coherence order.
    pub position: usize,
    /// For each of [`PAIRS`], how many fences with that pair its thread has passed.
    fences: [u32; 4],
}

const PAIRS: [Fences; 4] = [Fences::RR, Fences::RW, Fences::WR, Fences::WW];

/// The events, in program order within each thread. Initial writes are left implicit.
pub struct Execution {
    pub events: Vec<Event>,
    pub reads: Relation,
    pub writes: Relation,
    /// Program order. It leads from the read of a read-modify-write to its write.
    pub po: Relation,
    pub po_loc: Relation,
    /// Relates the events of one thread.
    pub internal: Relation,
    pub rf: Relation,
    pub co: Relation,
    pub fr: Relation,
    pub rfe: Relation,
    pub rfi: Relation,
    pub coe: Relation,
    pub fre: Relation,
    pub rmw: Relation,
    pub addr: Relation,
    pub data: Relation,
    pub ctrl: Relation,
}

/// The accesses that one access depends on.
#[derive(Default)]
struct Dependencies {
    addr: Vec<usize>,
    data: Vec<usize>,
    ctrl: Vec<usize>,
}

/// What a thread carries from one access to the next.
#[derive(Clone)]
struct Cursor {
    slots: [usize; MAX_SLOTS],
    branched: Vec<usize>,
    fences: [u32; 4],
}

impl Cursor {
    fn pass(&mut self, fences: Fences) {
        for (count, pair) in self.fences.iter_mut().zip(PAIRS) {
            *count += u32::from(fences.has(pair));
        }
    }

    fn loads(&self, slots: Slots) -> Vec<usize> {
        ones(slots).map(|slot| self.slots[slot]).collect()
    }

    fn dependencies(&mut self, access: &Access, model: Model) -> Dependencies {
        if !model.is_lkmm() {
            self.branched.extend(self.loads(access.branched));
        }
        Dependencies {
            addr: self.loads(access.address),
            data: self.loads(access.data),
            ctrl: [self.loads(access.control), self.branched.clone()].concat(),
        }
    }
}

impl Execution {
    /// Builds the graph of `trace`. `coherence` lists each cell's writes in order.
    pub fn new(
        model: Model,
        locations: &[Location],
        trace: &[Performed],
        coherence: &[Vec<WriteId>],
    ) -> Self {
        let threads = trace.iter().map(|step| step.thread + 1).max().unwrap_or(0);
        let start = Cursor {
            slots: [0; MAX_SLOTS],
            branched: Vec::new(),
            fences: [0; 4],
        };
        let mut cursors = vec![start; threads];
        let (mut events, mut dependencies) = (Vec::new(), Vec::new());

        for (index, step) in trace.iter().enumerate() {
            let (cursor, access) = (&mut cursors[step.thread], &step.access);
            let lowered = model.lower(access, step.write.is_some(), step.span.widened);
            let mut depends = cursor.dependencies(access, model);
            if lowered.feeds_write {
                depends.data.push(index);
            }
            // The branch that retries a stwcx. depends on what it stores.
            if model == Model::Power && lowered.pairing == Pairing::Exclusive {
                cursor.branched.extend(&depends.data);
            }
            dependencies.push(depends);

            cursor.pass(lowered.before);
            let read = step.read.map(|(_, sources)| (false, sources));
            let write = step.write.map(|(_, id)| (true, [id; MAX_PARTS]));
            for (is_write, ids) in read.into_iter().chain(write) {
                events.extend(step.span.cells().zip(ids).map(|(cell, id)| Event {
                    access: index,
                    thread: step.thread,
                    cell,
                    is_write,
                    plain: locations[access.location].plain,
                    lowered,
                    position: position_of(id, &coherence[cell]),
                    fences: cursor.fences,
                }));
            }
            cursor.pass(lowered.after);
            if access.op.loads() {
                cursor.slots[usize::from(access.slot)] = index;
            }
            if lowered.branches {
                cursor.branched.push(index);
            }
        }
        Self::relate_all(events, &dependencies)
    }

    fn relate_all(events: Vec<Event>, dependencies: &[Dependencies]) -> Self {
        let size = events.len();
        let relate = |related: &dyn Fn(&Event, &Event) -> bool| {
            Relation::from_fn(size, |a, b| related(&events[a], &events[b]))
        };
        let depend = |on: fn(&Dependencies) -> &Vec<usize>| {
            relate(&|a, b| !a.is_write && on(&dependencies[b.access]).contains(&a.access))
        };
        let reads = Relation::set(size, |event| !events[event].is_write);
        let writes = Relation::set(size, |event| events[event].is_write);
        let internal = relate(&|a, b| a.thread == b.thread);
        let same_cell = relate(&|a, b| a.cell == b.cell);
        let pair = relate(&|a, b| a.access == b.access && !a.is_write && b.is_write);
        let ordered = |a: &Event, b: &Event| {
            a.access < b.access && (a.is_write || a.lowered.pairing != Pairing::Merge)
        };
        let po = relate(&ordered) & &internal | &pair;
        let overwritten = relate(&|a, b| b.is_write && a.position < b.position) & &same_cell;
        let rf = relate(&|a, b| a.is_write && !b.is_write && a.position == b.position) & &same_cell;
        let (co, fr) = (&writes * &overwritten, &reads * &overwritten);
        Self {
            po_loc: &po & &same_cell,
            rfe: &rf - &internal,
            rfi: &rf & &internal,
            coe: &co - &internal,
            fre: &fr - &internal,
            rmw: pair & same_cell,
            addr: depend(|on| &on.addr),
            data: depend(|on| &on.data) * &writes,
            ctrl: depend(|on| &on.ctrl),
            events,
            reads,
            writes,
            po,
            internal,
            rf,
            co,
            fr,
        }
    }

    pub fn set(&self, member: impl Fn(&Event) -> bool) -> Relation {
        Relation::set(self.events.len(), |event| member(&self.events[event]))
    }

    pub fn relate(&self, related: impl Fn(&Event, &Event) -> bool) -> Relation {
        let events = &self.events;
        Relation::from_fn(events.len(), |a, b| related(&events[a], &events[b]))
    }

    /// Relates the cells that one access reads, and those that it writes.
    pub fn same_copy(&self) -> Relation {
        self.relate(|a, b| (a.access, a.is_write) == (b.access, b.is_write))
    }

    pub fn acquires(&self) -> Relation {
        self.set(|event| !event.is_write && event.lowered.acquire)
    }

    pub fn releases(&self) -> Relation {
        self.set(|event| event.is_write && event.lowered.release)
    }

    /// Events with a fence between them that has `pair`, whatever their own kinds.
    pub fn across(&self, pair: Fences) -> Relation {
        let index = PAIRS.iter().position(|&known| known == pair);
        let index = index.expect("a single pair");
        self.relate(|a, b| a.fences[index] < b.fences[index]) & &self.po
    }

    /// Events that a fence between them orders.
    pub fn fenced(&self) -> Relation {
        let (r, w) = (&self.reads, &self.writes);
        (r * self.across(Fences::RR) * r)
            | (r * self.across(Fences::RW) * w)
            | (w * self.across(Fences::WR) * r)
            | (w * self.across(Fences::WW) * w)
    }
}

fn position_of(write: WriteId, order: &[WriteId]) -> usize {
    let position = order.iter().position(|&id| id == write);
    position.expect("every write is in its cells' coherence orders")
}
