// SPDX-License-Identifier: GPL-2.0

//! Runs cases within a budget, and shows their progress.

use crate::case::Case;
use crate::subject::Subject;
use cna_explore::{explore, Budget, Counters, Goal, Limit, Report, Verdict};
use std::io::{stderr, IsTerminal};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{channel, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// The exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Verified = 0,
    Violated = 1,
    BadUsage = 2,
    Unfinished = 3,
}

/// How long a search may overrun its deadline before it is taken to be stuck inside the lock.
const GRACE: Duration = Duration::from_secs(10);

/// A search that has ended.
pub struct Run {
    pub report: Report,
    pub states: u64,
    pub time: Duration,
}

pub fn limit_text(limit: Limit) -> &'static str {
    match limit {
        Limit::Time => "out of time (see --time-limit)",
        Limit::Memory => "out of memory (see --memory-limit)",
        Limit::GraphSize => "an execution is too long for the checker",
    }
}

pub fn verdict_text(verdict: &Verdict) -> String {
    match verdict {
        Verdict::Verified => "verified".into(),
        Verdict::Violated(found) => format!("VIOLATED ({})", found.violation.name()),
        Verdict::Unfinished(_) => "UNFINISHED".into(),
    }
}

pub fn run(case: &Case, budget: Budget) -> Run {
    let (counters, start) = (Counters::default(), Instant::now());
    let (done, ended) = channel::<()>();
    let report = thread::scope(|scope| {
        let counters = &counters;
        scope.spawn(move || {
            let on_terminal = stderr().is_terminal();
            let period = Duration::from_secs(if on_terminal { 1 } else { 10 });
            while ended.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                let (states, seconds) = (counters.states.load(Relaxed), start.elapsed().as_secs());
                let end = if on_terminal { "\x1b[K\r" } else { "\n" };
                eprint!(
                    "  {}: {states} states, {seconds} s{end}",
                    case.client_name()
                );
                if budget.deadline.is_some_and(|at| at.elapsed() > GRACE) {
                    eprintln!("unfinished: out of time, in code that never calls the platform");
                    std::process::exit(Status::Unfinished as i32);
                }
            }
            if on_terminal {
                eprint!("\x1b[K");
            }
        });
        let _done = done;
        let subject = Subject::new(case);
        let search = |goal| explore(&subject, case.model, goal, budget, counters);
        let report = search(Goal::Violation);
        let is_violated = |report: &Report| matches!(report.verdict, Verdict::Violated(_));
        let hang = (case.liveness_first && is_violated(&report)).then(|| search(Goal::Hang));
        hang.filter(is_violated).unwrap_or(report)
    });
    if std::env::var_os("DBG").is_some() {
        eprintln!(
            "promises {} rulings {} rev {}",
            counters.promises.load(Relaxed),
            counters.rulings.load(Relaxed),
            crate::lifetimes::long_lived().len()
        );
    }
    Run {
        report,
        states: counters.states.load(Relaxed),
        time: start.elapsed(),
    }
}
