// SPDX-License-Identifier: GPL-2.0

//! A case, as a program for the checker.

use crate::arena::{counter_of, Map, LOCKS};
use crate::case::Case;
use crate::client::{Role, TASK_LOCK};
use crate::{lifetimes, recorder};
use cna_explore::{Location, Next, Outcome, Program, Resumed};
use std::sync::Arc;

/// What a run of a thread needs to know.
pub struct Setup {
    pub case: Case,
    pub roles: Vec<Role>,
    pub map: Map,
}

pub struct Subject {
    setup: Arc<Setup>,
    /// With their values in the prepared state.
    locations: Vec<Location>,
    /// For each thread, the inputs that take it to the prepared state.
    prefixes: Vec<Vec<u64>>,
}

impl Subject {
    pub fn new(case: &Case) -> Self {
        let role = |thread| {
            let role = case.client.role(thread);
            let group = case.placement.get(thread).copied().or(role.group);
            Role { group, ..role }
        };
        let setup = Arc::new(Setup {
            case: case.clone(),
            roles: (0..case.threads).map(role).collect(),
            map: Map::new(case.lock, case.threads),
        });
        let mut locations = setup.map.locations.clone();
        let prefixes = (0..case.threads).map(|thread| prepare(&setup, thread, &mut locations));
        Self {
            prefixes: prefixes.collect(),
            setup,
            locations,
        }
    }
}

/// Runs a prepared thread alone on `memory`, until it holds the lock, has to wait or tosses a coin.
fn prepare(setup: &Arc<Setup>, thread: usize, memory: &mut [Location]) -> Vec<u64> {
    let (mut inputs, mut round_start) = (Vec::new(), 0);
    if !setup.roles[thread].prepared {
        return inputs;
    }
    loop {
        match recorder::record(setup, thread, &[], &inputs).next {
            Next::Access(access) if !memory[access.location].plain => {
                if access.starts_round {
                    round_start = inputs.len();
                }
                let shift = 8 * access.offset;
                let mask = u64::MAX >> (64 - 8 * access.bytes);
                let bits = &mut memory[access.location].initial;
                let old = *bits >> shift & mask;
                *bits ^= (old ^ access.op.written(old).unwrap_or(old)) << shift;
                inputs.push(if access.op.loads() { old } else { 0 });
            }
            Next::Stall => {
                inputs.truncate(round_start);
                break;
            }
            _ => break,
        }
    }
    inputs
}

impl Program for Subject {
    fn threads(&self) -> usize {
        self.prefixes.len()
    }

    fn locations(&self) -> &[Location] {
        &self.locations
    }

    fn resume(&self, thread: usize, inputs: &[u64]) -> Resumed {
        recorder::record(&self.setup, thread, &self.prefixes[thread], inputs)
    }

    fn revision(&self) -> u64 {
        lifetimes::long_lived().len() as u64
    }

    /// The lock cannot say where an `if` ends, and a made-up value could be taken for a pointer.
    fn guesses(&self, _location: usize) -> Option<Vec<u64>> {
        None
    }

    fn twin(&self, thread: usize) -> Option<usize> {
        let (roles, role) = (&self.setup.roles, self.setup.roles[thread]);
        let twin = roles[..thread].iter().rposition(|&other| other == role);
        twin.filter(|_| !role.prepared && role.lock == TASK_LOCK)
    }

    fn anchor(&self) -> Option<usize> {
        self.setup.case.reduce.then_some(TASK_LOCK)
    }

    fn judge(&self, outcome: &Outcome) -> Option<String> {
        let left_over = |lock: usize| {
            let (Location { name, bytes, .. }, value) =
                (&self.locations[lock], outcome.memory[lock]);
            (value != 0).then(|| {
                format!(
                    "{name} ends as {}, not free",
                    self.show(lock, 0, *bytes, value)
                )
            })
        };
        let lost_update = |lock| {
            let sections: u64 = outcome.results.iter().map(|counts| counts[lock]).sum();
            let count = outcome.memory[counter_of(lock)];
            let name = &self.locations[counter_of(lock)].name;
            (count != sections).then(|| {
                format!(
                    "{sections} critical sections each added 1 to {name}, but it ends as {count}"
                )
            })
        };
        (0..LOCKS).find_map(|lock| lost_update(lock).or_else(|| left_over(lock)))
    }

    fn show(&self, location: usize, offset: u8, bytes: u8, value: u64) -> String {
        self.setup.map.show(location, offset, bytes, value)
    }
}
