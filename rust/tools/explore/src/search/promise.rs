// SPDX-License-Identifier: GPL-2.0

//! Load buffering.
//!
//! When every thread sleeps, an execution can go on only if some store overtakes a load before it.
//! Such a store enters the graph as a *promise*, which its thread must later keep.

use super::ahead::{Prospect, Store};
use super::memory::Write;
use super::thread::location_bit;
use super::worker::Worker;
use super::{Flow, Limit};
use crate::model::Model;
use smallvec::SmallVec;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

impl Worker<'_> {
    /// Explores on from each promise that another thread might read.
    pub fn promise_something(&mut self) -> Flow {
        let running: SmallVec<[usize; 8]> = self.running().collect();
        if running.len() < 2 || self.search.model == Model::Sc {
            return Ok(());
        }
        let mut prospects: SmallVec<[(usize, Rc<Prospect>); 8]> = SmallVec::new();
        for thread in running {
            let (search, state) = (self.search, (thread, &self.threads[thread]));
            let prospect = (self.prospects).of(search, &mut self.automaton, &self.memory, state)?;
            if !prospect.keeps_promises {
                return Ok(());
            }
            prospects.push((thread, prospect));
        }
        for (thread, prospect) in &prospects {
            let (mut awaited, mut on_the_way) = (0, 0);
            for (other, prospect) in prospects.iter().filter(|other| other.0 != *thread) {
                awaited |= self.sleeps[*other].survey.locations;
                on_the_way |= prospect.locations;
            }
            for store in &prospect.overtakers {
                let is_wanted = (awaited | on_the_way) & location_bit(store.location) != 0;
                if is_wanted && !self.is_needless(*thread, store) {
                    self.promise(*thread, store)?;
                }
            }
        }
        Ok(())
    }

    /// Whether a plain store need not be promised, in a program whose plain loads feed nothing but
    /// plain stores and results.
    ///
    /// It cannot lead to a marked store, so it helps only if some thread sleeps on a plain load.
    /// Under the LKMM, to read it early is a data race unless a marked promise publishes it, and
    /// that race also shows in the execution where the load reads an older value.
    fn is_needless(&self, thread: usize, store: &Store) -> bool {
        let (search, locations) = (self.search, self.search.program.locations());
        if search.guesses.is_some() || !locations[store.location].plain {
            return false;
        }
        let awaits_plain = |thread: usize| self.sleeps[thread].survey.locations & search.plain != 0;
        (search.model.is_lkmm() && self.threads[thread].owed == 0)
            || !self.running().any(awaits_plain)
    }

    fn promise(&mut self, thread: usize, store: &Store) -> Flow {
        let (span, saved) = (store.span, self.threads[thread]);
        let share = self.search.bits_per_thread();
        if usize::from(saved.promises) == share {
            return Err(Limit::GraphSize.into());
        }
        let owed = 1 << (thread * share + usize::from(saved.promises));
        let cpu = &saved.cpu;
        let mut write = Write {
            thread,
            bits: store.bits,
            span: Some(span),
            atomic: store.replaces.is_some(),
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
                && store.replaces.is_none_or(|replaces| replaces == old)
            {
                self.search.counters.promises.fetch_add(1, Relaxed);
                let id = self.memory.next_id().ok_or(Limit::GraphSize)?;
                self.threads[thread].promises += 1;
                self.threads[thread].owed |= owed;
                // A promised write may be the first of its thread that a twin has to follow.
                let anchor = self.search.anchor_cell;
                self.threads[thread].anchored |= anchor.is_some_and(|a| span.cells().contains(&a));
                self.insert_write(id, store.location, write, after, Self::explore)?;
                self.threads[thread] = saved;
            }
        }
        Ok(())
    }
}
