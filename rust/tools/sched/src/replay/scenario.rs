// SPDX-License-Identifier: GPL-2.0

//! Acts out one scenario.

use super::syntax::{Event, LockState, Operation};
use crate::{peek, Coin, ContextId, Machine, OwnLine, Scheduled, Settings};
use cna_lock::{cna::Cna, orderings::Profile, qspinlock::QSpinLock};
use std::{cell::RefCell, rc::Rc};

const START_NS: u64 = 1000;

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
        let word = peek(self.lock.0.word::<Scheduled>().into_private());
        Ok(LockState { holder, word })
    }
}

pub struct Scenario {
    machine: Machine,
    profile: Profile,
    locks: Vec<Rc<TracedLock>>,
    acquisitions: usize,
}

impl Scenario {
    pub fn new(profile: Profile) -> Self {
        Self {
            machine: Machine::new(Settings {
                profile,
                now_ns: START_NS,
                skip_reordering: Coin::Always(false),
                ..Settings::seeded(0)
            }),
            profile,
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
                    self.machine.add_cpu(cpu, node);
                }
            }
            Event::Locks(_) if !self.locks.is_empty() => {
                return Err("the number of locks is already set".into())
            }
            Event::Locks(count) => self.locks.resize_with(count, Rc::default),
            Event::Threshold(ns) => self.machine.settings().threshold_ns = ns,
            Event::Advance(ns) => {
                let mut settings = self.machine.settings();
                settings.now_ns = settings.now_ns.wrapping_add(ns);
            }
            Event::Shuffle { skip } => self.machine.settings().skip_reordering = Coin::Always(skip),
            Event::Operation(operation, ref recorded) => {
                match operation {
                    Operation::Acquire {
                        lock,
                        cpu,
                        priority,
                    } => self.acquire(lock, cpu, priority)?,
                    Operation::Release { lock } => self.release(lock)?,
                }
                self.settle()?;
                self.compare(recorded)?;
            }
        }
        Ok(())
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
        let spawned = self.machine.spawn(cpu, priority, move || {
            traced.lock.0.lock::<Scheduled, Cna<Scheduled>>();
            traced.holders.borrow_mut().push(holder);
            Scheduled::sleep();
            traced.holders.borrow_mut().clear();
            traced.lock.0.unlock::<Scheduled>();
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

    fn compare(&self, recorded: &[LockState]) -> Result<(), String> {
        let (listed, locks) = (recorded.len(), self.locks.len());
        if listed != locks {
            return Err(format!(
                "expected one state for each lock ({locks}), found {listed}"
            ));
        }
        let states = self.locks.iter().map(|lock| lock.state());
        let states = states.collect::<Result<Vec<_>, _>>()?;
        if states == recorded {
            return Ok(());
        }
        let show = |states: &[LockState]| {
            let states: Vec<_> = states.iter().map(LockState::to_string).collect();
            states.join(" ")
        };
        Err(format!(
            "the states differ under the {} profile\n  trace: {}\n  lock:  {}",
            self.profile.name(),
            show(recorded),
            show(&states),
        ))
    }
}
