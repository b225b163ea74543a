// SPDX-License-Identifier: GPL-2.0

//! Brute force, as a check on the search. It shares the axioms with it, and nothing else.
//!
//! It takes one complete run of each thread, on every value that its loads could conceivably
//! return, joins them in every way that is coherent in each cell, and asks the axioms.

use crate::axioms::{self, Ruling};
use crate::execution::{Execution, Performed, WriteId, INITIAL};
use crate::layout::{Layout, MAX_PARTS};
use crate::model::Model;
use crate::program::{Next, Outcome, Program};
use std::collections::BTreeSet;

/// How often the values that runs store are fed back to loads. A thread that stores what it loaded
/// plus one would go on for ever.
const ROUNDS: usize = 3;

/// One thread's accesses from start to end, as yet without sources or names for its writes.
struct Run {
    steps: Vec<Performed>,
    results: Vec<u64>,
}

/// The writes to one cell in coherence order, and the source of each step that reads it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct History {
    order: Vec<WriteId>,
    sources: BTreeSet<(usize, WriteId)>,
    last_bits: u64,
}

/// What brute force has found allowed.
#[derive(Default)]
pub struct Enumerated {
    /// The outcomes.
    pub outcomes: BTreeSet<Outcome>,
    /// Whether an execution has a data race.
    pub races: bool,
}

struct Enumerator<'a> {
    program: &'a dyn Program,
    model: Model,
    layout: Layout,
    /// For each cell, the bits that a load may find there.
    values: Vec<BTreeSet<u64>>,
}

/// Calls `visit` with one item of each list, in every combination.
fn for_each_choice<'a, T>(lists: &'a [Vec<T>], mut visit: impl FnMut(&[&'a T])) {
    let mut chosen = Vec::new();
    for mut number in 0..lists.iter().map(Vec::len).product() {
        chosen.clear();
        for list in lists {
            chosen.push(&list[number % list.len()]);
            number /= list.len();
        }
        visit(&chosen);
    }
}

impl Enumerator<'_> {
    fn add_runs(&self, thread: usize, inputs: &[u64], steps: &[Performed], runs: &mut Vec<Run>) {
        let mut go_on = |input, steps: &[Performed]| {
            self.add_runs(thread, &[inputs, &[input]].concat(), steps, runs);
        };
        match self.program.resume(thread, inputs).next {
            Next::Access(access) => {
                let span = self.layout.span(&access);
                let reads = span.is_read_by(access.op);
                let cells = span.cells().filter(|_| reads);
                let parts = cells.map(|cell| self.values[cell].iter().copied().collect());
                for_each_choice(&parts.collect::<Vec<Vec<u64>>>(), |parts| {
                    let bits = parts.iter().copied().sum();
                    let step = Performed {
                        thread,
                        access,
                        span,
                        read: reads.then_some((bits, [INITIAL; MAX_PARTS])),
                        write: span.apply(access.op, bits).map(|bits| (bits, INITIAL)),
                    };
                    let loaded = access.op.loads().then(|| span.extract(bits));
                    go_on(loaded.unwrap_or(0), &[steps, &[step]].concat());
                });
            }
            Next::Choice(count) => (0..count.into()).for_each(|input| go_on(input, steps)),
            Next::Done(results) => runs.push(Run {
                steps: steps.to_vec(),
                results,
            }),
            Next::Stall | Next::Redundant | Next::Fault(_) => {}
        }
    }

    fn runs(&self) -> Vec<Vec<Run>> {
        let of_thread = |thread| {
            let mut runs = Vec::new();
            self.add_runs(thread, &[], &[], &mut runs);
            runs
        };
        (0..self.program.threads()).map(of_thread).collect()
    }

    /// Interleaves the accesses to `cell` that are `left` of each thread, in every way that gives
    /// each load its value. Coherence is just sequential consistency in each cell.
    fn add_histories(
        &self,
        cell: usize,
        trace: &[Performed],
        left: &mut [&[usize]],
        so_far: &History,
        histories: &mut BTreeSet<History>,
    ) {
        if left.iter().all(|steps| steps.is_empty()) {
            histories.insert(so_far.clone());
        }
        let mask = self.layout.cells[cell].mask;
        for thread in 0..left.len() {
            let steps = left[thread];
            let Some((&index, rest)) = steps.split_first() else {
                continue;
            };
            let Performed { read, write, .. } = trace[index];
            if read.is_some_and(|(bits, _)| bits & mask != so_far.last_bits) {
                continue;
            }
            let mut history = so_far.clone();
            let source = so_far.order[so_far.order.len() - 1];
            history.sources.extend(read.map(|_| (index, source)));
            if let Some((bits, id)) = write {
                history.order.push(id);
                history.last_bits = bits & mask;
            }
            left[thread] = rest;
            self.add_histories(cell, trace, left, &history, histories);
            left[thread] = steps;
        }
    }

    /// Returns `None` if no order gives the loads of `cell` their values.
    fn histories(&self, cell: usize, trace: &[Performed]) -> Option<Vec<History>> {
        let mut by_thread = vec![Vec::new(); self.program.threads()];
        for (index, step) in trace.iter().enumerate() {
            if step.span.cells().contains(&cell) {
                by_thread[step.thread].push(index);
            }
        }
        let place = &self.layout.cells[cell];
        let start = History {
            order: vec![INITIAL],
            sources: BTreeSet::new(),
            last_bits: self.program.locations()[place.location].initial & place.mask,
        };
        let mut left: Vec<_> = by_thread.iter().map(Vec::as_slice).collect();
        let mut histories = BTreeSet::new();
        self.add_histories(cell, trace, &mut left, &start, &mut histories);
        (!histories.is_empty()).then(|| histories.into_iter().collect())
    }

    fn join(&self, runs: &[&Run], found: &mut Enumerated) {
        let mut trace: Vec<_> = runs.iter().flat_map(|run| &run.steps).copied().collect();
        for (index, step) in trace.iter_mut().enumerate() {
            step.write = step.write.map(|(bits, _)| (bits, index as WriteId));
        }
        let histories = (0..self.layout.cells.len()).map(|cell| self.histories(cell, &trace));
        let Some(histories) = histories.collect::<Option<Vec<_>>>() else {
            return;
        };
        let locations = self.program.locations();
        let may_race = self.model.is_lkmm() && locations.iter().any(|location| location.plain);
        for_each_choice(&histories, |chosen| {
            let cells = self.layout.of_location.iter().cloned();
            let last = cells.map(|cells| chosen[cells].iter().map(|it| it.last_bits).sum());
            let outcome = Outcome {
                results: runs.iter().map(|run| run.results.clone()).collect(),
                memory: last.collect(),
            };
            if found.outcomes.contains(&outcome) && (found.races || !may_race) {
                return;
            }
            for (cell, history) in chosen.iter().enumerate() {
                for &(index, source) in &history.sources {
                    let part = cell - trace[index].span.cells().start;
                    if let Some((_, sources)) = &mut trace[index].read {
                        sources[part] = source;
                    }
                }
            }
            let coherence: Vec<_> = chosen.iter().map(|it| it.order.clone()).collect();
            let execution = Execution::new(self.model, locations, &trace, &coherence);
            let ruling = axioms::rule(self.model, &execution);
            if ruling != Ruling::Forbidden {
                found.outcomes.insert(outcome);
                found.races |= ruling != Ruling::Allowed;
            }
        });
    }
}

/// Adds to `known` what `model` allows of `program`, which should have a dozen accesses at most.
///
/// Returns false, having done nothing, if its threads' runs combine in more than `limit` ways.
pub fn enumerate(
    program: &dyn Program,
    model: Model,
    limit: usize,
    known: &mut Enumerated,
) -> bool {
    let layout = Layout::new(program.locations(), model);
    let values = layout.cells.iter().map(|cell| {
        let mut values = program.guesses(cell.location).unwrap_or_default();
        values.push(program.locations()[cell.location].initial);
        values.iter().map(|bits| bits & cell.mask).collect()
    });
    let mut enumerator = Enumerator {
        program,
        model,
        values: values.collect(),
        layout,
    };
    let mut runs = Vec::new();
    for _ in 0..ROUNDS {
        runs = enumerator.runs();
        if runs.iter().map(Vec::len).fold(1, usize::saturating_mul) > limit {
            return false;
        }
        let mut grew = false;
        for step in runs.iter().flatten().flat_map(|run| &run.steps) {
            for (cell, (bits, _)) in step.span.cells().zip(step.write.iter().cycle()) {
                grew |= enumerator.values[cell].insert(bits & enumerator.layout.cells[cell].mask);
            }
        }
        if !grew {
            break;
        }
    }
    for_each_choice(&runs, |runs| enumerator.join(runs, known));
    true
}
