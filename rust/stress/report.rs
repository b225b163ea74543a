// SPDX-License-Identifier: GPL-2.0

//! The JSON report and the summary in the log. Documentation/report.rst defines each key.

use super::arena::{Arena, Context, Seat, Tally, MAIN};
use super::json::{scaled, Numbers, Object, OrNull, Share, Text};
use super::statistics::{fairness, Histogram, Plain, BUCKETS};
use crate::linux::counters::{StressCounters, Totals};
use crate::linux::{cpu, platform::REORDERING, tunables, BUILD};
use crate::lock::step::Step;
use crate::settings::Key;
use kernel::{fmt, prelude::*};

pub(crate) const FORMAT_VERSION: u32 = 1;

const FAST: &[Step] = &[Step::Fast, Step::ClassicFast];
const QUEUE: &[Step] = &[Step::Queue, Step::LateTrylock, Step::ClassicQueue];
const REORDERS: &[Step] = &[
    Step::SecondaryCreated,
    Step::SecondaryExtended,
    Step::ClassicSecondaryCreated,
    Step::ClassicSecondaryExtended,
];
const FLUSHES: &[Step] = &[
    Step::ThresholdFlush,
    Step::EmptyFlush,
    Step::EarlyFlush,
    Step::ClassicFlush,
    Step::ClassicEmptyFlush,
];

/// Writes the lock's own counters. A trylock passes no counted step, so the caller counts those.
pub(crate) fn report_counters(
    out: &mut Object<'_, '_>,
    totals: &Totals,
    trylocks: u64,
) -> fmt::Result {
    out.object("paths", |paths| {
        paths.field("fast", totals.sum(FAST) + trylocks)?;
        paths.field("pending", totals.sum(&[Step::Pending]))?;
        paths.field("queue", totals.sum(QUEUE))?;
        paths.field("no_node", totals.sum(&[Step::NoNode]))
    })?;
    out.field("reorders", totals.sum(REORDERS))?;
    out.field("flushes", totals.sum(FLUSHES))?;
    out.field("priority_waiters", totals.sum(&[Step::Priority]))?;
    out.field("nesting", Numbers(totals.nesting().iter()))?;
    out.object("steps", |steps| {
        let mut all = Step::ALL.iter();
        all.try_for_each(|&step| steps.field(step.name(), totals.sum(&[step])))
    })
}

pub(super) fn write_json(arena: &Arena, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let figures = Figures(arena);
    let settings = &arena.settings;
    let verdict = match arena.failure() {
        None if !arena.is_finished() => "running",
        None => "pass",
        Some(_) => "fail",
    };
    Object::document(f, |out| {
        out.field("format_version", FORMAT_VERSION)?;
        out.field("verdict", Text(verdict))?;
        out.field("failure", OrNull(arena.failure().map(Text)))?;
        out.field("lock", Text(figures.name_of(Key::Lock)))?;
        out.field("ordering", Text(figures.name_of(Key::Ordering)))?;
        out.field("threads", figures.workers().count())?;
        out.field("elapsed_ns", arena.time.elapsed_ns.get())?;
        out.field("acquisitions", figures.acquisitions())?;
        out.field("violations", arena.violations())?;
        out.field("throughput", figures.throughput())?;
        out.field(
            "cross_node_share",
            figures.share_of(&arena.targets[MAIN].data.node_changes),
        )?;
        out.field(
            "cross_group_share",
            figures.share_of(&arena.targets[MAIN].data.group_changes),
        )?;
        out.field("fairness", figures.fairness())?;
        let longest = arena.targets[MAIN].longest_local_run();
        out.field("longest_local_run", figures.if_measured(longest))?;
        out.object("wait_ns", |wait| {
            wait.field("p50", figures.wait_percentile(50))?;
            wait.field("p99", figures.wait_percentile(99))?;
            wait.field("max", figures.wait_percentile(100))
        })?;

        let counted = settings.is_on(Key::Stats) && settings.variant().lock.is_queued();
        let trylocks = if counted {
            figures.sum(|tally| &tally.trylocks_won)
        } else {
            0
        };
        report_counters(out, &StressCounters::totals(), trylocks)?;
        write_workloads(&figures, out)?;
        write_distribution(&figures, out)?;
        write_setup(arena, out)
    })
}

fn write_workloads(figures: &Figures<'_>, out: &mut Object<'_, '_>) -> fmt::Result {
    let arena = figures.0;
    out.object("contexts", |contexts| {
        Context::ALL.iter().try_for_each(|&(context, name)| {
            let first = context.target();
            let end = if context == Context::Task {
                arena.targets.len()
            } else {
                first + 1
            };
            contexts.field(
                name,
                (first..end)
                    .map(|lock| arena.acquisitions_of(lock))
                    .sum::<u64>(),
            )
        })
    })?;
    out.object("workloads", |workloads| {
        workloads.field("trylocks_won", figures.sum(|tally| &tally.trylocks_won))?;
        workloads.field("trylocks_lost", figures.sum(|tally| &tally.trylocks_lost))?;
        workloads.field("long_holds", figures.sum(|tally| &tally.long_holds))?;
        workloads.field("hotplugs", arena.hotplugs.get())?;
        workloads.field("threshold_changes", arena.time.threshold_changes.get())
    })
}

fn write_distribution(figures: &Figures<'_>, out: &mut Object<'_, '_>) -> fmt::Result {
    let seats = figures.0.seats.iter();
    let count = |seat: &Seat| seat.tally.acquisitions[MAIN].get();
    out.objects("per_cpu", seats.clone(), |entry, seat| {
        entry.field("cpu", seat.cpu.id())?;
        entry.field("node", seat.cpu.node())?;
        entry.field("group", tunables::group_of(seat.cpu).0)?;
        entry.field("acquisitions", count(seat))
    })?;
    let nodes = cpu::nodes_of(seats.clone().map(|seat| seat.cpu));
    out.objects("per_node", nodes, |entry, node| {
        let local = seats.clone().filter(|seat| seat.cpu.node() == node);
        entry.field("node", node)?;
        entry.field("acquisitions", local.map(count).sum::<u64>())
    })?;
    let buckets = figures.waits().filter(|&(_, count)| count != 0);
    out.objects("wait_histogram", buckets, |entry, (limit, count)| {
        entry.field("up_to_ns", limit)?;
        entry.field("count", count)
    })
}

fn write_setup(arena: &Arena, out: &mut Object<'_, '_>) -> fmt::Result {
    let (release, machine) = cpu::kernel_identity();
    out.field("build", Text(BUILD))?;
    out.object("kernel", |kernel| {
        kernel.field("release", Text(release.to_bytes()))?;
        kernel.field("machine", Text(machine.to_bytes()))?;
        kernel.field("reordering", REORDERING)
    })?;
    out.objects("topology", cpu::nodes_of(cpu::online()), |entry, node| {
        let local = cpu::online().filter(|cpu| cpu.node() == node);
        entry.field("node", node)?;
        entry.field("cpus", Numbers(local.map(cpu::Cpu::id)))
    })?;
    out.object("parameters", |parameters| {
        Key::ALL.iter().try_for_each(|&key| {
            let value = arena.settings.get(key);
            match key.choice(value) {
                Some(name) => parameters.field(key.name(), Text(name)),
                None => parameters.field(key.name(), value),
            }
        })
    })
}

pub(super) fn log_summary(arena: &Arena) {
    let (figures, totals) = (Figures(arena), StressCounters::totals());
    pr_info!(
        "lock={} ordering={}: {} acquisitions by {} threads in {} ms, {}/s, fairness {}\n",
        figures.name_of(Key::Lock),
        figures.name_of(Key::Ordering),
        figures.acquisitions(),
        figures.workers().count(),
        arena.time.elapsed_ns.get() / 1_000_000,
        figures.throughput(),
        figures.fairness(),
    );
    if arena.settings.is_on(Key::Stats) {
        pr_info!(
            "cross-node share {}, wait p50 {} ns, p99 {} ns, max {} ns\n",
            figures.share_of(&arena.targets[MAIN].data.node_changes),
            figures.wait_percentile(50),
            figures.wait_percentile(99),
            figures.wait_percentile(100),
        );
        let (queued, reorders) = (totals.sum(QUEUE), totals.sum(REORDERS));
        if queued != 0 {
            pr_info!(
                "{queued} queued, {reorders} reorders, {} flushes\n",
                totals.sum(FLUSHES)
            );
        } else if totals.sum(FAST) != 0 {
            pr_info!("nobody queued, so this run did not test the queue\n");
        }
    }
    match arena.failure() {
        None => pr_info!("verdict: pass\n"),
        Some(why) => pr_err!("verdict: fail ({why}), {} violations\n", arena.violations()),
    }
}

/// Figures derived from a run's records.
struct Figures<'a>(&'a Arena);

impl Figures<'_> {
    fn name_of(&self, key: Key) -> &'static str {
        key.choice(self.0.settings.get(key)).unwrap_or_default()
    }

    fn workers(&self) -> impl Iterator<Item = &Tally> + Clone {
        let tallies = self.0.seats.iter().map(|seat| &*seat.tally);
        tallies.filter(|tally| tally.took_part.get() != 0)
    }

    fn sum(&self, counter: impl Fn(&Tally) -> &Plain) -> u64 {
        self.workers().map(|tally| counter(tally).get()).sum()
    }

    fn if_measured<T>(&self, value: T) -> OrNull<T> {
        OrNull(self.0.settings.is_on(Key::Stats).then_some(value))
    }

    fn acquisitions(&self) -> u64 {
        (0..self.0.targets.len())
            .map(|lock| self.0.acquisitions_of(lock))
            .sum()
    }

    fn throughput(&self) -> u64 {
        scaled(
            self.0.acquisitions_of(MAIN),
            1_000_000_000,
            self.0.time.elapsed_ns.get(),
        )
        .unwrap_or(0)
    }

    fn share_of(&self, changes: &Plain) -> OrNull<Share> {
        self.if_measured(Share(changes.get(), self.0.acquisitions_of(MAIN)))
    }

    fn fairness(&self) -> Share {
        let (busier, all) = fairness(self.workers().map(|tally| tally.acquisitions[MAIN].get()));
        Share(busier, all)
    }

    /// Each bucket's limit and count, over all workers.
    fn waits(&self) -> impl Iterator<Item = (u64, u64)> + '_ {
        (0..BUCKETS).map(|bucket| {
            (
                Histogram::limit(bucket),
                self.sum(|tally| &tally.waits.counts[bucket]),
            )
        })
    }

    fn wait_percentile(&self, percent: u64) -> OrNull<u64> {
        let max = self
            .workers()
            .map(|tally| tally.waits.max.get())
            .max()
            .unwrap_or(0);
        let rank = (self.waits().map(|(_, count)| count).sum::<u64>() * percent).div_ceil(100);
        let mut seen = 0;
        let bucket = self.waits().find(|&(_, count)| {
            seen += count;
            seen >= rank
        });
        self.if_measured(bucket.map_or(max, |(limit, _)| limit.min(max)))
    }
}
