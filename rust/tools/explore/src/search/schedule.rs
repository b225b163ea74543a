// SPDX-License-Identifier: GPL-2.0

//! The depth-first search over states.
//!
//! A thread moves a *segment* at a time: some loads, then one write. Either the segment reads
//! from writes already in the graph, or the thread *sleeps* until it can read a newer one. So each
//! graph without a cycle of program order and reads-from is built once, and nothing is revisited.

use super::memory::UNREACHED;
use super::segment::{Purpose, Segment};
use super::thread::{Sleep, Survey};
use super::view::Writes;
use super::worker::Worker;
use super::Flow;
use crate::program::Next;

/// How many branchings deep the workers take different orders.
const DIVERSE_DEPTH: u32 = 24;

impl Worker<'_> {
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
        let threads = self.threads_key();
        let depths = self.search.cache.depths(threads);
        let known = depths
            .as_ref()
            .and_then(|depths| self.fingerprint(threads, depths));
        if let Some(known) = known
            .as_ref()
            .filter(|it| self.search.cache.contains(it.hash))
        {
            known
                .floors
                .iter()
                .for_each(|&(cell, floor)| self.memory.look_at(cell.into(), floor.into()));
            return Ok(());
        }

        // What the search looks at from here on counts for this state, and then for those above.
        let (rulings, above) = (self.rulings, self.memory.reach.clone());
        self.memory
            .reach
            .iter()
            .for_each(|reach| reach.set(UNREACHED));
        self.depth += 1;
        self.schedule()?;
        self.depth -= 1;
        if self.rulings == rulings {
            let deeper = self.search.cache.deepen(threads, self.depths_reached());
            let known = known.filter(|_| depths.as_ref() == Some(&deeper));
            if let Some(fingerprint) = known.or_else(|| self.fingerprint(threads, &deeper)) {
                self.new_states += u64::from(self.search.cache.insert(fingerprint.hash));
            }
        }
        for (cell, reach) in above.iter().enumerate() {
            self.memory.look_at(cell, reach.get().into());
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
}
