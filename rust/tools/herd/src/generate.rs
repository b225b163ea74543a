// SPDX-License-Identifier: GPL-2.0

//! Seeded random programs.
//!
//! Weak behaviours are cycles, and wholly random programs seldom have one. So each thread goes from
//! one location to the next around a ring. In half of the programs the threads are short. In the
//! others one is long and has few barriers, and stores and loads again on its way, so that its
//! order rests on dependencies and forwarding.

use super::litmus::{Dependency, Instruction, Litmus};
use cna_explore::{Fences, Location, Model, Op, Ordering};
use fastrand::Rng;
use std::cmp::{max_by_key, min_by_key};

/// The cuts of a location, and the offsets and widths of its accesses. The narrowest comes first.
type Division = (&'static [u8], &'static [(u8, u8)]);

const WHOLE: Division = (&[], &[(0, 4)]);
const HALVES: Division = (&[2], &[(0, 2), (2, 2), (0, 4)]);
const LOCK_WORD: Division = (&[1, 2], &[(0, 1), (1, 1), (0, 2), (2, 2), (0, 4), (0, 4)]);

/// Which way an access is asked to go.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Loads,
    Stores,
    Either,
}

/// The accesses of one thread.
struct Route {
    stops: Vec<(usize, Direction)>,
    /// Out of ten, how often an access is ordered, and how often a fence comes before it.
    strength: u32,
}

struct Generator {
    model: Model,
    rng: Rng,
    locations: Vec<Location>,
    /// How location 0 is accessed. The others take only the narrowest access.
    parts: &'static [(u8, u8)],
    /// How many stores each location has so far.
    stores: Vec<u64>,
    updates_left: u32,
    /// Whether some loads are left out of the outcome.
    forgets: bool,
}

/// The program with the number `seed`. It uses what `model` can tell apart.
pub fn generate(model: Model, seed: u64) -> Litmus {
    let mut rng = Rng::with_seed(seed);
    let mixed = rng.u32(..6) < if model.has_mixed_sizes() { 3 } else { 1 };
    let (cuts, parts) = match mixed {
        false => WHOLE,
        true if rng.bool() => HALVES,
        true => LOCK_WORD,
    };
    let routes = if rng.bool() {
        long_routes(&mut rng)
    } else {
        short_routes(&mut rng, mixed)
    };
    let stops = routes.iter().flat_map(|route| &route.stops);
    let count = stops.map(|stop| stop.0 + 1).max().unwrap_or(0);
    let plain = (model.is_lkmm() && !mixed && rng.u32(..3) == 0).then(|| rng.usize(..count));
    let location = |index: usize| Location {
        name: ["x", "y", "z"][index].into(),
        bytes: 4,
        cuts,
        initial: 0,
        plain: plain == Some(index),
    };
    let mut generator = Generator {
        model,
        locations: (0..count).map(location).collect(),
        parts,
        stores: vec![0; count],
        updates_left: rng.u32(..=2),
        forgets: rng.u32(..3) == 0,
        rng,
    };
    Litmus {
        name: format!("t{seed}"),
        threads: routes.iter().map(|route| generator.thread(route)).collect(),
        locations: generator.locations,
    }
}

/// How threads start and end: as in load buffering, or anyhow.
fn ends(load_buffering: bool) -> (Direction, Direction) {
    if load_buffering {
        (Direction::Loads, Direction::Stores)
    } else {
        (Direction::Either, Direction::Either)
    }
}

/// Two to four threads, with up to eight accesses in all.
fn short_routes(rng: &mut Rng, mixed: bool) -> Vec<Route> {
    let threads = [2, 2, 2, 3, 3, 3, 4][rng.usize(..if mixed { 4 } else { 7 })];
    let count = rng.usize(2..=threads.min(3)) - usize::from(mixed && rng.bool());
    let ((first, last), strength) = (ends(rng.u32(..5) == 0), rng.u32(1..8));
    let route = |thread: usize| Route {
        stops: vec![(thread % count, first), ((thread + 1) % count, last)],
        strength,
    };
    let mut routes: Vec<_> = (0..threads).map(route).collect();
    if threads > count.max(2) {
        // A thread that only passes a value on tests cumulativity.
        routes[threads - 1].stops.truncate(rng.usize(1..=2));
    }
    for _ in 0..rng.usize(..=4 - threads) {
        let stop = (rng.usize(..count), Direction::Either);
        routes[rng.usize(..threads)].stops.insert(1, stop);
    }
    routes
}

/// A thread of three to six accesses, and a well-ordered one that closes the ring.
fn long_routes(rng: &mut Rng) -> Vec<Route> {
    let (first, last) = ends(rng.u32(..4) != 0);
    let mut stops = vec![(1, first)];
    let (length, via) = (rng.usize(1..=4), [0, 0, 2][rng.usize(..3)]);
    for index in 0..length {
        stops.push(match rng.u32(..4) {
            0 => (rng.usize(..3), Direction::Either),
            _ => (via, [Direction::Stores, Direction::Loads][index % 2]),
        });
    }
    stops.push((0, last));
    let mut closing = vec![(0, first), (1, last)];
    if length < 4 && rng.u32(..4) == 0 {
        closing.insert(1, (rng.usize(..3), Direction::Either));
    }
    let route = |stops, strength| Route { stops, strength };
    vec![route(stops, rng.u32(..3)), route(closing, rng.u32(5..10))]
}

impl Generator {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())]
    }

    fn thread(&mut self, route: &Route) -> Vec<Instruction> {
        let mut code = Vec::new();
        for &stop in &route.stops {
            let instruction = self.instruction(stop, route.strength, &code);
            code.push(instruction);
        }
        code
    }

    fn instruction(
        &mut self,
        (location, direction): (usize, Direction),
        strength: u32,
        earlier: &[Instruction],
    ) -> Instruction {
        let plain = self.locations[location].plain;
        let drawn = [self.pick(self.parts), self.pick(self.parts)];
        // A load that is wider than the store before it is forwarded only in part.
        let (offset, bytes) = match (location, direction) {
            (0, Direction::Stores) => min_by_key(drawn[0], drawn[1], |part| part.1),
            (0, Direction::Loads) => max_by_key(drawn[0], drawn[1], |part| part.1),
            (0, Direction::Either) => drawn[0],
            _ => self.parts[0],
        };
        let op = self.op(location, bytes, direction);
        let ordering = match op {
            _ if plain || self.rng.u32(..10) >= strength => Ordering::Relaxed,
            Op::Load | Op::Wait => Ordering::Acquire,
            Op::Store(_) => Ordering::Release,
            _ => self.pick(&[Ordering::Acquire, Ordering::Release, Ordering::Full]),
        };
        let fence = if !earlier.is_empty() && self.rng.u32(..10) < strength {
            self.pick(&[Fences::ALL, Fences::WW, Fences::RR])
        } else {
            Fences::NONE
        };
        Instruction {
            fence,
            op,
            ordering,
            location,
            offset,
            bytes,
            dependency: self.dependency(op, plain, earlier),
            reported: op.loads() && (earlier.is_empty() || !self.forgets || self.rng.bool()),
        }
    }

    fn op(&mut self, location: usize, bytes: u8, direction: Direction) -> Op {
        let Location { plain, cuts, .. } = self.locations[location];
        // Each store to a location has its own value, in every byte if they can be told apart.
        let spread = |n: u64| {
            n * (if cuts.is_empty() {
                1
            } else {
                0x0101_0101 >> (32 - 8 * bytes)
            })
        };
        let new = spread(self.stores[location] + 1);
        let may_update = !plain && self.updates_left > 0;
        let op = match self.rng.u32(..if may_update { 13 } else { 9 }) {
            0..=8 if direction == Direction::Stores => Op::Store(new),
            0 if !plain => Op::Wait,
            0..=8 if direction == Direction::Loads => Op::Load,
            0..=3 => Op::Load,
            4..=8 => Op::Store(new),
            9 => Op::Swap(new),
            10 => Op::Or(spread(8 << self.updates_left)),
            _ => Op::Cas {
                expected: spread(self.rng.u64(..2)),
                new,
            },
        };
        self.stores[location] += u64::from(!matches!(op, Op::Load | Op::Wait));
        self.updates_left -= u32::from(matches!(op, Op::Swap(_) | Op::Or(_) | Op::Cas { .. }));
        op
    }

    fn dependency(&mut self, op: Op, plain: bool, earlier: &[Instruction]) -> Dependency {
        let always_loads = |&index: &usize| {
            let step = &earlier[index];
            step.op.loads() && !matches!(step.dependency, Dependency::If { .. })
        };
        let loads: Vec<usize> = (0..earlier.len()).filter(always_loads).collect();
        if loads.is_empty() || self.rng.u32(..5) < 2 {
            return Dependency::None;
        }
        let (load, zero) = (self.pick(&loads), self.rng.u32(..3) == 0);
        let stores = !matches!(op, Op::Load | Op::Wait);
        let from_cas = matches!(earlier[load].op, Op::Cas { .. });
        let mut options = vec![Dependency::None];
        if op != Op::Wait {
            options[0] = Dependency::If { load, zero };
        }
        // The checker lets the result of a CAS give an address, except on Arm, but never data.
        if !from_cas || self.model != Model::Armv8 {
            options.push(Dependency::Address(load));
        }
        // herd7 counts the operand of a RISC-V AMO as an address, which RVWMO does not.
        let is_amo = self.model == Model::Riscv && matches!(op, Op::Swap(_) | Op::Or(_));
        if stores && !from_cas && !is_amo {
            options.push(Dependency::FalseData(load));
            // Through plain accesses, the LKMM lets a sum come out of thin air.
            if !self.locations.iter().any(|location| location.plain) {
                options.push(Dependency::Data(load));
            }
        }
        if self.model.is_lkmm() && !plain {
            options.push(match op {
                Op::Store(_) if self.rng.bool() => Dependency::ChosenValue { load, zero },
                _ => Dependency::ChosenFence { load, zero },
            });
        }
        self.pick(&options)
    }
}
