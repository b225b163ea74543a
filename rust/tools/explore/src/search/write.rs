// SPDX-License-Identifier: GPL-2.0

//! Ends a segment: places its write in coherence order, and works out what the write publishes.

use super::memory::{Positions, Write};
use super::segment::{Issue, Read};
use super::thread::location_bit;
use super::view::View;
use super::worker::Worker;
use super::{Flow, Limit, Stop};
use crate::execution::WriteId;
use crate::layout::Span;
use crate::model::{Model, Pairing};

impl Worker<'_> {
    /// Adds the write half of `issue` and explores on. The caller restores the thread.
    pub fn write(&mut self, issue: &Issue, read: Option<Read>, bits: u64) -> Flow {
        let (thread, model, span) = (issue.thread, self.search.model, issue.span);
        if !self.keeps_twins_in_order(issue)? {
            return Ok(());
        }
        let cpu = &self.threads[thread].cpu;
        let mut before = cpu.acquired | issue.address;
        let mut carried = cpu.fenced;
        if !issue.plain {
            before |= cpu.before_stores | issue.data | issue.control;
        }
        if issue.lowered.release {
            before |= cpu.loaded | cpu.stored.timed();
            carried |= cpu.loaded | cpu.stored;
        }
        let mut write = Write {
            thread,
            bits,
            span: Some(span),
            atomic: read.is_some(),
            ..Write::default()
        };
        if !issue.plain {
            write.forwarded = issue.address | issue.data;
        }
        if let Some(read) = read {
            before |= read.view;
            if issue.lowered.feeds_write {
                write.forwarded |= read.view;
            }
            if model == Model::Armv8 || model.is_lkmm() {
                write.forwarded_to_acquire = read.view;
            }
        }
        if !model.is_lkmm() {
            before.global |= carried.local;
        }
        write.published = before.timed();
        (write.published.local, write.published.plain) = (carried.local, carried.plain);

        let state = self.threads[thread];
        let window = |cell| {
            let coherent = &state.cpu.coherent;
            (self.memory).window(cell, before.observed(), coherent, state.owed)
        };
        let places = match read {
            Some(read) => {
                let mut cells = span.cells().zip(read.positions);
                let fits = cells.all(|(cell, at)| window(cell).contains(&at));
                fits.then_some(read.positions).into_iter().collect()
            }
            None => self.memory.combinations(span, window, |_| true),
        };
        for after in places {
            if let Some(id) = self.promise_at(&write, after) {
                self.keep_promise(issue, read, write, id, after)?;
                self.threads[thread] = state;
            }
            let mut cells = span.cells().zip(after);
            if cells.all(|(cell, at)| self.memory.has_room_after(cell, at)) {
                let id = self.memory.next_id().ok_or(Limit::GraphSize)?;
                self.insert_write(id, issue.access.location, write, after, |this| {
                    this.retire_write(issue, read, id, after)
                })?;
                self.threads[thread] = state;
            }
        }
        Ok(())
    }

    /// Whether `issue` may write now, given that twins take their turns in order.
    ///
    /// Twins are threads that run the same code, so swapping two of them turns any execution into
    /// another that is just as right or wrong. Only one of the two need be explored: that in which
    /// the twin with the lower number is the first to write the anchor cell, which for a lock is its
    /// tail. Read-modify-writes enter the graph in coherence order, so it is enough to hold a
    /// thread back until its twin has written. An ordinary store can be placed before writes that
    /// are already there, so one to that cell makes the search start again without this rule.
    fn keeps_twins_in_order(&mut self, issue: &Issue) -> Result<bool, Box<Stop>> {
        let (search, thread) = (self.search, issue.thread);
        let Some(anchor) = search.anchor_cell else {
            return Ok(true);
        };
        if !issue.span.cells().contains(&anchor) {
            return Ok(true);
        }
        if issue.lowered.pairing == Pairing::None {
            return Err(Stop::Asymmetric.into());
        }
        self.threads[thread].anchored = true;
        let twin = search.program.twin(thread);
        Ok(twin.is_none_or(|twin| self.threads[twin].anchored))
    }

    /// Puts `write` in the graph just `after` some positions, for the length of `then`.
    pub fn insert_write(
        &mut self,
        id: WriteId,
        location: usize,
        write: Write,
        after: Positions,
        then: impl FnOnce(&mut Self) -> Flow,
    ) -> Flow {
        let span = write.span.expect("only the initial write has no span");
        self.memory.writes[usize::from(id)] = write;
        self.memory.insert(id, span, after);
        if !self.search.is_plain(location) {
            self.publish(id, after);
        } else {
            self.memory.writes[usize::from(id)].published = View::default();
        }
        for (thread, sleep) in self.sleeps[..self.threads.len()].iter_mut().enumerate() {
            if thread != write.thread && sleep.survey.locations & location_bit(location) != 0 {
                sleep.fresh.insert(id);
            }
        }
        then(self)?;
        for sleep in &mut self.sleeps[..self.threads.len()] {
            sleep.fresh.remove(id);
        }
        self.memory.remove(span, after);
        Ok(())
    }

    /// Adds to what a write publishes that which follows from its place.
    fn publish(&mut self, id: WriteId, after: Positions) {
        let (model, write) = (self.search.model, self.memory.write(id));
        let mut view = write.published;
        for (cell, at) in write.span.into_iter().flat_map(Span::cells).zip(after) {
            view.local |= self.memory.up_to(cell, at + 1);
            let previous = self.memory.coherence[cell][usize::from(at)];
            let previous = &self.memory.write(previous).published;
            if model.is_multicopy_atomic() {
                view |= *previous;
            } else if write.atomic {
                view |= previous.timed();
                if model != Model::LkmmOld {
                    view |= *previous;
                }
            }
        }
        if model.is_multicopy_atomic() {
            view.global |= view.local;
            view.local = view.global;
        }
        self.memory.writes[usize::from(id)].published = view;
    }

    /// The promise of its own thread that `write` would keep, if placed just `after`.
    fn promise_at(&self, write: &Write, after: Positions) -> Option<WriteId> {
        let owed = self.threads[write.thread].owed;
        let mut cells = write.span.filter(|_| owed != 0)?.cells().zip(after);
        let (cell, at) = cells.next()?;
        let id = self.memory.successor(cell, at)?;
        let promise = self.memory.write(id);
        let same = (promise.bits, promise.atomic) == (write.bits, write.atomic)
            && promise.span.map(Span::cells) == write.span.map(Span::cells)
            && cells.all(|(cell, at)| self.memory.successor(cell, at) == Some(id));
        // A write cannot wait for something that its own promise caused.
        (same && promise.owed & owed & !write.published.promises != 0).then_some(id)
    }

    fn keep_promise(
        &mut self,
        issue: &Issue,
        read: Option<Read>,
        mut write: Write,
        id: WriteId,
        after: Positions,
    ) -> Flow {
        let promise = *self.memory.write(id);
        self.threads[issue.thread].owed &= !promise.owed;
        if issue.plain {
            write.published = View::default();
        }
        self.memory.writes[usize::from(id)] = write;
        if !issue.plain {
            self.publish(id, after);
        }
        self.retire_write(issue, read, id, after)?;
        self.memory.writes[usize::from(id)] = promise;
        Ok(())
    }

    fn retire_write(
        &mut self,
        issue: &Issue,
        read: Option<Read>,
        id: WriteId,
        after: Positions,
    ) -> Flow {
        let (model, cpu) = (self.search.model, &mut self.threads[issue.thread].cpu);
        let write = &mut self.memory.writes[usize::from(id)];
        let (bits, published) = (write.bits, write.published);
        let is_instruction = matches!(issue.lowered.pairing, Pairing::Amo | Pairing::Exclusive);
        if model == Model::Riscv && is_instruction {
            write.forwarded |= published;
        }
        cpu.stored |= published;
        if model == Model::Armv8 && issue.lowered.release {
            cpu.released |= published;
        }
        for (cell, at) in issue.span.cells().zip(after) {
            let written = self.memory.up_to(cell, at + 1);
            cpu.coherent[self.memory.layout.cells[cell].part] |= written;
            cpu.stored.local |= written;
        }
        self.retire(issue, read, Some((bits, id)), Self::explore)
    }
}
