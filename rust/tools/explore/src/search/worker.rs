// SPDX-License-Identifier: GPL-2.0

//! The depth-first search over states.
//!
//! A thread moves a *segment* at a time: some loads, then one write. Either the segment reads
//! from writes already in the graph, or the thread *sleeps* until it can read a newer one. So each
//! graph without a cycle of program order and reads-from is built once, and nothing is revisited.

use super::ahead::Prospects;
use super::automaton::{Automaton, NodeId};
use super::cpu::Cpu;
use super::memory::Memory;
use super::segment::{Purpose, Segment, Survey};
use super::view::{View, Writes};
use super::{Flow, Search, MAX_THREADS, POLL_INTERVAL};
use crate::digest::Digest;
use crate::execution::WriteId;
use crate::layout::MAX_PARTS;
use crate::program::{Next, MAX_SLOTS};
use std::sync::atomic::Ordering::Relaxed;

/// How many branchings deep the workers take different orders.
const DIVERSE_DEPTH: u32 = 24;

/// A thread's place in its program.
#[derive(Clone, Copy, Default)]
pub struct Thread {
    pub node: NodeId,
    pub cpu: Cpu,
    /// Set once its last segment is in the graph.
    pub ended: bool,
    pub plain_accesses: u8,
    pub promises: u8,
    /// Its promises that it has yet to keep.
    pub owed: u64,
    /// Whether it has written the location that orders it with its twins.
    pub anchored: bool,
}

/// A thread that has tried its next segment on the graph so far.
#[derive(Clone, Copy, Default)]
pub struct Sleep {
    pub asleep: bool,
    pub survey: Survey,
    /// Writes since then that the segment could read. It must read one.
    pub fresh: Writes,
}

impl Sleep {
    /// Whether the thread has anything new to try.
    pub fn is_due(&self) -> bool {
        !self.asleep || !self.fresh.is_empty()
    }
}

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
    index: u32,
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
    depth: u32,
    visits: u64,
    new_states: u64,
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

    /// Explores every extension of the graph, which stands between two segments.
    pub fn explore(&mut self) -> Flow {
        if !self.owes_promises() {
            if !self.report_marks() {
                return self.poll();
            }
            if let Some((thread, fault)) = self.fault() {
                return self.on_fault(thread, fault);
            }
        }
        let storer = self.running().find(|&thread| self.just_stores(thread));
        if let Some(thread) = storer {
            let segment = Segment::new(thread, Purpose::Extend, None);
            return self.advance(segment, &mut Survey::default());
        }

        self.poll()?;
        let fingerprint = self.fingerprint();
        if fingerprint.is_some_and(|it| self.search.cache.contains(it)) {
            return Ok(());
        }
        let rulings = self.rulings;
        self.depth += 1;
        self.schedule()?;
        self.depth -= 1;
        if let (Some(fingerprint), true) = (fingerprint, self.rulings == rulings) {
            self.new_states += u64::from(self.search.cache.insert(fingerprint));
        }
        Ok(())
    }

    /// Picks a thread, which then either runs a segment or sleeps.
    fn schedule(&mut self) -> Flow {
        let Some(thread) = self.running().find(|&it| self.sleeps[it].is_due()) else {
            return self.on_stuck();
        };
        let sleep = self.sleeps[thread];
        let segment = |purpose| Segment::new(thread, purpose, sleep.asleep.then_some(sleep.fresh));
        let mut survey = Survey::default();

        self.sleeps[thread] = Sleep::default();
        if self.sleeps_first() {
            self.advance(segment(Purpose::Survey), &mut survey)?;
            self.sleep(thread, survey)?;
            self.advance(segment(Purpose::Extend), &mut survey)?;
        } else {
            self.advance(segment(Purpose::Extend), &mut survey)?;
            self.sleep(thread, survey)?;
        }
        self.sleeps[thread] = sleep;
        Ok(())
    }

    fn sleeps_first(&self) -> bool {
        // Worker 0 never does, worker 1 always, and the others by turns.
        let period = self.index.max(1).ilog2() + 1;
        self.depth <= DIVERSE_DEPTH && self.index >> (self.depth % period) & 1 != 0
    }

    fn sleep(&mut self, thread: usize, survey: Survey) -> Flow {
        let may_wake = survey.locations != 0 && self.running().count() > 1;
        if may_wake || survey.may_hang {
            self.sleeps[thread] = Sleep {
                asleep: true,
                survey,
                fresh: Writes::default(),
            };
            self.schedule()?;
            self.sleeps[thread] = Sleep::default();
        }
        Ok(())
    }

    /// No thread can move.
    fn on_stuck(&mut self) -> Flow {
        if self.running().next().is_none() {
            return self.on_complete();
        }
        let all_wait = self.running().all(|t| self.sleeps[t].survey.may_hang);
        if all_wait && !self.owes_promises() {
            self.hang_from(0)?;
        }
        self.promise_something()
    }

    /// Takes each running thread from `first` on into an await that can never end.
    pub fn hang_from(&mut self, first: usize) -> Flow {
        let Some(thread) = self.running().find(|&thread| thread >= first) else {
            return self.on_hang();
        };
        let segment = Segment::new(thread, Purpose::Hang, None);
        self.advance(segment, &mut Survey::default())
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

    fn fault(&self) -> Option<(usize, String)> {
        (0..self.threads.len()).find_map(|thread| match self.next(thread) {
            Next::Fault(fault) if self.threads[thread].ended => Some((thread, fault.clone())),
            _ => None,
        })
    }

    /// Whether the thread's next segment reads nothing, so has no reason to sleep.
    fn just_stores(&self, thread: usize) -> bool {
        let node = &self.automaton.nodes[self.threads[thread].node];
        let access = node.access();
        access.is_some_and(|(access, span)| !span.is_read_by(access.op))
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
