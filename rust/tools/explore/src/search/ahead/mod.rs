// SPDX-License-Identifier: GPL-2.0

//! Runs a sleeping thread ahead, to find the stores that could overtake the load it sleeps on.
//!
//! That load is one of those in its next segment, which are all *doubtful*. A store may overtake a
//! doubtful load unless the model orders the two. Finding too many stores only costs time, since a
//! promise must be kept and the axioms have the last word. Missing one loses executions.

mod doubts;
mod outlook;
mod walk;

use super::automaton::NodeId;
use super::cache::ByFingerprint;
use super::view::Writes;
use super::worker::Worker;
use super::Stop;
use crate::digest::Digest;
use crate::layout::Span;
use crate::model::Lowered;
use crate::program::{Fences, Next, Op};
use outlook::Outlook;
use std::collections::HashMap;
use std::rc::Rc;
use walk::Walk;

/// How many prospects a worker remembers before it forgets them all.
const MAX_PROSPECTS: usize = 1 << 18;

/// A store that a thread may come to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Store {
    pub location: usize,
    pub span: Span,
    pub bits: u64,
    /// For a read-modify-write, what it reads.
    pub replaces: Option<u64>,
}

/// What lies ahead of a thread.
pub struct Prospect {
    /// Whether some path keeps its standing promises. Other paths are ignored.
    pub keeps_promises: bool,
    /// The stores that may overtake a doubtful load.
    pub overtakers: Vec<Store>,
    /// The locations that it may read on the way to such a store, and whose values it may need.
    pub locations: u128,
}

/// The prospects found so far. Most states differ only in what a given thread will not read.
#[derive(Default)]
pub struct Prospects {
    /// For each node, the cells that any walk from it has looked at.
    cells: Vec<Vec<usize>>,
    known: HashMap<u128, Rc<Prospect>, ByFingerprint>,
    digest: Digest,
}

impl Prospects {
    /// A fingerprint of all that a walk from `node` is known to depend on.
    fn key(&mut self, node: NodeId, outlook: Outlook) -> u128 {
        self.digest.add([node as u64, outlook.owed()]);
        for &cell in &self.cells[node] {
            outlook.digest(cell, &mut self.digest);
        }
        self.digest.take()
    }
}

impl Worker<'_> {
    pub fn prospect(&mut self, thread: usize) -> Result<Rc<Prospect>, Box<Stop>> {
        let learnt = self.learnt_first(thread);
        let (node, prospects) = (self.threads[thread].node, &mut self.prospects);
        prospects
            .cells
            .resize(self.automaton.nodes.len(), Vec::new());
        let outlook = Outlook::new(&self.memory, &self.threads[thread], learnt);
        let key = prospects.key(node, outlook);
        if let Some(prospect) = prospects.known.get(&key) {
            return Ok(Rc::clone(prospect));
        }

        let cells = &mut prospects.cells[node];
        let walk = Walk::new(self.search, &mut self.automaton, outlook, cells);
        let prospect = Rc::new(walk.run(node)?);
        if prospects.known.len() == MAX_PROSPECTS {
            prospects.known.clear();
        }
        // The walk may have looked at new cells, so the first key would be too coarse.
        let key = prospects.key(node, outlook);
        prospects.known.insert(key, Rc::clone(&prospect));
        Ok(prospect)
    }

    /// If the thread is about to acquire, what it learns from every write in the graph that lets it
    /// go on. This spares the walk many stale values. Should it read a write yet to come, then no
    /// later store can be made before that one.
    fn learnt_first(&mut self, thread: usize) -> Writes {
        let (state, memory) = (&self.threads[thread], &self.memory);
        let Some((access, span)) = self.automaton.nodes[state.node].access() else {
            return Writes::default();
        };
        let Lowered {
            acquire,
            after,
            branches,
            ..
        } = self.search.model.lower(access, false, span.widened);
        let acquires = acquire || (after.has(Fences::RR) && (after.has(Fences::RW) || branches));
        if !acquires || !matches!(access.op, Op::Load | Op::Wait) || span.cells().len() > 1 {
            return Writes::default();
        }
        let (cell, cpu, mut learnt) = (span.cells().start, &state.cpu, Writes::ALL);
        for at in memory.window(cell, cpu.acquired.observed(), &cpu.coherent, state.owed) {
            let (bits, [id, ..]) = memory.fetch(span, [at, 0, 0, 0]);
            let next = self.automaton.follow(state.node, span.extract(bits)).node;
            if self.automaton.nodes[next].next != Next::Stall {
                let source = memory.write(id);
                let published = (source.thread != thread).then(|| source.published.observed());
                learnt = learnt & published.unwrap_or_default();
            }
        }
        learnt
    }
}
