// SPDX-License-Identifier: GPL-2.0

//! `cna-bench native`: the lock on host threads, beside the kernel's C and the `mcslock` crate.

mod host;
mod kernel_c;
mod platform;
mod slice;

use crate::report::{say, Spread, Table};
use crate::Result;
use cna_lock::qspinlock::{Policy, QSpinLock};
use cna_lock::{cna::Cna, mcs::Mcs, Platform};
use cna_sched::OwnLine;
use mcslock::raw::{spins::Mutex, MutexNode};
use platform::Native;
use slice::{Contender, Slice, Worker};
use std::iter;
use std::path::Path;
use std::time::{Duration, Instant};

const TOTAL_TIME: Duration = Duration::from_secs(20);

/// The turns of an empty loop between acquisitions: none, and about as long as a hand-over.
const OUTSIDE_STEPS: [u32; 2] = [0, 400];

/// With fewer undisturbed pairs than this, a figure uses every pair and is marked.
const MIN_CLEAN_PAIRS: usize = 15;

/// The first so many contenders are the rivals.
const RIVALS: usize = 2;

type Upstream = Native<false>;
type Fixed = Native<true>;

/// The contenders take turns, so one word serves the C too. A line's speed depends on its address.
static LOCK: OwnLine<QSpinLock> = OwnLine(QSpinLock::new());
static MCSLOCK: OwnLine<Mutex<()>> = OwnLine(Mutex::new(()));

fn ours<P: Platform, Q: Policy<P>>(worker: &mut Worker<'_>) {
    worker.repeat(|worker| {
        LOCK.0.lock::<P, Q>();
        worker.inside();
        LOCK.0.unlock::<P>();
    });
}

fn mcslock(worker: &mut Worker<'_>) {
    let mut node = OwnLine(MutexNode::new());
    worker.repeat(|worker| MCSLOCK.0.lock_with_then(&mut node.0, |()| worker.inside()));
}

pub fn command(linux: &Path) -> Result<()> {
    let kernel_c = kernel_c::build(linux)?;
    let contenders: [(&str, Contender<'_>); 5] = [
        ("C qspinlock", &|worker| kernel_c(worker, &LOCK.0)),
        ("mcslock crate", &mcslock),
        ("mcs, upstream", &ours::<Upstream, Mcs>),
        ("cna, upstream", &ours::<Upstream, Cna<Upstream>>),
        ("cna, fixed", &ours::<Fixed, Cna<Fixed>>),
    ];
    let cpus = host::usable_cpus()?;
    let doubling = iter::successors(Some(1), |threads| Some(threads * 2));
    let fewer = doubling.take_while(|threads| *threads < cpus.len());
    let thread_counts: Vec<_> = fewer.chain([cpus.len()]).collect();
    let time = TOTAL_TIME / (thread_counts.len() * OUTSIDE_STEPS.len()) as u32;

    say("NATIVE: throughput over the better of the C and mcslock, median (quartiles).")?;
    let mut table = Table::new(["Threads", "Pause", "Lock", "Ratio", "M/s", "Clean pairs"]);
    for threads in thread_counts {
        for steps in OUTSIDE_STEPS {
            let slices = interleave(&contenders, &cpus[..threads], steps, time)?;
            let best = slices[..RIVALS]
                .iter()
                .max_by(|a, b| median_rate(a).total_cmp(&median_rate(b)));
            for ((name, _), own) in contenders.iter().zip(&slices) {
                let (ratio, clean) = paired_ratio(own, best.unwrap_or(own));
                let mark = if clean < MIN_CLEAN_PAIRS {
                    " DISTURBED"
                } else {
                    ""
                };
                table.row([
                    threads.to_string(),
                    steps.to_string(),
                    name.to_string(),
                    ratio.to_string(),
                    format!("{:.1}", median_rate(own) / 1e6),
                    format!("{clean} of {}{mark}", own.len()),
                ]);
            }
        }
    }
    say(table)?;
    say("A pair is clean if no thread was descheduled. DISTURBED rows need a quieter host.")
}

/// Each contender's slices, taken in rounds of shuffled order so that drift favours none.
fn interleave(
    contenders: &[(&str, Contender<'_>)],
    cpus: &[usize],
    outside_steps: u32,
    time: Duration,
) -> Result<Vec<Vec<Slice>>> {
    let (start, mut rng) = (Instant::now(), fastrand::Rng::with_seed(0));
    let mut slices = vec![Vec::new(); contenders.len()];
    let mut order: Vec<_> = (0..contenders.len()).collect();
    while slices[0].is_empty() || start.elapsed() < time {
        rng.shuffle(&mut order);
        for &index in &order {
            let (name, contender) = contenders[index];
            let slice = slice::measure(contender, cpus, outside_steps);
            slices[index].push(slice.map_err(|error| format!("{name}: {error}"))?);
        }
    }
    Ok(slices)
}

/// The spread of the clean samples if there are enough, else of all; and how many are clean.
fn prefer_clean(samples: impl Iterator<Item = (f64, bool)> + Clone) -> (Spread, usize) {
    let clean = samples.clone().filter(|(_, disturbed)| !disturbed).count();
    let used = samples.filter(|(_, disturbed)| !disturbed || clean < MIN_CLEAN_PAIRS);
    (Spread::of(used.map(|(value, _)| value)), clean)
}

fn median_rate(slices: &[Slice]) -> f64 {
    let samples = slices.iter().map(|s| (s.acquisitions_per_s, s.descheduled));
    prefer_clean(samples).0.median
}

fn paired_ratio(own: &[Slice], base: &[Slice]) -> (Spread, usize) {
    prefer_clean(own.iter().zip(base).map(|(own, base)| {
        let ratio = own.acquisitions_per_s / base.acquisitions_per_s;
        (ratio, own.descheduled || base.descheduled)
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn disturbed_samples_count_only_when_clean_ones_are_too_few() {
        for (clean, median) in [(MIN_CLEAN_PAIRS, 1.0), (MIN_CLEAN_PAIRS - 1, 9.0)] {
            let samples = iter::repeat_n((1.0, false), clean).chain([(9.0, true); 100]);
            let (spread, counted) = prefer_clean(samples);
            assert_eq!((spread.median, counted), (median, clean));
        }
    }

    /// Three threads reach the queue, even if they must share CPUs.
    #[test]
    fn the_rust_lock_excludes_on_host_threads() {
        let cpus = host::usable_cpus().unwrap();
        let cpus: Vec<_> = cpus.into_iter().cycle().take(3).collect();
        let slice = slice::measure(&ours::<Fixed, Cna<Fixed>>, &cpus, 0);
        assert!(slice.unwrap().acquisitions_per_s > 0.0);
    }

    #[test]
    fn a_folder_that_is_no_kernel_tree_is_named() {
        let error = command(Path::new("/nowhere")).unwrap_err().to_string();
        assert!(error.contains("/nowhere does not exist"));
    }
}
