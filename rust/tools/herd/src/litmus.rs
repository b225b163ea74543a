// SPDX-License-Identifier: GPL-2.0

//! Small straight-line programs, and how the checker runs them.

use cna_explore::{Access, Digest, Fences, Label, Location, Next, Op, Ordering, Program, Resumed};
use std::hash::Hash;

/// What [`Dependency::ChosenValue`] adds.
pub const CHOSEN: u64 = 64;

/// How an instruction depends on an earlier load of its thread, which is named by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dependency {
    /// It does not.
    None,
    /// The address has `r ^ r` added.
    Address(usize),
    /// The value has `r ^ r` added.
    FalseData(usize),
    /// The value has `r` added.
    Data(usize),
    /// The instruction runs only if the load did, or did not, return zero.
    If {
        /// The load.
        load: usize,
        /// Whether it must be zero.
        zero: bool,
    },
    /// An `if` that has ended adds [`CHOSEN`] to the value. The LKMM sees no dependency.
    ChosenValue {
        /// The load.
        load: usize,
        /// Whether it must be zero.
        zero: bool,
    },
    /// An `if` that has ended holds an `smp_mb()`. The LKMM sees no dependency.
    ChosenFence {
        /// The load.
        load: usize,
        /// Whether it must be zero.
        zero: bool,
    },
}

/// One kernel primitive. [`Op::Wait`] waits for a value other than zero.
#[derive(Clone, Copy, Debug)]
pub struct Instruction {
    /// The fence before it.
    pub fence: Fences,
    /// What it does.
    pub op: Op,
    /// Its suffix.
    pub ordering: Ordering,
    /// An index into [`Litmus::locations`].
    pub location: usize,
    /// Its first byte.
    pub offset: u8,
    /// Its width.
    pub bytes: u8,
    /// What it takes from an earlier load.
    pub dependency: Dependency,
    /// Whether what it loads is part of the outcome. If not, the search can forget it, and merge
    /// states as it does for the lock.
    pub reported: bool,
}

/// A litmus test on 32-bit locations that start as zero.
pub struct Litmus {
    /// Its name, and its file's.
    pub name: String,
    /// Its variables.
    pub locations: Vec<Location>,
    /// Each thread's code, of eight instructions at most.
    pub threads: Vec<Vec<Instruction>>,
}

impl Dependency {
    /// The load that it names.
    pub fn load(self) -> Option<usize> {
        match self {
            Self::None => None,
            Self::Address(load) | Self::FalseData(load) | Self::Data(load) => Some(load),
            Self::If { load, .. }
            | Self::ChosenValue { load, .. }
            | Self::ChosenFence { load, .. } => Some(load),
        }
    }
}

impl Instruction {
    /// A relaxed access to all of `location`, with no fence or dependency.
    pub fn new(op: Op, location: usize) -> Self {
        Self {
            fence: Fences::NONE,
            op,
            ordering: Ordering::Relaxed,
            location,
            offset: 0,
            bytes: 4,
            dependency: Dependency::None,
            reported: op.loads(),
        }
    }

    /// Whether it is a read-modify-write.
    pub fn updates(&self) -> bool {
        self.op.loads() && self.constant().is_some()
    }

    /// Whether the two have a byte in common.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.location == other.location
            && self.offset < other.offset + other.bytes
            && other.offset < self.offset + self.bytes
    }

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
    /// The instructions of all threads.
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.threads.iter().flatten()
    }

    /// Whether any access is narrower than its location.
    pub fn is_mixed(&self) -> bool {
        self.instructions().any(|step| step.bytes != 4)
    }

    /// The thread and index of every instruction whose value is reported.
    pub fn loads(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.threads.iter().enumerate().flat_map(|(thread, code)| {
            let loads = code.iter().enumerate().filter(|(_, step)| step.reported);
            loads.map(move |(index, _)| (thread, index))
        })
    }

    /// Runs `thread` on `inputs`, and leaves what it has loaded in `registers`.
    fn next(&self, thread: usize, inputs: &[u64], registers: &mut [u64]) -> Next {
        let (code, mut inputs) = (&self.threads[thread], inputs.iter());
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
                Dependency::ChosenValue { load, zero } => {
                    branched |= 1 << load;
                    addend = CHOSEN * u64::from((registers[load] == 0) == zero);
                }
                Dependency::ChosenFence { load, zero } => {
                    branched |= 1 << load;
                    if (registers[load] == 0) == zero {
                        fences = Fences::ALL;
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
        let loaded = loaded.filter_map(|(step, value)| step.reported.then_some(*value));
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
        let code = &self.threads[thread];
        let (mut registers, mut live) = (vec![0; code.len()], 0);
        let next = self.next(thread, inputs, &mut registers);
        if let Next::Access(access) = next {
            let later = code[access.slot.into()..].iter();
            let needed = later.filter_map(|step| step.dependency.load());
            live = needed.fold(access.branched, |live, load| live | 1 << load);
        }
        let mut digest = Digest::default();
        for (index, step) in code.iter().enumerate() {
            let is_kept = step.reported || live >> index & 1 != 0;
            is_kept.then_some(registers[index]).hash(&mut digest);
        }
        Resumed {
            next,
            state: digest.take(),
            live,
            marks: 0,
        }
    }

    /// Every branch is on zero, so the constants that are stored are enough.
    fn guesses(&self, location: usize) -> Option<Vec<u64>> {
        let there = self.instructions().filter(|step| step.location == location);
        let stored = there.filter_map(|step| Some(step.constant()? << (8 * step.offset)));
        Some(stored.chain([0]).collect())
    }
}
