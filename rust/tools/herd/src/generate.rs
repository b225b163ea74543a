// SPDX-License-Identifier: GPL-2.0

//! Seeded random programs.
//!
//! Each thread goes from one location to the next around a ring, because weak behaviours are
//! cycles and wholly random programs seldom have one.

use super::litmus::{Dependency, Instruction, Litmus};
use cna_explore::{Fences, Location, Model, Op, Ordering};
use fastrand::Rng;

/// Offsets and widths, as in the lock word.
const PARTS: [(u8, u8); 6] = [(0, 4), (0, 4), (0, 1), (1, 1), (0, 2), (2, 2)];

struct Generator {
    model: Model,
    rng: Rng,
    locations: Vec<Location>,
    /// How many stores each location has so far.
    stores: Vec<u64>,
    /// How many more read-modify-writes herd7 can be expected to cope with.
    updates_left: u32,
    /// Out of ten, how often an access is ordered.
    strength: u32,
    /// Whether each thread starts with a load and ends with a store.
    load_buffering: bool,
}

pub fn generate(model: Model, seed: u64) -> Litmus {
    let mut rng = Rng::with_seed(seed);
    // herd7 enumerates the orders of each byte apart, so mixed tests must be smaller.
    let mixed = model == Model::Armv8 && rng.u32(..3) == 0;
    let threads = if mixed {
        2
    } else {
        [2, 2, 2, 3, 3, 3, 4][rng.usize(..7)]
    };
    let count = rng.usize(2..=threads.min(3)) - usize::from(mixed && rng.bool());
    let plain = model.is_lkmm() && rng.u32(..3) == 0;
    let location = |index| Location {
        name: ["x", "y", "z"][index as usize].into(),
        bytes: 4,
        cuts: if mixed { &[1, 2] } else { &[] },
        initial: 0,
        plain: plain && index == 0,
    };
    let mut generator = Generator {
        locations: (0..count as u8).map(location).collect(),
        stores: vec![0; count],
        updates_left: match model {
            Model::Armv8 => 4 - threads as u32 - u32::from(mixed),
            _ => 2,
        },
        strength: rng.u32(1..8),
        load_buffering: rng.u32(..5) == 0,
        model,
        rng,
    };

    let mut routes: Vec<Vec<usize>> = (0..threads)
        .map(|thread| vec![thread % count, (thread + 1) % count])
        .collect();
    let rng = &mut generator.rng;
    if threads > count && !mixed {
        // A thread that only passes a value on tests cumulativity.
        routes[threads - 1].truncate(rng.usize(1..=2));
    }
    for _ in 0..rng.usize(..=if mixed { count - 1 } else { 4 - threads }) {
        let route = &mut routes[rng.usize(..threads)];
        route.insert(1, rng.usize(..count));
    }
    Litmus {
        name: format!("t{seed}"),
        threads: routes.iter().map(|route| generator.thread(route)).collect(),
        locations: generator.locations,
    }
}

impl Generator {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())]
    }

    fn ordered(&mut self) -> bool {
        self.rng.u32(..10) < self.strength
    }

    fn thread(&mut self, route: &[usize]) -> Vec<Instruction> {
        let mut code = Vec::new();
        for (index, &location) in route.iter().enumerate() {
            let loads = match index {
                _ if !self.load_buffering => None,
                0 => Some(true),
                _ => (index == route.len() - 1).then_some(false),
            };
            let instruction = self.instruction(location, loads, &code);
            code.push(instruction);
        }
        code
    }

    /// `loads` asks for an instruction that reads, or for one that writes.
    fn instruction(
        &mut self,
        location: usize,
        loads: Option<bool>,
        earlier: &[Instruction],
    ) -> Instruction {
        let Location { plain, cuts, .. } = self.locations[location];
        let (offset, bytes) = match (cuts, location) {
            ([], _) => (0, 4),
            (_, 0) => self.pick(&PARTS),
            _ => (0, 1),
        };
        let op = self.op(location, bytes, loads, plain);
        let ordering = match op {
            _ if plain || !self.ordered() => Ordering::Relaxed,
            Op::Load | Op::Wait => Ordering::Acquire,
            Op::Store(_) => Ordering::Release,
            _ => self.pick(&[Ordering::Acquire, Ordering::Release, Ordering::Full]),
        };
        let fence = if !earlier.is_empty() && self.ordered() {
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
        }
    }

    fn op(&mut self, location: usize, bytes: u8, loads: Option<bool>, plain: bool) -> Op {
        // Each store to a location has its own value, in every byte if they can be told apart.
        let narrow = !self.locations[location].cuts.is_empty();
        let spread = |n: u64| n * (if narrow { 0x0101_0101 } else { 1 } >> (32 - 8 * bytes));
        let new = spread(self.stores[location] + 1);
        let may_update = !plain && self.updates_left > 0;
        let op = match self.rng.u32(..if may_update { 13 } else { 9 }) {
            0..=8 if loads == Some(false) => Op::Store(new),
            0 if !plain => Op::Wait,
            0..=8 if loads == Some(true) => Op::Load,
            0..=3 => Op::Load,
            4..=8 => Op::Store(new),
            9 => Op::Swap(new),
            10 => Op::Or(spread(8 << self.updates_left)),
            _ => Op::Cas {
                expected: spread(self.rng.u64(..2)),
                new,
            },
        };
        self.stores[location] += u64::from(op.written(0).is_some() || op.written(1).is_some());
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
        let load = self.pick(&loads);
        let zero = self.rng.u32(..3) == 0;
        // LKMM lets plain accesses make values and branches out of thin air. The checker does not.
        let from_plain = self.locations[earlier[load].location].plain;
        let mut options = vec![Dependency::None];
        if op != Op::Wait && !from_plain && !plain {
            options[0] = Dependency::If { load, zero };
        }
        // The checker lets the result of a CAS give an address, except on Arm, but never data.
        let from_cas = matches!(earlier[load].op, Op::Cas { .. });
        if !from_cas || self.model != Model::Armv8 {
            options.push(Dependency::Address(load));
        }
        if !from_cas {
            // herd7 counts the operand of a RISC-V AMO as an address, which RVWMO does not.
            let is_amo = self.model == Model::Riscv && matches!(op, Op::Swap(_) | Op::Or(_));
            if !matches!(op, Op::Load | Op::Wait) && !is_amo {
                options.push(Dependency::FalseData(load));
                if !plain && !from_plain {
                    options.push(Dependency::Data(load));
                }
            }
        }
        self.pick(&options)
    }
}
