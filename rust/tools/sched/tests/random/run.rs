// SPDX-License-Identifier: GPL-2.0

//! Runs a case under a random schedule.

use crate::case::Case;
use crate::fault::{self, Fault};
use crate::monitor::{Monitor, Property};
use cna_lock::{node::Group, step::Step, word::MAX_CPUS};
use cna_sched::{peek, Coin, ContextId, Machine, Settings};
use fastrand::Rng;
use std::rc::Rc;

/// Several times the longest sound run, so that only a livelock gets here.
const MAX_STEPS: u64 = 2_000_000;

pub struct Outcome {
    pub broken: Vec<Property>,
    /// The branches taken, in order.
    pub steps: Vec<Step>,
    pub longest_wait_ns: u64,
}

struct Context {
    lock: usize,
    priority: bool,
    latest_branch: Option<Step>,
}

struct Run<'a> {
    case: &'a Case,
    rng: Rng,
    machine: Machine,
    monitors: Vec<Monitor<'a>>,
    contexts: Vec<Context>,
    interrupts_left: u32,
    steps_taken: u64,
    branches: Vec<Step>,
}

pub fn run(case: &Case) -> Outcome {
    let mut rng = Rng::with_seed(case.seed);
    let machine = Machine::new(Settings {
        profile: case.profile,
        now_ns: case.start_ns,
        threshold_ns: case.threshold_ns,
        skip_reordering: Coin::FalseOnceIn(case.coin_sides, rng.fork()),
        keep_lock_local: Coin::FalseOnceIn(case.coin_sides, rng.fork()),
        adaptive: case.adaptive,
        wider_group: match case.two_levels {
            true => |group| Group(0x100 | group.0 & 1),
            false => |group| group,
        },
    });
    let mut run = Run {
        case,
        rng,
        machine,
        monitors: (0..case.locks).map(|i| Monitor::new(case, i)).collect(),
        contexts: Vec::new(),
        interrupts_left: case.interrupts,
        steps_taken: 0,
        branches: Vec::new(),
    };

    // Numbers from both ends of the range exercise every bit of a tail.
    let number = |i: u32| if i & 1 == 0 { i } else { MAX_CPUS - i };
    let cpus: Vec<_> = (0..case.cpus).map(number).collect();
    for (i, &cpu) in cpus.iter().enumerate() {
        run.machine.add_cpu(cpu, Group(i as u16 % case.groups));
        run.spawn(cpu, i % case.locks, case.rounds);
    }
    while run.steps_taken < MAX_STEPS {
        let ready = cpus.iter().filter(|cpu| run.ready(**cpu).is_some());
        let ready: Vec<_> = ready.copied().collect();
        let Some(cpu) = run.rng.choice(ready) else {
            break;
        };
        for _ in 0..run.rng.u32(1..=case.burst_steps) {
            run.step(cpu);
        }
    }
    run.finish(&cpus)
}

impl Run<'_> {
    fn spawn(&mut self, cpu: u32, lock: usize, rounds: u32) {
        let priority = self.rng.u8(..100) < self.case.priority_percent;
        let told = priority && self.case.fault != Some(Fault::IgnoredPriority);
        let (subject, mut rng) = (Rc::clone(&self.monitors[lock].subject), self.rng.fork());
        let program = move || (0..rounds).for_each(|_| subject.round(&mut rng));
        self.machine.spawn(cpu, told, program).unwrap();
        self.contexts.push(Context {
            lock,
            priority,
            latest_branch: None,
        });
    }

    fn ready(&self, cpu: u32) -> Option<ContextId> {
        let id = self.machine.innermost(cpu)?;
        self.machine.next_action(id).map(|_| id)
    }

    fn step(&mut self, cpu: u32) {
        let Some(id) = self.ready(cpu) else { return };
        let (case, context) = (self.case, &mut self.contexts[id.0]);
        self.steps_taken += 1;
        let elapsed_ns = self.steps_taken * case.tick_ns;
        if case.fault != Some(Fault::StuckClock) {
            self.machine.settings().now_ns = case.start_ns.wrapping_add(elapsed_ns);
        }

        // Most accesses stay sound, or a run would not get far enough to show the subtler faults.
        let fault = case.fault.filter(|_| self.rng.u8(..4) == 0);
        fault::step(&mut self.machine, id, context.latest_branch, fault);
        context.latest_branch = self.machine.notes().last().copied();
        self.branches.extend_from_slice(&self.machine.notes());
        self.monitors[context.lock].observe(&self.machine, id, context.priority, elapsed_ns);

        // An interrupt takes a later lock than the context under it, so that none can deadlock.
        let next_lock = context.lock + 1;
        let percent = match context.latest_branch {
            Some(Step::Queue) => case.queue_interrupt_percent,
            _ => 1,
        };
        let may_interrupt = self.interrupts_left > 0 && next_lock < case.locks;
        if may_interrupt && self.ready(cpu) == Some(id) && self.rng.u8(..100) < percent {
            self.interrupts_left -= 1;
            self.spawn(cpu, next_lock, 1);
        }
    }

    fn finish(mut self, cpus: &[u32]) -> Outcome {
        let machine = &self.machine;
        let all_done = cpus.iter().all(|cpu| machine.innermost(*cpu).is_none());
        let in_use = |cpu: &u32| peek(&machine.nodes(*cpu).unwrap()[0].depth) != 0;
        let nodes_free = !cpus.iter().any(in_use);
        for monitor in &mut self.monitors {
            monitor.require(Property::NoWaiterLost, all_done);
            if all_done {
                monitor.require(Property::FreeAtEnd, nodes_free && monitor.is_free());
            }
        }
        let monitors = self.monitors.iter();
        Outcome {
            broken: monitors.clone().flat_map(|m| m.broken.clone()).collect(),
            steps: self.branches,
            longest_wait_ns: monitors.map(|m| m.longest_wait_ns).max().unwrap_or(0),
        }
    }
}
