// SPDX-License-Identifier: GPL-2.0

//! What the search knows of each thread of the program.

use super::automaton::NodeId;
use super::cpu::Cpu;
use super::view::Writes;

/// A thread's place in its program.
#[derive(Clone, Copy, Default)]
pub struct Thread {
    pub node: NodeId,
    pub cpu: Cpu,
    /// Set once its last segment is in the graph.
    pub ended: bool,
    pub plain_accesses: u8,
    pub promises: u8,
    /// Its promises that it has yet to keep.
    pub owed: u64,
    /// Whether it has written the location that orders it with its twins.
    pub anchored: bool,
}

/// A thread that has tried its next segment on the graph so far.
#[derive(Clone, Copy, Default)]
pub struct Sleep {
    pub asleep: bool,
    pub survey: Survey,
    /// Writes since then that the segment could read. It must read one.
    pub fresh: Writes,
}

impl Sleep {
    /// Whether the thread has anything new to try.
    pub fn is_due(&self) -> bool {
        !self.asleep || !self.fresh.is_empty()
    }
}

/// What the variants of a segment came across.
#[derive(Clone, Copy, Default)]
pub struct Survey {
    /// The locations read, as by [`location_bit`].
    pub locations: u128,
    /// Whether a round of an await failed on the last writes.
    pub may_hang: bool,
}

/// Locations that share a bit merely wake a sleeper in vain.
pub fn location_bit(location: usize) -> u128 {
    1 << (location % 128)
}
