// SPDX-License-Identifier: GPL-2.0

//! Load buffering.
//!
//! When every thread sleeps, an execution can go on only if some store overtakes a load before it.
//! Such a store does not depend on that load, so running its thread ahead on any values finds it.
//! It enters the graph as a *promise*, which its thread must later keep.

use super::automaton::NodeId;
use super::memory::Write;
use super::segment::{location_bit, BITS_PER_THREAD};
use super::worker::Worker;
use super::{Flow, Limit, Stop, Verdict};
use crate::layout::Span;
use crate::model::Pairing;
use crate::program::{Access, Fences, Next, Op, Slots, MAX_SLOTS};
use crate::relation::ones;
use smallvec::{smallvec, SmallVec};
use std::sync::atomic::Ordering::Relaxed;

/// A store that might be promised.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Candidate {
    thread: usize,
    location: usize,
    span: Span,
    bits: u64,
    /// For a read-modify-write, what it reads.
    replaces: Option<u64>,
}

/// A set of the loads in a sleeping thread's next segment: those that it may be waiting on.
type Doubts = u16;

/// For a thread that runs ahead, which doubtful loads each kind of access must follow.
#[derive(Clone, Copy)]
struct Ahead {
    node: NodeId,
    in_first_segment: bool,
    doubts: Doubts,
    before_loads: Doubts,
    before_stores: Doubts,
    loaded: Doubts,
    stored: Doubts,
    slots: [Doubts; MAX_SLOTS],
}

/// What running ahead has found.
#[derive(Default)]
struct Scout {
    thread: usize,
    /// The accesses on the way here: their cells, the loads they follow, and what they wrote.
    path: SmallVec<[(Span, Doubts, Option<u64>); 16]>,
    /// The locations that the thread may read before its stores have to wait.
    locations: u128,
    candidates: Vec<Candidate>,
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
}

impl Worker<'_> {
    /// Explores on from each promise that another thread might read.
    pub fn promise_something(&mut self) -> Flow {
        if self.running().count() < 2 {
            return Ok(());
        }
        let mut scouts: SmallVec<[Scout; 4]> = SmallVec::new();
        for thread in self.running().collect::<SmallVec<[_; 8]>>() {
            let mut scout = Scout {
                thread,
                ..Scout::default()
            };
            let start = Ahead {
                node: self.threads[thread].node,
                in_first_segment: true,
                doubts: 0,
                before_loads: 0,
                before_stores: 0,
                loaded: 0,
                stored: 0,
                slots: [0; MAX_SLOTS],
            };
            self.run_ahead(start, &mut scout)?;
            scouts.push(scout);
        }
        for scout in &scouts {
            let others = scouts.iter().filter(|other| other.thread != scout.thread);
            let wanted = others.fold(0, |all, other| all | other.locations);
            for candidate in &scout.candidates {
                if wanted & location_bit(candidate.location) != 0 {
                    self.promise(candidate)?;
                }
            }
        }
        Ok(())
    }

    fn run_ahead(&mut self, ahead: Ahead, scout: &mut Scout) -> Flow {
        self.poll()?;
        let node = &self.automaton.nodes[ahead.node];
        if let Some((&access, span)) = node.access() {
            return self.access_ahead(ahead, &access, span, scout);
        }
        if let Next::Choice(count) = node.next {
            for input in 0..count.into() {
                let node = self.automaton.follow(ahead.node, input).node;
                self.run_ahead(Ahead { node, ..ahead }, scout)?;
            }
        }
        Ok(())
    }

    fn access_ahead(
        &mut self,
        mut start: Ahead,
        access: &Access,
        span: Span,
        scout: &mut Scout,
    ) -> Flow {
        let (model, reads) = (self.search.model, span.is_read_by(access.op));
        if !model.is_lkmm() {
            start.before_stores |= start.behind(access.branched);
        }
        start.fence(model.lower(access, !reads, span.widened).before);
        if !start.in_first_segment && start.doubts & !start.before_stores == 0 {
            return Ok(());
        }

        let mut read = 0;
        let mut values = smallvec![0];
        if reads {
            scout.locations |= location_bit(access.location);
            read = start.before_loads | start.behind(access.address);
            if start.in_first_segment {
                let doubt = start.doubts.checked_add(1);
                let doubt = doubt.ok_or(Stop::With(Verdict::Unfinished(Limit::GraphSize)))?;
                (read, start.doubts) = (read | doubt, start.doubts | doubt);
            }
            values = self.plausible_values(access, span, scout);
        }

        let mut followed: SmallVec<[(NodeId, Option<u64>); 8]> = SmallVec::new();
        for old in values {
            let written = span.apply(access.op, old);
            let lowered = model.lower(access, written.is_some(), span.widened);
            let mut ahead = start;
            ahead.fence(lowered.before);
            if lowered.pairing != Pairing::Merge {
                ahead.loaded |= read;
            }
            if lowered.acquire {
                ahead.before_loads |= read;
            }
            if lowered.acquire || lowered.branches {
                ahead.before_stores |= read;
            }

            let mut follows = read;
            if let Some(bits) = written {
                let same_cell = scout.path.iter().filter(|step| step.0.overlaps(span));
                follows = same_cell.fold(follows, |all, step| all | step.1)
                    | ahead.before_stores
                    | ahead.behind(access.address | access.data | access.control);
                if lowered.release {
                    follows |= ahead.loaded | ahead.stored;
                }
                if ahead.doubts & !follows != 0 {
                    let candidate = Candidate {
                        thread: scout.thread,
                        location: access.location,
                        span,
                        bits,
                        replaces: reads.then_some(old),
                    };
                    self.propose(candidate, scout);
                }
                (ahead.stored, ahead.in_first_segment) = (ahead.stored | follows, false);
            }
            ahead.fence(lowered.after);

            let mut input = 0;
            if access.op.loads() {
                (ahead.slots[usize::from(access.slot)], input) = (read, span.extract(old));
            }
            ahead.node = self.automaton.follow(start.node, input).node;
            if !followed.contains(&(ahead.node, written)) {
                followed.push((ahead.node, written));
                scout.path.push((span, follows, written));
                self.run_ahead(ahead, scout)?;
                scout.path.pop();
            }
        }
        Ok(())
    }

    /// What an access could read from the graph, or from its thread's stores on the way.
    fn plausible_values(&self, access: &Access, span: Span, scout: &Scout) -> SmallVec<[u64; 16]> {
        let (memory, cpu) = (&self.memory, &self.threads[scout.thread].cpu);
        let always_writes = matches!(access.op, Op::Store(_) | Op::Swap(_) | Op::Or(_));
        let mut values: SmallVec<[u64; 16]> = smallvec![0];
        for cell in span.cells() {
            let window = memory.window(cell, cpu.acquired.observed(), &cpu.coherent, 0);
            let in_graph = window
                .filter(|&at| !always_writes || memory.has_room_after(cell, at))
                .map(|at| memory.bits(cell, memory.coherence[cell][usize::from(at)]));
            let own = scout.path.iter();
            let own = own.filter(|step| step.0.cells().contains(&cell));
            let own = own.filter_map(|step| Some(step.2? & memory.layout.cells[cell].mask));
            let mut parts: SmallVec<[u64; 16]> = in_graph.chain(own).collect();
            parts.sort_unstable();
            parts.dedup();
            let with_each = |&value: &u64| parts.iter().map(move |part| value | part);
            values = values.iter().flat_map(with_each).collect();
        }
        values
    }

    /// Keeps `candidate`, unless the thread's standing promises already account for it.
    fn propose(&self, candidate: Candidate, scout: &mut Scout) {
        let Candidate { span, bits, .. } = candidate;
        let owed = self.threads[scout.thread].owed;
        let writes = self.memory.coherence[span.cells().start].iter();
        let promised = writes
            .map(|&id| self.memory.write(id))
            .filter(|write| write.owed & owed != 0 && write.bits == bits);
        let on_the_way = scout.path.iter();
        let on_the_way = on_the_way.filter(|step| step.0.overlaps(span) && step.2 == Some(bits));
        if promised.count() <= on_the_way.count() && !scout.candidates.contains(&candidate) {
            scout.candidates.push(candidate);
        }
    }

    fn promise(&mut self, candidate: &Candidate) -> Flow {
        let Candidate { thread, span, .. } = *candidate;
        let saved = self.threads[thread];
        if usize::from(saved.promises) == BITS_PER_THREAD {
            return Err(Stop::With(Verdict::Unfinished(Limit::GraphSize)).into());
        }
        let owed = 1 << (thread * BITS_PER_THREAD + usize::from(saved.promises));
        let cpu = &saved.cpu;
        let mut write = Write {
            thread,
            bits: candidate.bits,
            span: Some(span),
            atomic: candidate.replaces.is_some(),
            owed,
            published: (cpu.acquired | cpu.before_stores).timed(),
            ..Write::default()
        };
        write.published.promises |= owed;
        (write.published.local, write.published.plain) = (cpu.fenced.local, cpu.fenced.plain);

        let window = |cell| (self.memory).window(cell, cpu.acquired.observed(), &cpu.coherent, 0);
        for after in self.memory.combinations(span, window, |_| true) {
            let mut cells = span.cells().zip(after);
            let old = self.memory.fetch(span, after).0;
            if cells.all(|(cell, at)| self.memory.has_room_after(cell, at))
                && candidate.replaces.is_none_or(|replaces| replaces == old)
            {
                self.search.counters.promises.fetch_add(1, Relaxed);
                let id = self.allocate_write(thread)?;
                self.threads[thread].promises += 1;
                self.threads[thread].owed |= owed;
                // A promised write may be the first of its thread that a twin has to follow.
                let anchor = self.search.anchor_cell;
                self.threads[thread].anchored |= anchor.is_some_and(|a| span.cells().contains(&a));
                self.insert_write(id, candidate.location, write, after, Self::explore)?;
                self.threads[thread] = saved;
            }
        }
        Ok(())
    }
}
