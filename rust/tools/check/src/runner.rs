// SPDX-License-Identifier: GPL-2.0

//! Runs cases within a budget, and shows their progress.

use crate::case::Case;
use crate::program::LockProgram;
use crate::{recorder, schedules};
use cna_explore::{explore, Budget, Counters, Goal, Limit, Verdict};
use std::io::{stderr, IsTerminal, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{channel, Receiver, RecvTimeoutError};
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

/// Seconds between lines of progress in a log.
const LOG_PERIOD: u32 = 10;

/// After how long one run of a thread, which takes microseconds, is given up on.
const STUCK_SECONDS: u32 = 15;

/// A search that has ended.
pub struct Run {
    pub verdict: Verdict,
    /// The branches and sites reached.
    pub marks: u128,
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
    let (running, ended) = channel();
    let (verdict, marks) = thread::scope(|scope| {
        let _running = running;
        scope.spawn(|| watch(case, &counters, ended));
        let program = LockProgram::new(case);
        let search = |goal| {
            if case.by_schedules() {
                return schedules::explore(&program, goal, budget, &counters);
            }
            let report = explore(&program, case.model, goal, budget, &counters);
            (report.verdict, report.marks)
        };
        let report = search(Goal::Violation);
        let is_violated = |report: &(Verdict, u128)| matches!(report.0, Verdict::Violated(_));
        let hang = (case.liveness_first && is_violated(&report)).then(|| search(Goal::Hang));
        hang.filter(is_violated).unwrap_or(report)
    });
    Run {
        verdict,
        marks,
        states: counters.states.load(Relaxed),
        time: start.elapsed(),
    }
}

/// Shows progress until the search has `ended`, and ends the process if the lock never returns.
fn watch(case: &Case, counters: &Counters, ended: Receiver<()>) {
    let on_terminal = stderr().is_terminal();
    let (mut seconds, mut stuck_seconds, mut last_runs) = (0, 0, None);
    while ended.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
        seconds += 1;
        if on_terminal || seconds % LOG_PERIOD == 0 {
            let (name, states) = (case.client_name(), counters.states.load(Relaxed));
            let end = if on_terminal { "\x1b[K\r" } else { "\n" };
            let _ = write!(stderr(), "  {name}: {states} states, {seconds} s{end}");
        }
        let runs = recorder::runs_ended_if_busy();
        let is_stuck = runs.is_some() && runs == last_runs;
        (stuck_seconds, last_runs) = (if is_stuck { stuck_seconds + 1 } else { 0 }, runs);
        if stuck_seconds == STUCK_SECONDS {
            say!("liveness violation: the lock loops without calling its platform, so no trace");
            say!("To repeat: cna-check verify {case}");
            std::process::exit(Status::Violated as i32);
        }
    }
    if on_terminal && seconds != 0 {
        let _ = write!(stderr(), "\x1b[K");
    }
}
