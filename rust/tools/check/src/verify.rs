// SPDX-License-Identifier: GPL-2.0

//! `cna-check verify`.

use crate::case::Case;
use crate::machine::{site_mark, step_mark};
use crate::options::{Options, Suite};
use crate::runner::{self, limit_text, verdict_text, Status};
use crate::suite;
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
        let table = format!("{}{}", case.table, case.reading_option());
        say!(
            "{:13} {:22} {:8} {:9} {:>9} states {:6.1} s  {}",
            case.lock_name(),
            case.client_name(),
            case.model.name(),
            table.trim_start_matches("--ordering "),
            run.states,
            run.time.as_secs_f64(),
            verdict_text(&run.verdict),
        );
        coverage.add(case, run.marks);
        match run.verdict {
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
    let missed = coverage.print();
    if (violated, unfinished) == (0, 0) {
        let mut changed = options.changes.iter().map(|change| change.0);
        if let Some(site) = changed.find(|&site| !coverage.has(site_mark(site))) {
            let site = site.name();
            return Err(format!("--set {site} had no effect: no chosen case reaches it").into());
        }
        if options.leaves_cases() && missed != 0 {
            say!("\nVIOLATED (coverage): this suite must reach every branch, but missed {missed}");
            return Ok(Status::Violated);
        }
    }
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

    fn has(&self, mark: u128) -> bool {
        self.0.iter().any(|client| client.1 & mark != 0)
    }

    /// Returns how many branches no client reached.
    fn print(&self) -> usize {
        say!("\nBranches reached, by client:");
        let letters = || {
            ('a'..='z')
                .chain('A'..='Z')
                .chain('0'..='9')
                .cycle()
                .zip(&self.0)
        };
        for (letter, (name, _)) in letters() {
            say!("  {letter}  {name}");
        }
        let mut missed = Vec::new();
        say!();
        for &step in Step::ALL {
            let reached = |marks: u128| marks & step_mark(step) != 0;
            let row =
                letters().map(|(letter, client)| if reached(client.1) { letter } else { '.' });
            if self.has(step_mark(step)) {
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
        missed.len()
    }
}
