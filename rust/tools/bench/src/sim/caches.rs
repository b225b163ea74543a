// SPDX-License-Identifier: GPL-2.0

//! The cost of each action: who has which cache line, and how long it takes to move.

use super::topology::Topology;
use cna_lock::orderings::Order;
use cna_sched::{Action, CacheLine, Operation};
use rustc_hash::FxHashMap;

/// An access that does not wait for a line.
const HIT_NS: u64 = 1;

/// A locked instruction or a full barrier, once the stores before it have drained.
const ATOMIC_NS: u64 = 6;

#[derive(Default)]
struct Line {
    /// The CPUs that have a copy, and when each copy arrives.
    copies: Vec<(u32, u64)>,
    /// A line makes one journey at a time.
    busy_until_ns: u64,
}

/// Private caches of unlimited size, and a store buffer for each CPU that drains in order.
pub struct Caches {
    topology: Topology,
    lines: FxHashMap<CacheLine, Line>,
    drained_ns: Vec<u64>,
}

impl Caches {
    pub fn new(topology: Topology, cpus: u32) -> Self {
        Self {
            topology,
            lines: FxHashMap::default(),
            drained_ns: vec![0; cpus as usize],
        }
    }

    /// Starts `action` at `now_ns`, and returns when `cpu` can go on to its next.
    pub fn issue(&mut self, cpu: u32, action: Action, now_ns: u64) -> u64 {
        let drained_ns = self.drained_ns[cpu as usize].max(now_ns);
        match action {
            Action::Work(ns) => now_ns + ns,
            Action::Fence(Order::Relaxed | Order::Wmb) => now_ns,
            Action::Fence(_) => drained_ns + ATOMIC_NS,
            Action::Prefetch(line) => {
                self.own(cpu, line, now_ns, now_ns);
                now_ns + HIT_NS
            }
            Action::Access(access) => match access.operation {
                Operation::Load => self.share(cpu, access.line(), now_ns) + HIT_NS,
                Operation::Store(_) => {
                    self.drained_ns[cpu as usize] =
                        self.own(cpu, access.line(), now_ns, drained_ns);
                    now_ns + HIT_NS
                }
                _ => self.own(cpu, access.line(), now_ns, drained_ns) + ATOMIC_NS,
            },
        }
    }

    /// Fetches a copy from the nearest CPU that has one. Returns when it is there.
    fn share(&mut self, cpu: u32, line: CacheLine, now_ns: u64) -> u64 {
        let line = self.lines.entry(line).or_default();
        if let Some((_, arrival_ns)) = line.copies.iter().find(|(holder, _)| *holder == cpu) {
            return now_ns.max(*arrival_ns);
        }
        let holders = line.copies.iter().map(|(holder, _)| *holder);
        let nearest = holders.map(|h| self.topology.latency_ns(cpu, h)).min();
        line.busy_until_ns = line.busy_until_ns.max(now_ns) + nearest.unwrap_or(0);
        line.copies.push((cpu, line.busy_until_ns));
        line.busy_until_ns
    }

    /// Takes every other copy away, and keeps the line until `keep_until_ns` at least.
    /// Returns when the write is visible.
    fn own(&mut self, cpu: u32, line: CacheLine, now_ns: u64, keep_until_ns: u64) -> u64 {
        let line = self.lines.entry(line).or_default();
        let own_copy = line
            .copies
            .iter()
            .find(|(holder, _)| *holder == cpu)
            .copied();
        let others = line.copies.drain(..).filter(|(holder, _)| *holder != cpu);
        let farthest = others.map(|(h, _)| self.topology.latency_ns(cpu, h)).max();
        let owned_ns = line.busy_until_ns.max(now_ns) + farthest.unwrap_or(0);
        line.copies.push(own_copy.unwrap_or((cpu, owned_ns)));
        line.busy_until_ns = owned_ns.max(keep_until_ns);
        line.busy_until_ns
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::topology::EPYC;
    use cna_sched::Access;

    const SWAP: Operation = Operation::Swap(0);

    /// The time at which each of the accesses `(cpu, line, operation, issue time)` ends.
    fn ends<const N: usize>(accesses: [(u32, usize, Operation, u64); N]) -> [u64; N] {
        let mut caches = Caches::new(EPYC, 24);
        accesses.map(|(cpu, line, operation, now_ns)| {
            let access = Access {
                address: std::ptr::without_provenance_mut(64 * line),
                bytes: 4,
                operation,
            };
            caches.issue(cpu, Action::Access(access), now_ns)
        })
    }

    #[test]
    fn a_miss_costs_the_latency_of_the_boundary_that_it_crosses() {
        for (cpu, latency_ns) in [(0, 0), (12, 23), (2, 107), (1, 197)] {
            let [_, end] = ends([(0, 0, SWAP, 0), (cpu, 0, SWAP, 1000)]);
            assert_eq!(end, 1000 + latency_ns + ATOMIC_NS);
        }
    }

    #[test]
    fn misses_on_one_line_take_turns_and_a_reader_uses_the_nearest_copy() {
        let load = Operation::Load;
        let [_, far, near] = ends([(0, 0, SWAP, 0), (1, 0, load, 100), (13, 0, load, 100)]);
        assert_eq!([far, near], [297 + HIT_NS, 297 + 23 + HIT_NS]);
    }

    #[test]
    fn a_store_miss_delays_only_the_next_atomic() {
        let store = Operation::Store(0);
        let [_, stored, swapped] = ends([(1, 0, SWAP, 0), (0, 0, store, 100), (0, 1, SWAP, 101)]);
        assert_eq!([stored, swapped], [100 + HIT_NS, 297 + ATOMIC_NS]);
    }
}
