// SPDX-License-Identifier: GPL-2.0

//! Makes up scenarios from a seed, and writes down the states that a lock passes through.

use super::scenario::Scenario;
use super::syntax::{Event, Operation};
use crate::Implementation;
use cna_lock::node::Group;
use cna_lock::word::{MAX_CPUS, MAX_NODES};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::fmt::Write;

/// None is so large that the C's start time plus the threshold wraps.
const THRESHOLDS_NS: [u64; 5] = [0, 1, 1000, 1_000_000, 1 << 40];

/// Writes scenarios, one after another.
pub struct Recorder {
    implementation: Implementation,
    may_reorder: bool,
    rng: Rng,
    scenarios: u64,
    states: u64,
}

impl Recorder {
    /// Unless `may_reorder`, the coin always says to skip, which makes CNA the stock lock.
    pub fn new(implementation: Implementation, may_reorder: bool, seed: u64) -> Self {
        Self {
            implementation,
            may_reorder,
            rng: Rng::with_seed(seed),
            scenarios: 0,
            states: 0,
        }
    }

    /// How many scenarios it has begun.
    pub fn scenarios(&self) -> u64 {
        self.scenarios
    }

    /// How many states it has written.
    pub fn states(&self) -> u64 {
        self.states
    }

    /// Appends a scenario to `trace`. If the lock breaks, the trace ends just before that.
    pub fn record_scenario(&mut self, trace: &mut String) -> Result<(), String> {
        self.scenarios += 1;
        let _ = writeln!(trace, "\nscenario {}", self.scenarios);
        let mut rng = self.rng.fork();
        let workload = Workload::draw(&mut rng, self.may_reorder);
        let mut run = Run {
            scenario: Scenario::new(self.implementation),
            nested: vec![Vec::new(); workload.cpus.len()],
            threshold_ns: 0,
            workload,
            rng,
            trace,
            states: &mut self.states,
        };
        let outcome = run.act_out();
        outcome.map_err(|cause| format!("scenario {}: {cause}", self.scenarios))
    }
}

/// What sets one scenario apart. Each probability is per operation.
struct Workload {
    cpus: Vec<(u32, Group)>,
    locks: usize,
    operations: usize,
    /// Of an acquisition in place of a release. Above a half, the queues stay full.
    arrival: f32,
    interrupt: f32,
    priority: f32,
    advance: f32,
    /// Of the coin's being set to skip, when it is set.
    skip: f32,
}

impl Workload {
    fn draw(rng: &mut Rng, may_reorder: bool) -> Self {
        let count = if rng.u8(..16) == 0 {
            rng.usize(32..=96)
        } else {
            rng.usize(2..=16)
        };
        let limit = pick(rng, &[count as u32, count as u32, MAX_CPUS]);
        let mut numbers = BTreeSet::from([limit - 1]);
        while numbers.len() < count {
            numbers.insert(rng.u32(..limit));
        }
        let nodes = pick(rng, &[1, 2, 2, 2, 3, 4, 8]);
        let place = |cpu| (cpu, Group(rng.u16(..nodes)));
        Self {
            cpus: numbers.into_iter().map(place).collect(),
            locks: pick(rng, &[1, 1, 1, 2, 3, MAX_NODES + 2]),
            operations: rng.usize(4 * count..=16 * count),
            arrival: pick(rng, &[0.5, 0.6, 0.8]),
            interrupt: pick(rng, &[0.0, 0.2, 0.6]),
            priority: pick(rng, &[0.0, 0.0, 0.1, 0.4]),
            advance: pick(rng, &[0.0, 0.05, 0.3]),
            skip: if may_reorder {
                pick(rng, &[0.0, 0.0, 0.5])
            } else {
                1.0
            },
        }
    }
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// One scenario in progress.
struct Run<'a> {
    scenario: Scenario,
    workload: Workload,
    /// For each CPU, the locks that its contexts hold or await, from the outermost in.
    nested: Vec<Vec<usize>>,
    threshold_ns: u64,
    rng: Rng,
    trace: &'a mut String,
    states: &'a mut u64,
}

impl Run<'_> {
    fn act_out(&mut self) -> Result<(), String> {
        self.set(Event::Cpus(self.workload.cpus.clone()))?;
        self.set(Event::Locks(self.workload.locks))?;
        self.set_threshold()?;
        self.set_coin()?;
        if self.workload.locks > MAX_NODES {
            self.use_up_nodes()?;
        }
        for _ in 0..self.workload.operations {
            self.disturb()?;
            let arrives = self.chance(self.workload.arrival);
            if !(arrives && self.acquire_any()? || self.release_any()?) {
                self.acquire_any()?;
            }
        }
        while self.release_any()? {
            self.disturb()?;
        }
        match self.nested.iter().position(|locks| !locks.is_empty()) {
            Some(index) => Err(format!("CPU {} waits for ever", self.cpu(index))),
            None => Ok(()),
        }
    }

    fn chance(&mut self, probability: f32) -> bool {
        self.rng.f32() < probability
    }

    fn cpu(&self, index: usize) -> u32 {
        self.workload.cpus[index].0
    }

    /// Sometimes moves the clock, often to either side of the threshold, or changes a setting.
    fn disturb(&mut self) -> Result<(), String> {
        if self.chance(self.workload.advance) {
            let limit = self.threshold_ns;
            let ns = pick(&mut self.rng, &[1, limit / 2, limit, limit + 1]);
            self.set(Event::Advance(ns))?;
        }
        if self.chance(0.01) {
            self.set_threshold()?;
        }
        if self.workload.skip.fract() != 0.0 && self.chance(0.2) {
            self.set_coin()?;
        }
        Ok(())
    }

    fn set_threshold(&mut self) -> Result<(), String> {
        self.threshold_ns = pick(&mut self.rng, &THRESHOLDS_NS);
        self.set(Event::Threshold(self.threshold_ns))
    }

    fn set_coin(&mut self) -> Result<(), String> {
        let skip = self.chance(self.workload.skip);
        self.set(Event::Shuffle { skip })
    }

    /// Has the first CPU find each lock contended. Chance alone would seldom nest it so deep.
    fn use_up_nodes(&mut self) -> Result<(), String> {
        let others = self.nested.len() - 1;
        for lock in 0..=MAX_NODES {
            let (owner, pending) = (1 + 2 * lock % others, 1 + (2 * lock + 1) % others);
            for index in [owner, pending, 0] {
                if self.allowed_locks(index).contains(&lock) {
                    self.acquire(index, lock)?;
                }
            }
        }
        Ok(())
    }

    /// An interrupt takes only a later lock than the context that it freezes, so none deadlocks.
    /// Only the first CPU may run out of nodes: two such would race, and either might win.
    fn allowed_locks(&self, index: usize) -> std::ops::Range<usize> {
        let nested = &self.nested[index];
        if index > 0 && nested.len() == MAX_NODES {
            return 0..0;
        }
        nested.last().map_or(0, |lock| lock + 1)..self.workload.locks
    }

    fn acquire_any(&mut self) -> Result<bool, String> {
        let may_interrupt = self.chance(self.workload.interrupt);
        let able: Vec<_> = (0..self.nested.len())
            .filter(|&index| may_interrupt || self.nested[index].is_empty())
            .filter(|&index| !self.allowed_locks(index).is_empty())
            .collect();
        let Some(index) = self.rng.choice(able) else {
            return Ok(false);
        };
        // Early locks are likelier, so that queues are long and interrupts have locks left.
        let allowed = self.allowed_locks(index);
        let lock = self.rng.usize(allowed.clone()).min(self.rng.usize(allowed));
        self.acquire(index, lock).map(|()| true)
    }

    fn acquire(&mut self, index: usize, lock: usize) -> Result<(), String> {
        let priority = !self.nested[index].is_empty() || self.chance(self.workload.priority);
        self.nested[index].push(lock);
        self.operate(Operation::Acquire {
            lock,
            cpu: self.cpu(index),
            priority,
        })
    }

    fn release_any(&mut self) -> Result<bool, String> {
        let able: Vec<_> = (0..self.nested.len())
            .filter_map(|index| Some((index, *self.nested[index].last()?)))
            .filter(|&(index, lock)| self.scenario.holder(lock) == Some(self.cpu(index)))
            .collect();
        let Some((index, lock)) = self.rng.choice(able) else {
            return Ok(false);
        };
        self.nested[index].pop();
        self.operate(Operation::Release { lock }).map(|()| true)
    }

    fn operate(&mut self, operation: Operation) -> Result<(), String> {
        let states = self.scenario.operate(operation);
        let states = states.map_err(|cause| format!("after `{operation}`, {cause}"))?;
        *self.states += 1;
        let _ = writeln!(self.trace, "{}", Event::Operation(operation, states));
        Ok(())
    }

    fn set(&mut self, event: Event) -> Result<(), String> {
        let _ = writeln!(self.trace, "{event}");
        self.scenario.apply(&event)
    }
}
