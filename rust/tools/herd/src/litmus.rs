// SPDX-License-Identifier: GPL-2.0

//! Small straight-line programs, and how the checker runs them.

use cna_explore::{Access, Digest, Fences, Label, Location, Next, Op, Ordering, Program, Resumed};
use std::hash::Hash;

/// How an instruction depends on an earlier load of its thread, which is named by its index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dependency {
    None,
    /// The address has `r ^ r` added.
    Address(usize),
    /// The value has `r ^ r` added.
    FalseData(usize),
    /// The value has `r` added.
    Data(usize),
    /// The instruction runs only if the load did, or did not, return zero.
    If {
        load: usize,
        zero: bool,
    },
}

/// One kernel primitive. [`Op::Wait`] waits for a value other than zero.
#[derive(Clone, Copy)]
pub struct Instruction {
    pub fence: Fences,
    pub op: Op,
    pub ordering: Ordering,
    pub location: usize,
    pub offset: u8,
    pub bytes: u8,
    pub dependency: Dependency,
}

/// A litmus test on 32-bit locations that start as zero.
pub struct Litmus {
    pub name: String,
    pub locations: Vec<Location>,
    pub threads: Vec<Vec<Instruction>>,
}

impl Instruction {
    /// The value to store, before any dependency is added.
    pub fn constant(&self) -> Option<u64> {
        match self.op {
            Op::Load | Op::Wait => None,
            Op::Store(new) | Op::Swap(new) | Op::Or(new) | Op::Cas { new, .. } => Some(new),
        }
    }

    fn op_adding(&self, addend: u64) -> Op {
        let sum = |new: u64| (new + addend) & (u64::MAX >> (64 - 8 * self.bytes));
        match self.op {
            Op::Store(new) => Op::Store(sum(new)),
            Op::Swap(new) => Op::Swap(sum(new)),
            Op::Or(new) => Op::Or(sum(new)),
            Op::Cas { expected, new } => Op::Cas {
                expected,
                new: sum(new),
            },
            load => load,
        }
    }
}

impl Litmus {
    pub fn is_mixed(&self) -> bool {
        self.threads.iter().flatten().any(|step| step.bytes != 4)
    }

    /// The thread and index of every instruction that returns a value.
    pub fn loads(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.threads.iter().enumerate().flat_map(|(thread, code)| {
            let loads = code.iter().enumerate().filter(|(_, step)| step.op.loads());
            loads.map(move |(index, _)| (thread, index))
        })
    }

    fn next(&self, thread: usize, inputs: &[u64]) -> Next {
        let code = &self.threads[thread];
        let (mut inputs, mut registers) = (inputs.iter(), vec![0; code.len()]);
        let (mut fences, mut branched) = (Fences::NONE, 0);
        for (index, step) in code.iter().enumerate() {
            fences = fences | step.fence;
            let (mut address, mut data, mut control, mut addend) = (0, 0, 0, 0);
            match step.dependency {
                Dependency::None => {}
                Dependency::Address(load) => address = 1 << load,
                Dependency::FalseData(load) => data = 1 << load,
                Dependency::Data(load) => (data, addend) = (1 << load, registers[load]),
                Dependency::If { load, zero } => {
                    (control, branched) = (1 << load, branched | 1 << load);
                    if (registers[load] == 0) != zero {
                        continue;
                    }
                }
            }
            let Some(&input) = inputs.next() else {
                return Next::Access(Access {
                    op: step.op_adding(addend),
                    location: step.location,
                    offset: step.offset,
                    bytes: step.bytes,
                    ordering: step.ordering,
                    fences,
                    slot: index as u8,
                    address,
                    data,
                    control,
                    branched,
                    follows_own_update: false,
                    starts_round: step.op == Op::Wait,
                    label: Label {
                        source: std::panic::Location::caller(),
                        site: None,
                    },
                });
            };
            if step.op == Op::Wait && input == 0 {
                return Next::Stall;
            }
            (registers[index], fences, branched) = (input, Fences::NONE, 0);
        }
        let loaded = code.iter().zip(registers);
        let loaded = loaded.filter_map(|(step, value)| step.op.loads().then_some(value));
        Next::Done(loaded.collect())
    }
}

impl Program for Litmus {
    fn threads(&self) -> usize {
        self.threads.len()
    }

    fn locations(&self) -> &[Location] {
        &self.locations
    }

    fn resume(&self, thread: usize, inputs: &[u64]) -> Resumed {
        let mut digest = Digest::default();
        inputs.hash(&mut digest);
        Resumed {
            next: self.next(thread, inputs),
            state: digest.take(),
            live: (1 << self.threads[thread].len()) - 1,
            marks: 0,
        }
    }
}
