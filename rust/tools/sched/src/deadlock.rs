// SPDX-License-Identifier: GPL-2.0

//! The schedule on which the C deadlocks when a CPU has used up its queue nodes.
//!
//! It says only who runs, and until which change of the lock word, so it fits any implementation.
//! `Documentation/findings.rst` explains it.

use crate::implementation::word_of;
use crate::kernel_c::ScheduledC;
use crate::{Action, CacheLine, ContextId, Implementation, Machine, Operation, OwnLine, Scheduled};
use cna_lock::node::Group;
use cna_lock::qspinlock::QSpinLock;
use cna_lock::word::{Word, MAX_NODES};
use std::{cell::Cell, rc::Rc};

/// The CPU that runs out of nodes, the one that becomes the head, and a third.
const NESTED: u32 = 0;
const HEAD: u32 = 1;
const OTHER: u32 = 2;

/// The whole schedule takes a few hundred.
const MAX_STEPS: u32 = 100_000;

/// What happened on the schedule.
pub struct Outcome {
    /// Each access to the contested lock, with remarks between them.
    pub log: Vec<String>,
    /// Whether the waiters were left spinning, with nobody to change what they read.
    pub deadlocked: bool,
}

/// Runs the schedule. Fails if the lock does not follow it as far as the race.
pub fn run(implementation: Implementation) -> Result<Outcome, String> {
    let mut stage = Stage::new(implementation);
    for _ in 0..MAX_NODES {
        stage.use_a_node()?;
    }
    stage.lock = Rc::default();
    stage.log.clear();
    stage.remark(format!(
        "CPU {NESTED} is queued on {MAX_NODES} other locks, in nested contexts, so it has no node \
         left.\nEach access is shown with the word that it leaves: (tail's CPU, pending, locked)."
    ));

    stage.remark(format!(
        "CPU {HEAD} finds a pending waiter, and will queue."
    ));
    let [first, pending] = stage.owner_and_pending()?;
    stage.release(first)?;
    let head = stage.arrive(HEAD)?;
    stage.run_up_to_change(head)?;

    stage.remark(format!(
        "A fifth context on CPU {NESTED} finds only an owner, and will set the pending bit."
    ));
    stage.run(pending)?;
    let nested = stage.arrive(NESTED)?;
    stage.run_up_to_change(nested)?;

    stage.remark(format!(
        "CPU {HEAD} becomes the only queued waiter, and sees the lock free."
    ));
    stage.run(head)?;
    stage.release(pending)?;
    stage.run_up_to_change(head)?;

    stage.remark(format!(
        "CPU {NESTED}'s pending bit fails CPU {HEAD}'s attempt to clear the tail."
    ));
    stage.step(nested)?;
    stage.step(head)?;
    let word = word_of(&stage.lock.0);
    if !word.has_pending() || word.tail().is_none() || word.has_owner() {
        return Err(stage.failure("the lock left the schedule"));
    }

    stage.remark("Everybody runs for as long as they can.".into());
    let deadlocked = !stage.finish(&[nested, head])?;
    if deadlocked {
        for waiter in [nested, head] {
            let Contender { cpu, line, .. } = stage.contenders[waiter.0];
            stage.remark(format!("CPU {cpu} spins at {line}."));
        }
    }
    Ok(Outcome {
        log: stage.log,
        deadlocked,
    })
}

struct Contender {
    cpu: u32,
    /// The line of C with its next access, or with its last if it spins.
    line: &'static str,
    holds: Rc<Cell<bool>>,
    is_done: bool,
}

struct Stage {
    implementation: Implementation,
    machine: Machine,
    /// The lock that arrivals take.
    lock: Rc<OwnLine<QSpinLock>>,
    /// Indexed by context.
    contenders: Vec<Contender>,
    log: Vec<String>,
    steps: u32,
}

impl Stage {
    fn new(implementation: Implementation) -> Self {
        let mut machine = implementation.new_machine();
        for cpu in [NESTED, HEAD, OTHER] {
            implementation.add_cpu(&mut machine, cpu, Group(0));
        }
        Self {
            implementation,
            machine,
            lock: Rc::default(),
            contenders: Vec::new(),
            log: Vec::new(),
            steps: 0,
        }
    }

    /// Leaves one more context queued on a new lock. It is interrupted before that comes free.
    fn use_a_node(&mut self) -> Result<(), String> {
        self.lock = Rc::default();
        let [owner, pending] = self.owner_and_pending()?;
        let queued = self.arrive(NESTED)?;
        self.run(queued)?;
        self.release(owner)?;
        self.run(pending)?;
        self.release(pending)
    }

    fn owner_and_pending(&mut self) -> Result<[ContextId; 2], String> {
        let contexts = [self.arrive(HEAD)?, self.arrive(OTHER)?];
        contexts.iter().try_for_each(|&id| self.run(id))?;
        Ok(contexts)
    }

    fn arrive(&mut self, cpu: u32) -> Result<ContextId, String> {
        let (implementation, lock) = (self.implementation, Rc::clone(&self.lock));
        let holds = Rc::new(Cell::new(false));
        self.contenders.push(Contender {
            cpu,
            line: "",
            holds: Rc::clone(&holds),
            is_done: false,
        });
        let is_interrupt = self.machine.innermost(cpu).is_some();
        let spawned = self.machine.spawn(cpu, is_interrupt, move || {
            implementation.lock(&lock.0);
            holds.set(true);
            Scheduled::sleep();
            holds.set(false);
            implementation.unlock(&lock.0);
        });
        spawned.map_err(|error| format!("no room for another waiter's stack: {error}"))
    }

    fn release(&mut self, id: ContextId) -> Result<(), String> {
        if !self.contenders[id.0].holds.get() {
            return Err(self.failure("a waiter did not take a free lock"));
        }
        self.contenders[id.0].is_done = true;
        self.machine.wake(id);
        self.run(id)
    }

    /// Lets each waiter take and release the lock. Returns whether all did.
    fn finish(&mut self, waiters: &[ContextId]) -> Result<bool, String> {
        loop {
            let steps = self.steps;
            for &id in waiters {
                self.run(id)?;
                if self.contenders[id.0].holds.get() {
                    self.release(id)?;
                }
            }
            if self.steps == steps {
                return Ok(waiters.iter().all(|id| self.contenders[id.0].is_done));
            }
        }
    }

    /// Runs `id` until it holds the lock, spins in vain or ends.
    fn run(&mut self, id: ContextId) -> Result<(), String> {
        while self.machine.next_action(id).is_some() {
            self.step(id)?;
        }
        Ok(())
    }

    /// Runs `id` until its next step would change the lock word.
    fn run_up_to_change(&mut self, id: ContextId) -> Result<(), String> {
        let word = u64::from(word_of(&self.lock.0).0);
        let changes = |operation: Operation| operation.written_over(word).is_some();
        while !self.next_on_lock(id).is_some_and(changes) {
            self.step(id)?;
        }
        Ok(())
    }

    fn next_on_lock(&self, id: ContextId) -> Option<Operation> {
        match self.machine.next_action(id)? {
            Action::Access(access) if access.line() == CacheLine::of(&self.lock.0) => {
                Some(access.operation)
            }
            _ => None,
        }
    }

    fn step(&mut self, id: ContextId) -> Result<(), String> {
        self.steps += 1;
        if self.machine.next_action(id).is_none() || self.steps > MAX_STEPS {
            return Err(self.failure("the lock left the schedule"));
        }
        let (operation, before) = (self.next_on_lock(id), word_of(&self.lock.0));
        self.machine.step(id);
        let after = word_of(&self.lock.0);

        let Contender { cpu, line, .. } = self.contenders[id.0];
        if let Some(operation) = operation {
            let name = match operation {
                Operation::Load => "load",
                Operation::Store(_) => "store",
                Operation::Swap(_) => "xchg",
                Operation::FetchOr(_) => "fetch_or",
                Operation::CompareExchange { .. } if before == after => "cmpxchg fails",
                Operation::CompareExchange { .. } => "cmpxchg",
            };
            let entry = format!("  CPU {cpu}  {line:<29} {name:<15}{}", show(after));
            if self.log.last() != Some(&entry) {
                self.log.push(entry);
            }
        }
        match ScheduledC::take_line() {
            "" => {}
            next => self.contenders[id.0].line = next,
        }
        Ok(())
    }

    fn remark(&mut self, text: String) {
        self.log.push(text);
    }

    fn failure(&self, cause: &str) -> String {
        let latest = &self.log[self.log.len().saturating_sub(20)..];
        format!("{cause}, after:\n{}", latest.join("\n"))
    }
}

fn show(word: Word) -> String {
    let tail = word.tail().map(|tail| tail.cpu().to_string());
    let (pending, locked) = (u8::from(word.has_pending()), u8::from(word.has_owner()));
    format!("({}, {pending}, {locked})", tail.as_deref().unwrap_or("-"))
}
