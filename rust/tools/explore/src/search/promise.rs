// SPDX-License-Identifier: GPL-2.0

//! Load buffering.
//!
//! When every thread sleeps, an execution can go on only if some store overtakes a load before it.
//! Such a store enters the graph as a *promise*, which its thread must later keep.

use super::ahead::{Prospect, Store};
use super::memory::Write;
use super::segment::{location_bit, BITS_PER_THREAD};
use super::worker::Worker;
use super::{Flow, Limit, Stop, Verdict};
use smallvec::SmallVec;
use std::sync::atomic::Ordering::Relaxed;

impl Worker<'_> {
    /// Explores on from each promise that another thread might read.
    pub fn promise_something(&mut self) -> Flow {
        let running: SmallVec<[usize; 8]> = self.running().collect();
        if running.len() < 2 {
            return Ok(());
        }
        let mut prospects: SmallVec<[(usize, Prospect); 4]> = SmallVec::new();
        for thread in running {
            let prospect = self.prospect(thread)?;
            if !prospect.keeps_promises {
                return Ok(());
            }
            prospects.push((thread, prospect));
        }
        for (thread, prospect) in &prospects {
            let others = prospects.iter().filter(|other| other.0 != *thread);
            let wanted = others.fold(0, |all, other| all | other.1.locations);
            for store in prospect.overtakers() {
                if wanted & location_bit(store.location) != 0 && !self.is_needless(*thread, store) {
                    self.promise(*thread, store)?;
                }
            }
        }
        Ok(())
    }

    /// Unless a marked promise publishes it, a plain store that is read early races. The race
    /// shows just as well in the execution where it is not read.
    fn is_needless(&self, thread: usize, store: &Store) -> bool {
        self.is_plain(store.location) && self.threads[thread].owed == 0
    }

    fn promise(&mut self, thread: usize, store: &Store) -> Flow {
        let (span, saved) = (store.span, self.threads[thread]);
        if usize::from(saved.promises) == BITS_PER_THREAD {
            return Err(Stop::With(Verdict::Unfinished(Limit::GraphSize)).into());
        }
        let owed = 1 << (thread * BITS_PER_THREAD + usize::from(saved.promises));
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
                let id = self.allocate_write(thread)?;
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
