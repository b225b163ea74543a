// SPDX-License-Identifier: GPL-2.0

//! Puts whatever is worth reporting to the model's full axioms first.

use super::worker::{Step, Worker};
use super::{Flow, Goal, Stop, Verdict};
use crate::axioms::{self, Ruling};
use crate::counterexample::{Counterexample, Violation};
use crate::execution::{Execution, Performed};
use crate::program::{Next, Outcome};

impl Worker<'_> {
    fn performed(&self) -> Vec<Performed> {
        let perform = |step: &Step| {
            let (&access, span) = self.automaton.nodes[step.node].access()?;
            Some(Performed {
                thread: step.thread,
                access,
                span,
                read: step.read,
                write: step.write,
            })
        };
        self.trace.iter().filter_map(perform).collect()
    }

    fn rule(&self) -> Ruling {
        let (search, coherence) = (self.search, &self.memory.coherence);
        let locations = search.program.locations();
        let execution = Execution::new(search.model, locations, &self.performed(), coherence);
        axioms::rule(search.model, &execution)
    }

    fn violated(&self, violation: Violation, summary: String, blamed: &[usize]) -> Flow {
        let counterexample = Counterexample::new(
            self.search.program,
            &self.performed(),
            &self.memory.coherence,
            (violation, summary),
            blamed,
        );
        Err(Stop::With(Verdict::Violated(counterexample)).into())
    }

    /// Reports that `threads` can go no further, if the model lets them get this far.
    fn stopped(&mut self, violation: Violation, summary: String, threads: &[usize]) -> Flow {
        if self.search.goal == Goal::Outcomes {
            return Ok(());
        }
        self.rulings += 1;
        if self.rule() == Ruling::Forbidden {
            return self.poll();
        }
        let last = |&thread: &usize| self.trace.iter().rposition(|step| step.thread == thread);
        let blamed: Vec<_> = threads.iter().filter_map(last).collect();
        self.violated(violation, summary, &blamed)
    }

    pub fn on_fault(&mut self, thread: usize, fault: String) -> Flow {
        self.stopped(Violation::Fault, format!("cpu{thread} {fault}"), &[thread])
    }

    pub fn on_hang(&mut self) -> Flow {
        let threads: Vec<_> = self.running().collect();
        let names: Vec<_> = threads.iter().map(|t| format!("cpu{t}")).collect();
        let summary = format!("{} will wait for ever", names.join(" and "));
        self.stopped(Violation::Hang, summary, &threads)
    }

    pub fn on_complete(&mut self) -> Flow {
        let results = (0..self.threads.len()).map(|thread| match self.next(thread) {
            Next::Done(results) => results.clone(),
            _ => Vec::new(),
        });
        let (search, memory) = (self.search, &self.memory);
        let last_value = |location| {
            let matters = search.goal == Goal::Outcomes || search.program.is_judged(location);
            if matters {
                memory.last_value(location)
            } else {
                0
            }
        };
        let outcome = Outcome {
            results: results.collect(),
            memory: (0..search.program.locations().len())
                .map(last_value)
                .collect(),
        };
        match self.search.goal {
            Goal::Violation => self.judge(&outcome),
            Goal::Hang => Ok(()),
            Goal::Outcomes => {
                self.collect(outcome);
                Ok(())
            }
        }
    }

    fn judge(&mut self, outcome: &Outcome) -> Flow {
        let complaint = self.search.program.judge(outcome);
        if complaint.is_none() && !self.may_race {
            return Ok(());
        }
        self.rulings += 1;
        match (self.rule(), complaint) {
            (Ruling::Forbidden, _) | (Ruling::Allowed, None) => Ok(()),
            (_, Some(complaint)) => {
                let (performed, locations) = (self.performed(), self.search.program.locations());
                let plain = |&step: &usize| locations[performed[step].access.location].plain;
                let blamed: Vec<_> = (0..performed.len()).filter(plain).collect();
                self.violated(Violation::Safety, complaint, &blamed)
            }
            (Ruling::Race(a, b), None) => {
                let summary = format!("nothing orders the plain accesses #{a} and #{b}");
                self.violated(Violation::Race, summary, &[a, b])
            }
        }
    }

    fn collect(&mut self, outcome: Outcome) {
        let mut report = self.search.report();
        let may_add_race = self.may_race && !report.races;
        if report.outcomes.contains(&outcome) && !may_add_race {
            return;
        }
        let ruling = self.rule();
        if ruling != Ruling::Forbidden {
            report.outcomes.insert(outcome);
            report.races |= ruling != Ruling::Allowed;
        }
        // Another graph with this fingerprint may have something to add where this had not.
        if ruling == Ruling::Forbidden || (may_add_race && !report.races) {
            self.rulings += 1;
        }
    }

    /// Counts the marks passed so far as covered. Returns false if the graph turns out to be
    /// forbidden, and with it every extension.
    pub fn report_marks(&mut self) -> bool {
        if self.marks & !self.reported_marks == 0 {
            return true;
        }
        if self.rule() == Ruling::Forbidden {
            // Another graph with this fingerprint may be allowed.
            self.rulings += 1;
            return false;
        }
        self.reported_marks |= self.marks;
        self.search.report().marks |= self.marks;
        true
    }
}
