// SPDX-License-Identifier: GPL-2.0

//! Acts out one scenario.

use super::syntax::{Event, LockState, Operation};
use crate::implementation::word_of;
use crate::kernel_c::ScheduledC;
use crate::{Coin, ContextId, Implementation, Machine, OwnLine, Scheduled};
use cna_lock::qspinlock::QSpinLock;
use std::{cell::RefCell, rc::Rc};

/// Parking every CPU there can be takes under a tenth of this, so only a broken lock gets here.
const MAX_STEPS_PER_LINE: u32 = 10_000_000;

#[derive(Default)]
struct TracedLock {
    lock: OwnLine<QSpinLock>,
    /// Each holder's CPU and context. A working lock has at most one.
    holders: RefCell<Vec<(u32, ContextId)>>,
}

impl TracedLock {
    fn state(&self) -> Result<LockState, String> {
        let holder = match self.holders.borrow()[..] {
            [] => None,
            [(cpu, _)] => Some(cpu),
            [(a, _), (b, _), ..] => return Err(format!("CPUs {a} and {b} both hold a lock")),
        };
        let word = word_of(&self.lock.0);
        Ok(LockState { holder, word })
    }
}

pub struct Scenario {
    machine: Machine,
    implementation: Implementation,
    locks: Vec<Rc<TracedLock>>,
    acquisitions: usize,
}

impl Scenario {
    pub fn new(implementation: Implementation) -> Self {
        Self {
            machine: implementation.new_machine(),
            implementation,
            locks: Vec::new(),
            acquisitions: 0,
        }
    }

    pub fn apply(&mut self, event: &Event) -> Result<(), String> {
        match *event {
            Event::Cpus(ref cpus) => {
                for &(cpu, node) in cpus {
                    if self.machine.nodes(cpu).is_some() {
                        return Err(format!("CPU {cpu} is listed twice"));
                    }
                    self.implementation.add_cpu(&mut self.machine, cpu, node);
                }
            }
            Event::Locks(_) if !self.locks.is_empty() => {
                return Err("the number of locks is already set".into())
            }
            Event::Locks(count) => self.locks.resize_with(count, Rc::default),
            Event::Threshold(ns) => self.implementation.set_threshold(&mut self.machine, ns),
            Event::Advance(ns) => {
                let mut settings = self.machine.settings();
                settings.now_ns = settings.now_ns.wrapping_add(ns);
            }
            Event::Shuffle { skip } => self.machine.settings().skip_reordering = Coin::Always(skip),
            Event::Operation(operation, ref recorded) => {
                let states = self.operate(operation)?;
                self.compare(recorded, &states)?;
            }
        }
        Ok(())
    }

    /// Carries out `operation`, and returns the state in which each lock comes to rest.
    pub fn operate(&mut self, operation: Operation) -> Result<Vec<LockState>, String> {
        match operation {
            Operation::Acquire {
                lock,
                cpu,
                priority,
            } => self.acquire(lock, cpu, priority)?,
            Operation::Release { lock } => self.release(lock)?,
        }
        self.settle()?;
        if let Some(line) = ScheduledC::take_warning() {
            return Err(format!("the WARN_ON() at {line} fired"));
        }
        self.locks.iter().map(|lock| lock.state()).collect()
    }

    /// The CPU that holds `lock`.
    pub fn holder(&self, lock: usize) -> Option<u32> {
        Some(self.locks.get(lock)?.holders.borrow().first()?.0)
    }

    fn lock(&self, lock: usize) -> Result<Rc<TracedLock>, String> {
        let found = self.locks.get(lock).cloned();
        found.ok_or_else(|| match self.locks.len() {
            0 => format!("there is no lock {lock}: no `locks` line has made any"),
            count => format!("there is no lock {lock}: the last is {}", count - 1),
        })
    }

    fn acquire(&mut self, lock: usize, cpu: u32, priority: bool) -> Result<(), String> {
        let traced = self.lock(lock)?;
        if self.machine.nodes(cpu).is_none() {
            return Err(format!("CPU {cpu} is on no `cpus` line"));
        }
        let holder = (cpu, ContextId(self.acquisitions));
        self.acquisitions += 1;
        let implementation = self.implementation;
        let spawned = self.machine.spawn(cpu, priority, move || {
            implementation.lock(&traced.lock.0);
            traced.holders.borrow_mut().push(holder);
            Scheduled::sleep();
            traced.holders.borrow_mut().clear();
            implementation.unlock(&traced.lock.0);
        });
        spawned
            .map(drop)
            .map_err(|error| format!("no room for another waiter's stack: {error}"))
    }

    fn release(&mut self, lock: usize) -> Result<(), String> {
        let holder = self.lock(lock)?.holders.borrow().first().copied();
        let (cpu, context) =
            holder.ok_or_else(|| format!("lock {lock} cannot be released: nobody holds it"))?;
        if self.machine.innermost(cpu) != Some(context) {
            return Err(format!(
                "lock {lock} cannot be released: its holder on CPU {cpu} is interrupted"
            ));
        }
        self.machine.wake(context);
        Ok(())
    }

    /// Runs every context until none can make progress.
    fn settle(&mut self) -> Result<(), String> {
        let mut steps = 0..MAX_STEPS_PER_LINE;
        while let Some(context) = self.machine.take_woken() {
            while self.machine.next_action(context).is_some() {
                steps.next().ok_or("the waiters never come to rest")?;
                self.machine.step(context);
            }
        }
        Ok(())
    }

    fn compare(&self, recorded: &[LockState], states: &[LockState]) -> Result<(), String> {
        let (listed, locks) = (recorded.len(), self.locks.len());
        if listed != locks {
            return Err(format!(
                "expected one state for each lock ({locks}), found {listed}"
            ));
        }
        if states == recorded {
            return Ok(());
        }
        let show = |states: &[LockState]| {
            let states: Vec<_> = states.iter().map(LockState::to_string).collect();
            states.join(" ")
        };
        let whose = match self.implementation {
            Implementation::Rust(profile) => format!("under the {} profile", profile.name()),
            Implementation::C(_) => "in the C".into(),
        };
        Err(format!(
            "the states differ {whose}\n  trace: {}\n  lock:  {}",
            show(recorded),
            show(states),
        ))
    }
}
