// SPDX-License-Identifier: GPL-2.0

//! Reduces a state to what the search below it depends on, short of the full axioms.
//!
//! Many graphs have the same future. The search notes how far back it looks in each cell's coherence
//! order, and when it has finished a state, it records only those newest writes. It would do just
//! the same from any state that has them too, whatever came before. To look a state up, it has to
//! know those *depths* in advance, so it takes the greatest yet for the threads' present places.
//!
//! It does not matter how writes are numbered, only where they stand in coherence order. Of a set
//! of writes, all that counts is the last member in each cell.

use super::memory::UNREACHED;
use super::view::{View, Writes};
use super::worker::Worker;
use super::MAX_THREADS;
use crate::digest::Digest;
use crate::execution::INITIAL;
use crate::layout::{Span, MAX_PARTS};
use crate::relation::ones;
use smallvec::SmallVec;

/// A set of places in the coherence orders, numbered cell by cell and from old to new.
type Places = u128;

/// Stands for all states that agree on the threads, and on some cells from some positions on.
pub struct Fingerprint {
    pub hash: u128,
    /// Those cells and positions.
    pub floors: SmallVec<[(u16, u8); 64]>,
}

/// The places that a fingerprint covers.
struct Numbering {
    floors: SmallVec<[(u16, u8); 64]>,
    /// For each of those cells, the number of the place after its floor, and whether every running
    /// thread has reached the floor. If not, the floor has a number too.
    starts: SmallVec<[(u8, bool); 64]>,
    /// The writes in numbered places.
    numbered: Writes,
    /// For each of those, its places and all before them in the same cells.
    up_to: Vec<Places>,
    /// The places in cells that are each part of their locations.
    of_part: [Places; MAX_PARTS],
    /// The promises that are not yet kept.
    owed: u64,
}

impl Numbering {
    fn places(&self, writes: Writes) -> Places {
        let mut places = 0;
        (writes & self.numbered).for_each(|id| places |= self.up_to[usize::from(id)]);
        places
    }

    fn digest_view(&self, view: View, digest: &mut Digest) {
        // A write that has reached every CPU has reached this one.
        let global = self.places(view.global);
        digest.add_wide([global, global | self.places(view.local - view.global)]);
        digest.add([view.plain, view.promises & self.owed]);
    }
}

impl Worker<'_> {
    /// A fingerprint of where the threads are in their programs.
    pub fn threads_key(&mut self) -> u128 {
        for (thread, sleep) in self.threads.iter().zip(&self.sleeps) {
            let flags = [thread.ended, thread.anchored, sleep.asleep, sleep.is_due()];
            self.digest
                .add_wide([self.automaton.nodes[thread.node].fingerprint]);
            self.digest
                .add([u32::from_ne_bytes(flags.map(u8::from)).into(), thread.owed]);
        }
        self.digest.take()
    }

    /// How many of each cell's newest writes have mattered below this state. Promises always do.
    pub fn depths_reached(&self) -> Vec<(u16, u8)> {
        let (memory, owes) = (&self.memory, self.owes_promises());
        let mut depths = Vec::new();
        for (cell, order) in memory.coherence.iter().enumerate() {
            if owes {
                let promise = order.iter().position(|&id| memory.write(id).owed != 0);
                promise.inspect(|promise| memory.look_at(cell, promise - 1));
            }
            let reach = memory.reach[cell].get();
            if reach != UNREACHED {
                depths.push((cell as u16, order.len() as u8 - reach));
            }
        }
        depths
    }

    /// Returns `None` for a state with too many places to number. It is not merged with any other.
    pub fn fingerprint(&mut self, threads: u128, depths: &[(u16, u8)]) -> Option<Fingerprint> {
        let numbering = self.number_places(depths)?;
        let mut digest = std::mem::take(&mut self.digest);
        digest.add_wide([threads]);
        let passed = self.digest_threads(&numbering, &mut digest);
        self.digest_writes(&numbering, &passed, &mut digest);
        let plain = self.plain_accesses.iter().enumerate();
        for (location, &accesses) in plain.filter(|(_, &accesses)| accesses != 0) {
            digest.add([location as u64, accesses]);
        }
        digest.add([u64::from(self.may_race)]);
        let (hash, floors) = (digest.take(), numbering.floors);
        self.digest = digest;
        Some(Fingerprint { hash, floors })
    }

    fn number_places(&self, depths: &[(u16, u8)]) -> Option<Numbering> {
        let mut settled = [Writes::ALL; MAX_PARTS];
        for thread in self.running() {
            let cpu = &self.threads[thread].cpu;
            let everywhere = cpu.settled(self.search.model);
            for (settled, coherent) in settled.iter_mut().zip(cpu.coherent) {
                *settled = *settled & (everywhere | coherent);
            }
        }
        let mut numbering = Numbering {
            floors: SmallVec::new(),
            starts: SmallVec::new(),
            numbered: Writes::default(),
            up_to: vec![0; self.memory.next_id()?.into()],
            of_part: [0; MAX_PARTS],
            owed: self.threads.iter().fold(0, |all, thread| all | thread.owed),
        };
        let mut count = 0;
        for &(cell, depth) in depths {
            let order = &self.memory.coherence[usize::from(cell)];
            let part = self.memory.layout.cells[usize::from(cell)].part;
            let settled = self.memory.floor(cell.into(), settled[part]);
            let floor = settled.max(order.len().saturating_sub(depth.into()));
            let is_settled = floor == settled;
            numbering.floors.push((cell, floor as u8));
            numbering
                .starts
                .push((count + u8::from(!is_settled), is_settled));
            let mut places = 0;
            for &id in &order[floor + usize::from(is_settled)..] {
                places |= Places::checked_shl(1, count.into())?;
                numbering.up_to[usize::from(id)] |= places;
                numbering.numbered.insert(id);
                count += 1;
            }
            numbering.of_part[part] |= places;
        }
        Some(numbering)
    }

    /// Returns, for each thread, the places that it has reached or passed.
    fn digest_threads(&self, numbering: &Numbering, digest: &mut Digest) -> [Places; MAX_THREADS] {
        let mut passed = [0; MAX_THREADS];
        for (index, thread) in self.threads.iter().enumerate() {
            let (node, sleep) = (&self.automaton.nodes[thread.node], &self.sleeps[index]);
            if thread.ended {
                continue;
            }
            let cpu = &thread.cpu;
            passed[index] = numbering.places(cpu.acquired.observed());
            for (coherent, part) in cpu.coherent.into_iter().zip(numbering.of_part) {
                if part != 0 {
                    passed[index] |= numbering.places(coherent) & part;
                }
            }
            digest.add_wide([passed[index], sleep.survey.locations]);
            digest.add([sleep.survey.may_hang.into()]);
            // `acquired` is joined in wherever it always is on use, so that more states look alike.
            let slots = ones(node.live).map(|slot| self.slots[index][slot]);
            for view in slots.chain([cpu.before_loads, cpu.before_stores]) {
                numbering.digest_view(view | cpu.acquired, digest);
            }
            for view in [cpu.acquired, cpu.loaded, cpu.stored, cpu.fenced] {
                numbering.digest_view(view, digest);
            }
            numbering.digest_view(cpu.released | cpu.acquired, digest);
        }
        passed
    }

    fn digest_writes(&self, numbering: &Numbering, passed: &[Places], digest: &mut Digest) {
        for (&(cell, floor), &(first, is_settled)) in numbering.floors.iter().zip(&numbering.starts)
        {
            let (cell, first) = (usize::from(cell), usize::from(first));
            let order = &self.memory.coherence[cell][floor.into()..];
            digest.add([(cell << 9 | order.len() << 1 | usize::from(is_settled)) as u64]);
            for (index, &id) in order.iter().enumerate() {
                let write = self.memory.write(id);
                let sleeps = self.sleeps[..self.threads.len()].iter();
                let fresh = sleeps.fold(0, |all, it| all << 1 | u64::from(it.fresh.contains(id)));
                // Its author matters only while that thread can still read it.
                let author = Some(write.thread).filter(|&thread| {
                    let is_last = index + 1 == order.len();
                    (id != INITIAL && !self.threads[thread].ended)
                        && (is_last || passed[thread] >> (first + index) & 1 == 0)
                });
                let atomic = u64::from(write.atomic && index != 0);
                let name = author.map_or(0, |thread| thread as u64 + 1);
                let bits = self.memory.bits(cell, id);
                let cells = write.span.map_or(cell..cell + 1, Span::cells);
                let cells = ((cell - cells.start) << 4 | cells.len()) as u64;
                digest.add([
                    bits,
                    write.owed,
                    fresh << 24 | cells << 16 | name << 1 | atomic,
                ]);
                digest.add_wide([*numbering.up_to.get(usize::from(id)).unwrap_or(&0)]);
                numbering.digest_view(write.published, digest);
                if let Some(thread) = author {
                    let forwarded = write.forwarded | self.threads[thread].cpu.acquired;
                    numbering.digest_view(forwarded, digest);
                    numbering.digest_view(forwarded | write.forwarded_to_acquire, digest);
                }
            }
        }
        digest.add([u64::MAX]);
    }
}
