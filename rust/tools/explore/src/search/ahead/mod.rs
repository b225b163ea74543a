// SPDX-License-Identifier: GPL-2.0

//! Runs a sleeping thread ahead, to find the stores that could overtake the load it sleeps on.
//!
//! That load is one of those in its next segment, which are all *doubtful*. A store may overtake a
//! doubtful load unless the model orders the two. Finding too many stores only costs time, since a
//! promise must be kept and the axioms have the last word. Missing one loses executions.

mod doubts;
mod outlook;
mod walk;

use super::automaton::{Automaton, NodeId};
use super::cache::ByFingerprint;
use super::memory::Memory;
use super::thread::Thread;
use super::view::Writes;
use super::{Search, Stop};
use crate::digest::Digest;
use crate::layout::Span;
use crate::model::{Lowered, Model};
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
    /// The cells that the walk looked at.
    cells: Vec<usize>,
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

    /// What lies ahead of the thread with the number `thread`.
    pub fn of<'p>(
        &mut self,
        search: &Search<'p>,
        automaton: &mut Automaton<'p>,
        memory: &Memory,
        (thread, state): (usize, &Thread),
    ) -> Result<Rc<Prospect>, Box<Stop>> {
        let (node, learnt) = (
            state.node,
            learnt_first(search.model, automaton, memory, (thread, state)),
        );
        self.cells.resize(automaton.nodes.len(), Vec::new());
        let outlook = Outlook::new(memory, state, learnt);
        let key = self.key(node, outlook);
        if let Some(prospect) = self.known.get(&key) {
            prospect
                .cells
                .iter()
                .for_each(|&cell| outlook.look_at(cell));
            return Ok(Rc::clone(prospect));
        }

        let prospect = Rc::new(Walk::new(search, automaton, outlook).run(node)?);
        for &cell in &prospect.cells {
            outlook.look_at(cell);
            if !self.cells[node].contains(&cell) {
                self.cells[node].push(cell);
            }
        }
        if self.known.len() == MAX_PROSPECTS {
            self.known.clear();
        }
        // The walk may have looked at new cells, so the first key would be too coarse.
        let key = self.key(node, outlook);
        self.known.insert(key, Rc::clone(&prospect));
        Ok(prospect)
    }
}

/// If the thread is about to acquire, what it learns from every write in the graph that lets it
/// go on. This spares the walk many stale values. Should it read a write yet to come, then no
/// later store can be made before that one.
fn learnt_first(
    model: Model,
    automaton: &mut Automaton,
    memory: &Memory,
    (thread, state): (usize, &Thread),
) -> Writes {
    let Some((access, span)) = automaton.nodes[state.node].access() else {
        return Writes::default();
    };
    let Lowered {
        acquire,
        after,
        branches,
        ..
    } = model.lower(access, false, span.widened);
    let acquires = acquire || (after.has(Fences::RR) && (after.has(Fences::RW) || branches));
    if !acquires || !matches!(access.op, Op::Load | Op::Wait) || span.cells().len() > 1 {
        return Writes::default();
    }
    let (cell, cpu, mut learnt) = (span.cells().start, &state.cpu, Writes::ALL);
    for at in memory.window(cell, cpu.acquired.observed(), &cpu.coherent, state.owed) {
        let (bits, [id, ..]) = memory.fetch(span, [at, 0, 0, 0]);
        let next = automaton.follow(state.node, span.extract(bits)).node;
        if automaton.nodes[next].next != Next::Stall {
            let source = memory.write(id);
            let published = (source.thread != thread).then(|| source.published.observed());
            learnt = learnt & published.unwrap_or_default();
        }
    }
    learnt
}
