// SPDX-License-Identifier: GPL-2.0

//! One host thread's graph, which it extends and takes back as it searches.

use super::ahead::Prospects;
use super::automaton::{Automaton, NodeId};
use super::memory::Memory;
use super::thread::{Sleep, Thread};
use super::view::View;
use super::{Flow, Search, MAX_THREADS, POLL_INTERVAL};
use crate::digest::Digest;
use crate::execution::WriteId;
use crate::layout::MAX_PARTS;
use crate::program::{Next, MAX_SLOTS};
use std::sync::atomic::Ordering::Relaxed;

/// An access in the graph.
#[derive(Clone, Copy)]
pub struct Step {
    pub node: NodeId,
    pub thread: usize,
    pub read: Option<(u64, [WriteId; MAX_PARTS])>,
    pub write: Option<(u64, WriteId)>,
}

/// One host thread's search.
pub struct Worker<'a> {
    pub search: &'a Search<'a>,
    pub index: u32,
    pub automaton: Automaton<'a>,
    pub memory: Memory<'a>,
    pub threads: Vec<Thread>,
    pub sleeps: [Sleep; MAX_THREADS],
    /// For each thread, what the load in each slot saw.
    pub slots: Vec<[View; MAX_SLOTS]>,
    /// For each location, its plain accesses so far.
    pub plain_accesses: Vec<u64>,
    /// Whether two of those may race.
    pub may_race: bool,
    pub trace: Vec<Step>,
    /// The marks passed on the way here.
    pub marks: u128,
    /// The marks known to be in the report.
    pub reported_marks: u128,
    /// Counts rulings that depend on more of a graph than its fingerprint holds.
    pub rulings: u64,
    pub prospects: Prospects,
    /// Kept for its buffer.
    pub digest: Digest,
    /// How many states lie between the root and this one.
    pub depth: u32,
    /// The states finished since they were last counted.
    pub new_states: u64,
    visits: u64,
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.publish_states();
    }
}

impl<'a> Worker<'a> {
    pub fn new(search: &'a Search<'a>, index: usize) -> Self {
        let (program, count) = (search.program, search.program.threads());
        let mut automaton = Automaton::new(program, &search.layout);
        let mut marks = 0;
        let start = |thread| {
            let edge = automaton.discover(thread, Vec::new());
            marks |= edge.marks;
            Thread {
                node: edge.node,
                ..Thread::default()
            }
        };
        Self {
            threads: (0..count).map(start).collect(),
            search,
            index: index as u32,
            automaton,
            memory: Memory::new(&search.layout, program.locations()),
            sleeps: Default::default(),
            slots: vec![[View::default(); MAX_SLOTS]; count],
            plain_accesses: vec![0; program.locations().len()],
            may_race: false,
            trace: Vec::new(),
            marks,
            reported_marks: 0,
            rulings: 0,
            prospects: Prospects::default(),
            depth: 0,
            visits: 0,
            new_states: 0,
            digest: Digest::default(),
        }
    }

    pub fn running(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.threads.len()).filter(|&thread| !self.threads[thread].ended)
    }

    pub fn owes_promises(&self) -> bool {
        self.threads.iter().any(|thread| thread.owed != 0)
    }

    pub fn next(&self, thread: usize) -> &Next {
        &self.automaton.nodes[self.threads[thread].node].next
    }

    /// Stops the worker if the search is over or out of budget.
    pub fn poll(&mut self) -> Flow {
        self.visits += 1;
        if self.visits % POLL_INTERVAL != 1 {
            return Ok(());
        }
        self.publish_states();
        self.search.check_budget()
    }

    fn publish_states(&mut self) {
        let new = std::mem::take(&mut self.new_states);
        self.search.counters.states.fetch_add(new, Relaxed);
    }
}
