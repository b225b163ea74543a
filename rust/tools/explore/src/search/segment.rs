// SPDX-License-Identifier: GPL-2.0

//! Adds one segment of one thread to the graph, in every way that its views allow.

use super::memory::{Options, Positions, Write};
use super::thread::{location_bit, Survey};
use super::view::{View, Writes};
use super::worker::{Step, Worker};
use super::Flow;
use crate::execution::WriteId;
use crate::layout::{Span, MAX_PARTS};
use crate::model::{Lowered, Pairing};
use crate::program::{Access, Next, Slots};
use crate::relation::ones;

/// Why a segment is run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// To explore on from each of its ends.
    Extend,
    /// Only to fill in its [`Survey`].
    Survey,
    /// To stop in an await.
    Hang,
}

/// A segment under way.
#[derive(Clone, Copy)]
pub struct Segment {
    thread: usize,
    purpose: Purpose,
    /// Writes of which it has yet to read one.
    must_read: Option<Writes>,
    /// Whether the current round of an await has read only the last writes.
    round_is_current: bool,
}

/// An access on its way into the graph.
#[derive(Clone, Copy)]
pub struct Issue<'a> {
    pub thread: usize,
    pub access: &'a Access,
    pub span: Span,
    pub lowered: Lowered,
    /// Whether LKMM's rules for plain accesses apply.
    pub plain: bool,
    /// What the loads that it depends on saw.
    pub address: View,
    pub data: View,
    pub control: View,
}

/// The read half of an access.
#[derive(Clone, Copy)]
pub struct Read {
    pub positions: Positions,
    pub bits: u64,
    pub sources: [WriteId; MAX_PARTS],
    pub view: View,
}

impl Segment {
    pub fn new(thread: usize, purpose: Purpose, must_read: Option<Writes>) -> Self {
        Self {
            thread,
            purpose,
            must_read,
            round_is_current: false,
        }
    }

    fn may_end(&self) -> bool {
        self.purpose == Purpose::Extend && self.must_read.is_none()
    }
}

impl Worker<'_> {
    /// Runs the rest of `segment`, and leaves the state as it was.
    pub fn advance(&mut self, segment: Segment, survey: &mut Survey) -> Flow {
        let thread = segment.thread;
        let node = &self.automaton.nodes[self.threads[thread].node];
        if let Some((&access, span)) = node.access() {
            return self.access(segment, &access, span, survey);
        }
        match node.next {
            Next::Choice(count) => (0..count.into()).try_for_each(|input| {
                self.with_input(thread, input, |this| this.advance(segment, survey))
            }),
            Next::Stall if segment.round_is_current => {
                survey.may_hang = true;
                match segment.purpose {
                    Purpose::Hang => self.hang_from(thread + 1),
                    Purpose::Extend | Purpose::Survey => Ok(()),
                }
            }
            Next::Done(_) | Next::Fault(_)
                if segment.may_end() && self.threads[thread].owed == 0 =>
            {
                self.threads[thread].ended = true;
                self.explore()?;
                self.threads[thread].ended = false;
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn with_input(
        &mut self,
        thread: usize,
        input: u64,
        then: impl FnOnce(&mut Self) -> Flow,
    ) -> Flow {
        let (node, marks) = (self.threads[thread].node, self.marks);
        let edge = self.automaton.follow(node, input);
        (self.threads[thread].node, self.marks) = (edge.node, marks | edge.marks);
        then(self)?;
        (self.threads[thread].node, self.marks) = (node, marks);
        Ok(())
    }

    fn view_of(&self, thread: usize, slots: Slots) -> View {
        let views = ones(slots).map(|slot| self.slots[thread][slot]);
        views.fold(View::default(), |all, view| all | view)
    }

    fn access(
        &mut self,
        mut segment: Segment,
        access: &Access,
        span: Span,
        survey: &mut Survey,
    ) -> Flow {
        let (thread, model) = (segment.thread, self.search.model);
        let reads = span.is_read_by(access.op);
        let saved = self.threads[thread];
        let mut issue = Issue {
            thread,
            access,
            span,
            lowered: model.lower(access, !reads, span.widened),
            plain: self.search.is_plain(access.location),
            address: self.view_of(thread, access.address),
            data: self.view_of(thread, access.data),
            control: self.view_of(thread, access.control),
        };
        if !model.is_lkmm() && access.branched != 0 {
            let branched = self.view_of(thread, access.branched);
            self.threads[thread].cpu.before_stores |= branched;
        }
        // A compare-and-swap is taken for a failure until its value is known.
        self.threads[thread].cpu.fence(issue.lowered.before, model);
        let fenced = self.threads[thread];

        if reads {
            survey.locations |= location_bit(access.location);
            segment.round_is_current |= access.starts_round;
            for positions in self.sources(&issue) {
                let (bits, sources) = self.memory.fetch(span, positions);
                let written = span.apply(access.op, bits);
                let mut segment = segment;
                let is_fresh = |fresh: &Writes| sources.iter().any(|&id| fresh.contains(id));
                segment.must_read.take_if(|fresh| is_fresh(fresh));
                let mut cells = span.cells().zip(positions);
                segment.round_is_current &=
                    cells.all(|(cell, at)| self.memory.successor(cell, at).is_none());
                if written.is_some() && !segment.may_end() {
                    continue;
                }

                let failed = issue.lowered;
                issue.lowered = model.lower(access, written.is_some(), span.widened);
                if issue.lowered.before != failed.before {
                    self.threads[thread].cpu.fence(issue.lowered.before, model);
                }
                let read = Read {
                    positions,
                    bits,
                    sources,
                    view: View::default(),
                };
                self.read(segment, &issue, read, written, survey)?;
                (self.threads[thread], issue.lowered) = (fenced, failed);
            }
        } else if let (true, Some(bits)) = (segment.may_end(), span.apply(access.op, 0)) {
            self.write(&issue, None, bits)?;
        }
        self.threads[thread] = saved;
        Ok(())
    }

    /// What precedes the read of `issue`.
    fn before_read(&self, issue: &Issue) -> View {
        let cpu = &self.threads[issue.thread].cpu;
        let mut view = cpu.acquired | issue.address;
        if !issue.plain {
            view |= cpu.before_loads;
        }
        if issue.lowered.acquire {
            view |= cpu.released;
        }
        view
    }

    fn sources(&self, issue: &Issue) -> Options {
        let thread = &self.threads[issue.thread];
        let observed = self.before_read(issue).observed();
        let window = |cell| (self.memory).window(cell, observed, &thread.cpu.coherent, thread.owed);
        let external = |write: &Write| write.thread != issue.thread;
        self.memory.combinations(issue.span, window, external)
    }

    /// Adds the read half of `issue` and goes on. The caller restores the thread.
    fn read(
        &mut self,
        segment: Segment,
        issue: &Issue,
        mut read: Read,
        written: Option<u64>,
        survey: &mut Survey,
    ) -> Flow {
        let (thread, lowered) = (issue.thread, issue.lowered);
        read.view = self.before_read(issue);
        let mut forwarded = View::default();
        for (index, cell) in issue.span.cells().enumerate() {
            let source = self.memory.write(read.sources[index]);
            if source.thread != thread {
                read.view |= source.published;
            } else if lowered.follows_own_update {
                forwarded |= source.forwarded | source.forwarded_to_acquire;
            } else {
                forwarded |= source.forwarded;
            }
            let part = self.memory.layout.cells[cell].part;
            self.threads[thread].cpu.coherent[part] |=
                self.memory.up_to(cell, read.positions[index]);
        }
        // A cell that is forwarded from the thread's own store cannot be read until that store has
        // its operands. The other cells of a wider load can, so `read.view`, which holds for every
        // cell, gains nothing. Whatever waits for the loaded value waits for all of its cells.
        let mut view = read.view | forwarded;
        if issue.span.cells().len() == 1 {
            read.view = view;
        }
        if issue.plain {
            view = View::default();
        }

        let cpu = &mut self.threads[thread].cpu;
        if lowered.pairing != Pairing::Merge {
            cpu.loaded |= view;
        }
        if lowered.acquire {
            cpu.acquired |= view;
        }
        if lowered.branches {
            cpu.before_stores |= view;
        }
        let slot = usize::from(issue.access.slot);
        let replaced = self.slots[thread][slot];
        if issue.access.op.loads() {
            self.slots[thread][slot] = view;
        }
        match written {
            Some(bits) => self.write(issue, Some(read), bits)?,
            None => self.retire(issue, Some(read), None, |this| {
                this.advance(segment, survey)
            })?,
        }
        self.slots[thread][slot] = replaced;
        Ok(())
    }

    /// Records the access and moves its thread past it, for the length of `then`.
    pub fn retire(
        &mut self,
        issue: &Issue,
        read: Option<Read>,
        write: Option<(u64, WriteId)>,
        then: impl FnOnce(&mut Self) -> Flow,
    ) -> Flow {
        let (thread, location) = (issue.thread, issue.access.location);
        let state = &mut self.threads[thread];
        state.cpu.fence(issue.lowered.after, self.search.model);
        // A promise cannot be kept by a store that has to wait for that promise's own effects.
        if (state.cpu.acquired | state.cpu.before_stores).promises & state.owed != 0 {
            return Ok(());
        }

        let before = (self.plain_accesses[location], self.may_race);
        if issue.plain {
            // Each plain access gets one of its thread's bits. It may race if an earlier one of
            // another thread is not known to precede it, or if the bits have run out.
            let (count, share) = (state.plain_accesses.into(), self.search.bits_per_thread());
            let own = ((1 << share) - 1) << (thread * share);
            let bit = if share > count {
                1 << (thread * share + count)
            } else {
                0
            };
            self.may_race |= bit == 0 || before.0 & !own & !state.cpu.acquired.plain != 0;
            self.plain_accesses[location] |= bit;
            state.cpu.stored.plain |= bit;
            state.plain_accesses = state.plain_accesses.saturating_add(1);
        }
        self.trace.push(Step {
            node: state.node,
            thread,
            read: read.map(|read| (read.bits, read.sources)),
            write,
        });
        let loaded = read.filter(|_| issue.access.op.loads());
        let input = loaded.map_or(0, |read| issue.span.extract(read.bits));
        self.with_input(thread, input, then)?;
        self.trace.pop();
        (self.plain_accesses[location], self.may_race) = before;
        Ok(())
    }
}
