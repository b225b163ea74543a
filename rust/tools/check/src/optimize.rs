// SPDX-License-Identifier: GPL-2.0

//! `cna-check optimize`: weakens one site at a time, as VSync does (Oberhauser et al.).

use crate::case::Case;
use crate::client::Lock;
use crate::machine::site_mark;
use crate::options::{Options, Suite};
use crate::runner::{self, limit_text, Status};
use crate::suite;
use crate::table::{order_name, orders_of, tail_swap_name, Table};
use cna_explore::{Counterexample, Limit, Model, Verdict};
use cna_lock::orderings::{Order, Profile, Site, TailSwap};
use lexopt::Error;
use std::fs;

/// Why a table is not accepted.
enum Rejection {
    Violated(Case, Counterexample),
    Unfinished(Case, Limit),
}

/// Why the optimiser stops early.
enum Abort {
    With(Status),
    Error(Error),
}

struct Optimizer<'a> {
    options: &'a Options,
    /// Each is run with the table on trial.
    cases: Vec<Case>,
    /// The weakest table so far that every case accepts.
    table: Table,
    /// For each case, the sites that it reaches with that table.
    reached: Vec<u128>,
}

pub fn command(options: &Options) -> Result<Status, Error> {
    let profile = match options.profiles[..] {
        [] => Profile::Fixed,
        [profile] => profile,
        _ => return Err("optimize starts from one --ordering".into()),
    };
    if options.suite == Some(Suite::Paper) {
        return Err("optimize takes --suite quick or full".into());
    }
    if let Some(folder) = &options.traces {
        let failed = |error| format!("cannot create {}: {error}", folder.display());
        fs::create_dir_all(folder).map_err(failed)?;
    }
    let mut one_profile = options.clone();
    one_profile.profiles = vec![profile];
    let mut cases = suite::cases(&one_profile)?;
    // No ordering matters under sc, whose cases are among the slowest.
    if cases.iter().any(|case| case.model != Model::Sc) {
        cases.retain(|case| case.model != Model::Sc);
    }
    let mut optimizer = Optimizer {
        options,
        reached: vec![u128::MAX; cases.len()],
        cases,
        table: options.table(profile),
    };
    match optimizer.run() {
        Ok(()) => Ok(Status::Verified),
        Err(Abort::With(status)) => Ok(status),
        Err(Abort::Error(error)) => Err(error),
    }
}

/// The orders just below `order`, for `site`.
fn next_weaker(site: Site, order: Order) -> Vec<Order> {
    let between = orders_of(site).iter().copied();
    let between = between.filter(|&order| order != Order::Relaxed && order != Order::Full);
    match order {
        Order::Relaxed => Vec::new(),
        Order::Full => between.collect(),
        Order::Acquire | Order::Release | Order::Wmb => vec![Order::Relaxed],
    }
}

impl Optimizer<'_> {
    fn run(&mut self) -> Result<(), Abort> {
        let start = self.table;
        say!("Verifying {start} on {} cases", self.cases.len());
        if let Err(rejection) = self.accept(start, u128::MAX) {
            let (case, found) = violation(*rejection)?;
            say!("\n{found}\nTo repeat: cna-check verify {case}");
            return Err(Abort::With(Status::Violated));
        }

        // An exchange never fails, which is worth more than any one barrier, so it goes first.
        let has_tail = self.cases.iter().any(|case| case.lock != Lock::Classic);
        if has_tail && start.tail_swap != TailSwap::Exchange && self.options.tail_swap.is_none() {
            let exchange = start.with_tail_swap(TailSwap::Exchange);
            self.attempt(exchange, Site::TailSwap, tail_swap_name(TailSwap::Exchange))?;
        }
        // Weakening never forbids an execution, so what fails once fails for good: one pass will do.
        let reached = self.reached.iter().fold(0, |all, marks| all | marks);
        let sites = Site::ALL.iter().copied();
        let (sites, unreached): (Vec<_>, Vec<_>) =
            sites.partition(|&s| reached & site_mark(s) != 0);
        for &site in &sites {
            self.weaken(site)?;
        }

        say!("\n{:20}{:10}result", "site", "start");
        for &site in &sites {
            let (from, to) = (start.order(site), self.table.order(site));
            let note = if from == to { "" } else { "  (weakened)" };
            say!(
                "{:20}{:10}{}{note}",
                site.name(),
                order_name(from),
                order_name(to)
            );
        }
        if has_tail {
            let (from, to) = (start.tail_swap, self.table.tail_swap);
            say!(
                "{:20}{:10}{}",
                "tail swap",
                tail_swap_name(from),
                tail_swap_name(to)
            );
        }
        if !unreached.is_empty() {
            let names: Vec<_> = unreached.iter().map(|site| site.name()).collect();
            say!("\nNot reached, so left alone: {}", names.join(" "));
        }
        say!("\nResult: {}", self.table);
        let shipped = Table::new(Profile::Minimal);
        let same = sites
            .iter()
            .all(|&s| shipped.order(s) == self.table.order(s))
            && (!has_tail || shipped.tail_swap == self.table.tail_swap);
        say!(
            "This {} the minimal profile.",
            if same { "is" } else { "is not" }
        );
        Ok(())
    }

    fn weaken(&mut self, site: Site) -> Result<(), Abort> {
        for order in next_weaker(site, self.table.order(site)) {
            if self.attempt(self.table.with(site, order), site, order_name(order))? {
                return self.weaken(site);
            }
        }
        Ok(())
    }

    /// Tries `table`, which differs from the last only in that `site` has become `change`.
    fn attempt(&mut self, table: Table, site: Site, change: &str) -> Result<bool, Abort> {
        let Err(rejection) = self.accept(table, site_mark(site)) else {
            say!("\n{} -> {change}: verified", site.name());
            return Ok(true);
        };
        let (case, found) = violation(*rejection)?;
        let text = format!("{found}To repeat: cna-check verify {case}");
        say!(
            "\n{} -> {change}: rejected by {}\n{text}",
            site.name(),
            case.model.name()
        );
        if let Some(folder) = &self.options.traces {
            for (extension, text) in [("txt", text + "\n"), ("dot", found.to_dot())] {
                let path = folder.join(format!("{}-{change}.{extension}", site.name()));
                let failed = |error| format!("cannot write {}: {error}", path.display());
                fs::write(&path, text).map_err(|error| Abort::Error(failed(error).into()))?;
            }
        }
        Ok(false)
    }

    /// Adopts `table` if the cases that reach a `changed` site verify. The others cannot tell.
    fn accept(&mut self, table: Table, changed: u128) -> Result<(), Box<Rejection>> {
        let mut reached = self.reached.clone();
        for (case, reached) in self.cases.iter().zip(&mut reached) {
            if *reached & changed == 0 {
                continue;
            }
            let case = Case {
                table,
                bounded_join: case.bounded_join || table.promises_bounded_join(),
                ..case.clone()
            };
            let report = runner::run(&case, self.options.budget());
            match report.verdict {
                Verdict::Verified => *reached = report.marks,
                Verdict::Violated(found) => return Err(Rejection::Violated(case, found).into()),
                Verdict::Unfinished(limit) => return Err(Rejection::Unfinished(case, limit).into()),
            }
        }
        (self.table, self.reached) = (table, reached);
        Ok(())
    }
}

/// An unfinished search neither accepts a table nor rejects it, so it ends the run.
fn violation(rejection: Rejection) -> Result<(Case, Counterexample), Abort> {
    match rejection {
        Rejection::Violated(case, found) => Ok((case, found)),
        Rejection::Unfinished(case, limit) => {
            say!("UNFINISHED, {}: cna-check verify {case}", limit_text(limit));
            Err(Abort::With(Status::Unfinished))
        }
    }
}
