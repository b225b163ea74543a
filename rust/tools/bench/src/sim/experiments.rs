// SPDX-License-Identifier: GPL-2.0

//! The tables.

use super::calibration::{C_LOCKS, FITTED_CNA_POINT, PUBLISHED};
use super::engine::{Contender, Locality, Outcome, Run, Workload, ADAPTIVE, MCS, V15};
use super::topology::{Topology, EPYC, XEON};
use crate::report::{say, Spread, Table};
use crate::Result;
use cna_lock::orderings::Profile;

/// One contender's outcomes under the same seeds as every other's.
struct Repeats([Outcome; 3]);

impl Repeats {
    fn of(run: Run, contender: Contender) -> Self {
        Self([0, 1, 2].map(|seed| run.simulate(contender, seed)))
    }

    fn throughput_over(&self, base: &Self) -> Spread {
        let pairs = self.0.iter().zip(&base.0);
        Spread::of(pairs.map(|(own, base)| base.ns_per_acquisition / own.ns_per_acquisition))
    }

    fn spread(&self, figure: fn(&Outcome) -> f64) -> Spread {
        Spread::of(self.0.iter().map(figure))
    }
}

fn run(topology: Topology, workload: Workload, threads: u32, duration_ms: u64) -> Run {
    Run {
        topology,
        workload,
        threads,
        duration_ms,
    }
}

/// How far the model falls from the published curve.
pub fn locktorture(workload: Workload) -> Result<()> {
    let mut table = Table::new([
        "Threads",
        "Stock scaling",
        "Published",
        "CNA / stock",
        "Published",
        "Error",
    ]);
    let alone = Repeats::of(PUBLISHED[0].run(workload, 30), C_LOCKS[0]);
    for point in PUBLISHED {
        let [stock, cna] = C_LOCKS.map(|lock| Repeats::of(point.run(workload, 30), lock));
        let speedup = cna.throughput_over(&stock);
        let error_percent = 100.0 * (speedup.median / point.speedup - 1.0);
        let fitted = point.threads == FITTED_CNA_POINT.threads;
        table.row([
            point.threads.to_string(),
            stock.throughput_over(&alone).to_string(),
            format!("{:.2}", point.stock_scaling()),
            speedup.to_string(),
            format!("{:.2}", point.speedup),
            format!(
                "{error_percent:+.0}%{}",
                if fitted { ", fitted" } else { "" }
            ),
        ]);
    }
    say(format_args!("locktorture, four Xeons, simulated\n{table}"))
}

/// Throughput over the first contender's, fairness and the 99th-percentile wait.
fn in_depth(runs: &[Run], contenders: &[(&str, Contender)]) -> Table {
    let mut table = Table::new(["Threads", "Lock", "Throughput", "Fairness", "p99 wait, us"]);
    for &run in runs {
        let all: Vec<_> = contenders.iter().map(|c| Repeats::of(run, c.1)).collect();
        for ((name, _), repeats) in contenders.iter().zip(&all) {
            table.row([
                run.threads.to_string(),
                name.to_string(),
                repeats.throughput_over(&all[0]).to_string(),
                repeats.spread(|o| o.fairness).to_string(),
                format!("{:.0}", repeats.spread(|o| o.p99_wait_ns / 1000.0)),
            ]);
        }
    }
    table
}

/// Throughput over MCS, a row for each run.
fn sweep(runs: &[Run], contenders: &[(&str, Contender)]) -> Table {
    let names = contenders.iter().map(|(name, _)| *name);
    let mut table = Table::new(["Threads"].into_iter().chain(names));
    for &run in runs {
        let mcs = Repeats::of(run, MCS);
        let ratio = |&(_, lock): &(_, _)| Repeats::of(run, lock).throughput_over(&mcs);
        let ratios = contenders.iter().map(|c| format!("{:.3}", ratio(c)));
        table.row([run.threads.to_string()].into_iter().chain(ratios));
    }
    table
}

/// Up to 512 CPUs.
pub fn scale(workload: Workload) -> Result<()> {
    let table = in_depth(
        &[32, 128, 512].map(|threads| run(XEON, workload, threads, 80)),
        &[("mcs", MCS), ("v15", V15), ("adaptive", ADAPTIVE)],
    );
    say(format_args!("Over MCS, four Xeons, simulated\n{table}"))
}

/// What the paper's fixes cost, under the worst and the best assumption about a failed CAS.
pub fn profiles(workload: Workload) -> Result<()> {
    let mut table = Table::new([
        "Threads",
        "fixed, line lost",
        "fixed, line kept",
        "paper, line lost",
        "paper, line kept",
    ]);
    for threads in [1, 2, 3, 4, 6, 8, 16, 32, 128, 512] {
        let runs = [false, true].map(|retry_keeps_line| {
            let topology = Topology {
                retry_keeps_line,
                ..XEON
            };
            let run = run(topology, workload, threads, 30);
            (run, Repeats::of(run, V15.with(Profile::Upstream)))
        });
        let ratios = [Profile::Fixed, Profile::Paper].map(|profile| {
            let over =
                |(run, base): &(_, _)| Repeats::of(*run, V15.with(profile)).throughput_over(base);
            runs.each_ref().map(|run| over(run).to_string())
        });
        table.row([threads.to_string()].into_iter().chain(ratios.concat()));
    }
    say(format_args!(
        "Over `upstream`, four Xeons, simulated\n{table}"
    ))
}

/// What should count as local on a machine with many last-level caches.
pub fn groups(workload: Workload) -> Result<()> {
    let by = |locality, base| Contender { locality, ..base };
    let contenders = [
        ("v15", V15),
        ("llc", by(Locality::Llc, V15)),
        ("llc, adaptive", by(Locality::Llc, ADAPTIVE)),
        ("two levels", by(Locality::LlcThenNode, ADAPTIVE)),
    ];
    // Twelve groups, taking turns of a millisecond, need a long run before fairness means much.
    let table = in_depth(&[run(EPYC, workload, 96, 400)], &contenders);
    say(format_args!("Over v15, two EPYCs, simulated\n{table}"))?;

    let runs = [4, 6, 8, 12, 24, 48].map(|threads| run(EPYC, workload, threads, 100));
    let table = sweep(&runs, &contenders);
    say(format_args!("Over MCS, two EPYCs, simulated\n{table}"))
}

/// Short queues: a few threads that do nothing else, or more that mostly do.
pub fn light(workload: Workload) -> Result<()> {
    let contenders = [("v15", V15), ("adaptive", ADAPTIVE)];
    let counts = [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16];
    for outside_ns in [25, workload.outside_ns, 3000] {
        let workload = Workload {
            outside_ns,
            ..workload
        };
        let runs = counts.map(|threads| run(XEON, workload, threads, 50));
        let table = sweep(&runs, &contenders);
        say(format_args!(
            "Over MCS, four Xeons, {outside_ns} ns outside the lock, simulated\n{table}"
        ))?;
    }
    Ok(())
}
