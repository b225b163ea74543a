// SPDX-License-Identifier: GPL-2.0

//! The search: its goals, budgets and workers.

mod ahead;
mod automaton;
mod cache;
mod cpu;
mod fingerprint;
mod memory;
mod promise;
mod ruling;
mod schedule;
mod segment;
mod thread;
mod view;
mod worker;
mod write;

use crate::counterexample::Counterexample;
use crate::layout::Layout;
use crate::model::Model;
use crate::program::{Outcome, Program};
use cache::Cache;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;
use thread::location_bit;
use worker::Worker;

/// The most threads in a program.
pub const MAX_THREADS: usize = 6;

/// Steps between looks at the budget.
const POLL_INTERVAL: u64 = 256;

/// A worker recurses a few frames for each event.
const STACK_BYTES: usize = 64 << 20;

/// The worker whose counterexample is reported.
const LEADER: usize = 0;

/// What to look for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// The first violation.
    Violation,
    /// The first hang or fault, whatever else is wrong.
    Hang,
    /// Every outcome, and whether any execution races.
    Outcomes,
}

/// What a search may use.
#[derive(Clone, Copy)]
pub struct Budget {
    /// Host threads.
    pub jobs: usize,
    /// When to give up.
    pub deadline: Option<Instant>,
    /// Bytes for the states seen.
    pub memory: u64,
}

/// Why a search gave up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// The deadline passed.
    Time,
    /// The states seen fill the memory allowed.
    Memory,
    /// An execution has more writes or promises than a graph has room for.
    GraphSize,
}

/// How a search ended.
#[derive(Clone, Debug)]
pub enum Verdict {
    /// It covered every execution and found no violation.
    Verified,
    /// It found this.
    Violated(Counterexample),
    /// It proves nothing.
    Unfinished(Limit),
}

/// The progress of a search, for another thread to watch.
#[derive(Default)]
pub struct Counters {
    /// Distinct states explored to their ends.
    pub states: AtomicU64,
    /// Stores made ahead of an earlier load.
    pub promises: AtomicU64,
}

/// What a search found.
pub struct Report {
    /// How it ended.
    pub verdict: Verdict,
    /// The marks passed in executions that the model allows.
    pub marks: u128,
    /// For [`Goal::Outcomes`], those that the model allows.
    pub outcomes: BTreeSet<Outcome>,
    /// For [`Goal::Outcomes`], whether an allowed execution has a data race.
    pub races: bool,
}

/// Why a worker unwinds early.
enum Stop {
    /// The search is over.
    With(Verdict),
    /// Another worker has ended it.
    Overtaken,
    /// The program's fingerprints have changed.
    Revised,
    /// Threads cannot be put in order by a location that takes ordinary stores.
    Asymmetric,
}

impl From<Limit> for Box<Stop> {
    fn from(limit: Limit) -> Self {
        Box::new(Stop::With(Verdict::Unfinished(limit)))
    }
}

type Flow = Result<(), Box<Stop>>;

/// What the workers of one pass share.
struct Search<'a> {
    program: &'a dyn Program,
    model: Model,
    goal: Goal,
    budget: Budget,
    counters: &'a Counters,
    layout: Layout,
    revision: u64,
    /// The cell that puts twins in order. It may take only read-modify-writes.
    anchor_cell: Option<usize>,
    /// The plain locations, as by [`location_bit`].
    plain: u128,
    /// The program's [`Program::guesses`] for each location.
    guesses: Option<Vec<Vec<u64>>>,
    cache: Cache,
    over: AtomicBool,
    report: Mutex<Report>,
}

impl Search<'_> {
    fn report(&self) -> MutexGuard<'_, Report> {
        self.report.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether LKMM's rules for plain accesses apply to `location`.
    fn is_plain(&self, location: usize) -> bool {
        self.model.is_lkmm() && self.program.locations()[location].plain
    }

    fn guesses(&self, location: usize) -> &[u64] {
        let guesses = self.guesses.as_ref().filter(|_| self.model.is_lkmm());
        guesses.map_or(&[], |all| &all[location])
    }

    /// Whether the search makes the assumption of [`Program::guesses`].
    fn assumes_branches_order(&self) -> bool {
        self.model.is_lkmm() && self.guesses.is_none()
    }

    /// How many of the 64 bits for plain accesses, and for promises, each thread has.
    fn bits_per_thread(&self) -> usize {
        64 / self.program.threads().max(4)
    }

    /// Fails if the search is over or out of budget.
    fn check_budget(&self) -> Flow {
        if self.over.load(Relaxed) {
            Err(Stop::Overtaken.into())
        } else if self.program.revision() != self.revision {
            Err(Stop::Revised.into())
        } else if self.budget.deadline.is_some_and(|at| Instant::now() > at) {
            Err(Limit::Time.into())
        } else if self.cache.bytes() > self.budget.memory {
            Err(Limit::Memory.into())
        } else {
            Ok(())
        }
    }

    /// Every worker starts from the root, in an order of its own, and skips what another has
    /// finished. The first to return has the answer, unless that is a violation.
    ///
    /// What is skipped holds no violation, so the first in a given order is the same in every run.
    /// The leader's is reported. Another worker's serves only if the leader runs out of budget.
    fn run(&self) -> Stop {
        let spare = OnceLock::new();
        let work = |index| {
            let flow = Worker::new(self, index).explore();
            match flow.map_or_else(|stop| *stop, |()| Stop::With(Verdict::Verified)) {
                Stop::With(found @ Verdict::Violated(_)) if index != LEADER => {
                    spare.get_or_init(|| found);
                    None
                }
                stop => (!self.over.swap(true, Relaxed)).then_some(stop),
            }
        };
        let first = std::thread::scope(|scope| {
            let spawn = |index| {
                let builder = std::thread::Builder::new().stack_size(STACK_BYTES);
                builder.spawn_scoped(scope, move || work(index)).ok()
            };
            let workers: Vec<_> = (0..self.budget.jobs).filter_map(spawn).collect();
            let stops = workers.into_iter().map(|worker| worker.join());
            let stops = stops.map(|stop| stop.unwrap_or_else(|p| std::panic::resume_unwind(p)));
            stops.fold(None, Option::or)
        });
        let first = first.unwrap_or(Stop::With(Verdict::Unfinished(Limit::Memory)));
        match (first, spare.into_inner()) {
            (Stop::With(Verdict::Unfinished(_) | Verdict::Verified), Some(found)) => {
                Stop::With(found)
            }
            (first, _) => first,
        }
    }
}

/// Explores every execution of `program` that `model` allows.
///
/// # Panics
///
/// If the program has no threads, or more than [`MAX_THREADS`].
pub fn explore(
    program: &dyn Program,
    model: Model,
    goal: Goal,
    budget: Budget,
    counters: &Counters,
) -> Report {
    assert!((1..=MAX_THREADS).contains(&program.threads()));
    let mut anchor = program.anchor();
    let guesses = (0..program.locations().len()).map(|location| program.guesses(location));
    let guesses: Option<Vec<_>> = guesses.collect();
    let locations = program.locations().iter().enumerate();
    let plain = locations.filter(|(_, location)| location.plain);
    let plain = plain.fold(0, |all, (index, _)| all | location_bit(index));
    loop {
        counters.states.store(0, Relaxed);
        let layout = Layout::new(program.locations(), model);
        let search = Search {
            program,
            model,
            goal,
            budget,
            counters,
            anchor_cell: anchor.map(|location| layout.of_location[location].end - 1),
            layout,
            revision: program.revision(),
            plain,
            guesses: guesses.clone(),
            cache: Cache::new(),
            over: AtomicBool::new(false),
            report: Mutex::new(Report {
                verdict: Verdict::Unfinished(Limit::Time),
                marks: 0,
                outcomes: BTreeSet::new(),
                races: false,
            }),
        };
        match search.run() {
            Stop::With(Verdict::Verified | Verdict::Violated(_))
                if program.revision() != search.revision => {}
            Stop::With(verdict) => {
                let report = search.report.into_inner();
                let report = report.unwrap_or_else(PoisonError::into_inner);
                return Report { verdict, ..report };
            }
            Stop::Asymmetric => anchor = None,
            Stop::Revised | Stop::Overtaken => {}
        }
    }
}
