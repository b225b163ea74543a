// SPDX-License-Identifier: GPL-2.0

//! The programs that use the locks.

use crate::arena::{CLASSIC_LOCKS, CLASSIC_NODES, COUNTERS, QSPINLOCKS};
use crate::machine::{Checked, Machine};
use crate::recorder;
use cna_lock::cna::Cna;
use cna_lock::mcs::Mcs;
use cna_lock::qspinlock::Policy;
use cna_lock::shared::Field;
use cna_lock::word::MAX_NODES;
use cna_lock::Platform;

/// The lock that tasks take.
pub const TASK_LOCK: usize = 0;
/// The lock that interrupt handlers take. Taking the task's would deadlock with any lock.
pub const IRQ_LOCK: usize = 1;

/// An algorithm.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lock {
    Cna,
    Mcs,
    Classic,
}

impl Lock {
    pub const ALL: [Self; 3] = [Self::Cna, Self::Mcs, Self::Classic];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Cna => "cna",
            Self::Mcs => "mcs",
            Self::Classic => "classic",
        }
    }
}

/// A way for some threads to use a lock. `--help` describes each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Client {
    Once,
    Queue,
    Requeue,
    Reacquire,
    Twice,
    Prepared,
    Interrupt,
    NoNode,
    Trylock,
}

/// How an acquisition starts. The classic lock has only one way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Entry {
    Lock,
    /// Straight at the queue.
    Queue,
    /// Either of those.
    Either,
    /// One attempt.
    Try,
}

/// One thread's part in a client.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Role {
    pub lock: usize,
    pub entries: &'static [Entry],
    /// Whether one interrupt may arrive.
    pub interruptible: bool,
    /// How many of its CPU's nodes are in use from the start.
    pub depth: u32,
    /// Whether it has already taken or queued for the lock when the search starts.
    pub prepared: bool,
    /// Its NUMA node, unless the search is to try each.
    pub group: Option<u16>,
}

impl Client {
    pub const ALL: [Self; 9] = [
        Self::Once,
        Self::Queue,
        Self::Requeue,
        Self::Reacquire,
        Self::Twice,
        Self::Prepared,
        Self::Interrupt,
        Self::NoNode,
        Self::Trylock,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Once => "once",
            Self::Queue => "queue",
            Self::Requeue => "requeue",
            Self::Reacquire => "reacquire",
            Self::Twice => "twice",
            Self::Prepared => "prepared",
            Self::Interrupt => "interrupt",
            Self::NoNode => "no-node",
            Self::Trylock => "trylock",
        }
    }

    /// Whether `lock` has the paths that the client is for.
    pub fn suits(self, lock: Lock) -> bool {
        lock != Lock::Classic
            || !matches!(
                self,
                Self::Queue | Self::Requeue | Self::NoNode | Self::Trylock
            )
    }

    /// How many threads it has unless told.
    pub const fn usual_threads(self) -> usize {
        match self {
            Self::Twice => 2,
            Self::Queue | Self::Prepared => 4,
            _ => 3,
        }
    }

    pub fn role(self, thread: usize) -> Role {
        let entries: &[Entry] = match (self, thread) {
            (Self::Twice, _) | (Self::Reacquire | Self::Prepared, 0) => &[Entry::Lock; 2],
            (Self::Requeue, 0) => &[Entry::Queue; 2],
            (Self::Interrupt, 0) => &[Entry::Either],
            (Self::Queue | Self::Requeue | Self::Prepared | Self::Interrupt, _)
            | (Self::NoNode, 1..) => &[Entry::Queue],
            (Self::Trylock, 0) => &[Entry::Try],
            _ => &[Entry::Lock],
        };
        let (interrupt, prepared) = (self == Self::Interrupt, self == Self::Prepared);
        let odd = thread % 2 == 1;
        let depth = if self == Self::NoNode {
            MAX_NODES.saturating_sub(thread)
        } else {
            0
        };
        Role {
            lock: if interrupt && odd {
                IRQ_LOCK
            } else {
                TASK_LOCK
            },
            entries,
            interruptible: interrupt && thread == 0,
            depth: depth as u32,
            prepared,
            group: prepared.then_some(odd.into()),
        }
    }
}

/// The whole life of a thread.
pub fn run(lock: Lock, role: Role) {
    for &entry in role.entries {
        acquisition(lock, role.lock, entry);
    }
}

/// An interrupt handler. It goes straight to the queue, since only the nodes are per-CPU.
pub fn interrupt(lock: Lock) {
    acquisition(lock, IRQ_LOCK, Entry::Queue);
}

fn acquisition(lock: Lock, index: usize, entry: Entry) {
    let classic_node = &CLASSIC_NODES[Machine::cpu() as usize][index];
    let taken = match lock {
        Lock::Cna => acquire::<Cna<Machine>>(index, entry),
        Lock::Mcs => acquire::<Mcs>(index, entry),
        Lock::Classic => {
            CLASSIC_LOCKS[index].lock::<Machine>(classic_node);
            true
        }
    };
    if taken {
        recorder::with(|thread| thread.enter_critical_section(index));
        let counter = Field::from(&COUNTERS[index]);
        let count: Checked<u32> = counter.get();
        counter.set(count.map(|count| count + 1));
        recorder::with(|thread| thread.start_operation());

        match lock {
            Lock::Cna | Lock::Mcs => QSPINLOCKS[index].unlock::<Machine>(),
            Lock::Classic => CLASSIC_LOCKS[index].unlock::<Machine>(classic_node),
        }
    }
    recorder::with(|thread| thread.start_operation());
}

fn acquire<Q: Policy<Machine>>(index: usize, entry: Entry) -> bool {
    let lock = &QSPINLOCKS[index];
    match entry {
        Entry::Try => return lock.try_lock::<Machine>(),
        Entry::Lock => lock.lock::<Machine, Q>(),
        Entry::Either if Machine::coin() => lock.lock::<Machine, Q>(),
        Entry::Queue | Entry::Either => lock.lock_queued::<Machine, Q>(|| false),
    }
    true
}
