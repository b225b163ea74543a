// SPDX-License-Identifier: GPL-2.0

//! Reduces a state to what the search below it depends on, short of the full axioms.
//!
//! Many graphs have the same future. A write that every running thread has seen overwritten can be
//! left out, and it does not matter how the others are numbered: only their places in coherence
//! order do. Of a set of writes, all that counts is the last member in each cell.

use super::view::{View, Writes};
use super::worker::Worker;
use super::MAX_THREADS;
use crate::digest::Digest;
use crate::execution::{WriteId, INITIAL};
use crate::layout::MAX_PARTS;
use crate::relation::ones;
use smallvec::SmallVec;

/// A set of places in the coherence orders, numbered cell by cell and from old to new.
type Places = u128;

/// The places that some thread can still read, or write after.
struct Numbering {
    /// Each cell that has been written, its oldest place that matters, and the number of the next.
    cells: SmallVec<[(usize, usize, usize); 64]>,
    /// The writes in numbered places.
    numbered: Writes,
    /// For each of those, its places and all before them in the same cells.
    up_to: [Places; 1 << WriteId::BITS],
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
    /// Returns `None` for a state with too many places to number. It is not merged with any other.
    pub fn fingerprint(&mut self) -> Option<u128> {
        let numbering = self.number_places()?;
        let mut digest = std::mem::take(&mut self.digest);
        let passed = self.digest_threads(&numbering, &mut digest);
        self.digest_writes(&numbering, &passed, &mut digest);
        let plain = self.plain_accesses.iter().enumerate();
        for (location, &accesses) in plain.filter(|(_, &accesses)| accesses != 0) {
            digest.add([location as u64, accesses]);
        }
        digest.add([u64::from(self.may_race)]);
        let fingerprint = digest.take();
        self.digest = digest;
        Some(fingerprint)
    }

    fn number_places(&self) -> Option<Numbering> {
        let mut settled = [Writes::ALL; MAX_PARTS];
        for thread in self.running() {
            let cpu = &self.threads[thread].cpu;
            let everywhere = cpu.settled(self.search.model);
            for (settled, coherent) in settled.iter_mut().zip(cpu.coherent) {
                *settled = *settled & (everywhere | coherent);
            }
        }
        let mut numbering = Numbering {
            cells: SmallVec::new(),
            numbered: Writes::default(),
            up_to: [0; 1 << WriteId::BITS],
            of_part: [0; MAX_PARTS],
            owed: self.threads.iter().fold(0, |all, thread| all | thread.owed),
        };
        let mut count = 0;
        let orders = self.memory.coherence.iter().enumerate();
        for (cell, order) in orders.filter(|(_, order)| order.len() > 1) {
            let part = self.memory.layout.cells[cell].part;
            let floor = self.memory.floor(cell, settled[part]);
            numbering.cells.push((cell, floor, count));
            let mut places = 0;
            for &id in &order[floor + 1..] {
                places |= Places::checked_shl(1, count as u32)?;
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
            let flags = [thread.ended, thread.anchored, sleep.asleep, sleep.is_due()];
            digest.add_wide([node.fingerprint]);
            digest.add([u64::from(u32::from_ne_bytes(flags.map(u8::from)))]);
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
            digest.add_wide([passed[index]]);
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
        for &(cell, floor, first) in &numbering.cells {
            let order = &self.memory.coherence[cell][floor..];
            digest.add([(cell << 8 | order.len()) as u64]);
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
                digest.add([bits, write.owed, fresh << 16 | name << 1 | atomic]);
                digest.add_wide([numbering.up_to[usize::from(id)]]);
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
