// SPDX-License-Identifier: GPL-2.0

//! `cna-check verify`.

use crate::case::Case;
use crate::machine::step_mark;
use crate::options::Options;
use crate::runner::{self, limit_text, verdict_text, Status};
use crate::suite::{self, Suite};
use cna_explore::Verdict;
use cna_lock::step::Step;
use lexopt::Error;
use std::fs;

pub fn command(options: &Options) -> Result<Status, Error> {
    let cases = suite::cases(options)?;
    let (mut violated, mut unfinished) = (0, 0);
    let mut coverage = Coverage::default();
    for case in &cases {
        let run = runner::run(case, options.budget());
        let table = case.table.to_string();
        say!(
            "{:13} {:18} {:8} {:9} {:>9} states {:6.1} s  {}",
            case.lock_name(),
            case.client_name(),
            case.model.name(),
            table.trim_start_matches("--ordering "),
            run.states,
            run.time.as_secs_f64(),
            verdict_text(&run.report.verdict),
        );
        coverage.add(case, run.report.marks);
        match run.report.verdict {
            Verdict::Verified => {}
            Verdict::Unfinished(limit) => {
                say!("  {}", limit_text(limit));
                unfinished += 1;
            }
            Verdict::Violated(found) => {
                if let (Some(path), 0) = (&options.dot, violated) {
                    if let Err(error) = fs::write(path, found.to_dot()) {
                        eprintln!("cna-check: cannot write {}: {error}", path.display());
                    }
                }
                violated += 1;
                if !options.keep_going && options.suite != Some(Suite::Paper) {
                    say!("\n{found}\nTo repeat: cna-check verify {case}");
                    return Ok(Status::Violated);
                }
            }
        }
    }
    coverage.print();
    let verified = cases.len() - violated - unfinished;
    say!("\n{verified} verified, {violated} violated, {unfinished} unfinished");
    Ok(match (violated, unfinished) {
        (0, 0) => Status::Verified,
        (0, _) => Status::Unfinished,
        _ => Status::Violated,
    })
}

/// The branches that each client reached, under any model and ordering.
#[derive(Default)]
struct Coverage(Vec<(String, u128)>);

impl Coverage {
    fn add(&mut self, case: &Case, marks: u128) {
        let name = format!("{} {}", case.lock_name(), case.client_name());
        match self.0.iter_mut().find(|client| client.0 == name) {
            Some(client) => client.1 |= marks,
            None => self.0.push((name, marks)),
        }
    }

    fn print(&self) {
        say!("\nBranches reached, by client:");
        let letters = || ('a'..='z').chain('A'..='Z').cycle().zip(&self.0);
        for (letter, (name, _)) in letters() {
            say!("  {letter}  {name}");
        }
        let mut missed = Vec::new();
        say!();
        for &step in Step::ALL {
            let reached = |marks: u128| marks & step_mark(step) != 0;
            let row =
                letters().map(|(letter, client)| if reached(client.1) { letter } else { '.' });
            if self.0.iter().any(|client| reached(client.1)) {
                say!("  {:28}{}", step.name(), row.collect::<String>());
            } else {
                missed.push(step.name());
            }
        }
        let (all, reached) = (Step::ALL.len(), Step::ALL.len() - missed.len());
        say!("\n{reached} of the locks' {all} branches reached");
        if !missed.is_empty() {
            say!("not reached: {}", missed.join(" "));
        }
    }
}
