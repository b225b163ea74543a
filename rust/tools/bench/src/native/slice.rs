// SPDX-License-Identifier: GPL-2.0

//! One measurement: a few milliseconds of pinned threads on one lock.

use super::{host, platform};
use crate::Result;
use cna_sched::OwnLine;
use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use std::{io, thread};

/// Short enough to fit between the preemptions of a busy host.
const LENGTH: Duration = Duration::from_millis(2);

/// A thread that was on its CPU for less of the slice than this was descheduled.
const MIN_CPU_SHARE: f64 = 0.98;

/// A thread's work. Every lock, in either language, calls the same code for it, through pointers.
#[repr(C)]
pub struct Worker<'a> {
    /// The first three fields are `struct worker` in `shim.c`.
    inside: extern "C" fn(&mut Self),
    outside: extern "C" fn(&mut Self) -> bool,
    index: u32,
    outside_steps: u32,
    rounds: u64,
    counter: &'a AtomicU64,
    deadline: Instant,
}

impl Worker<'_> {
    /// Alternates between `locked`, which must call [`Self::inside`], and the work outside.
    #[inline(always)]
    pub fn repeat(&mut self, mut locked: impl FnMut(&mut Self)) {
        loop {
            locked(self);
            if !(self.outside)(self) {
                break;
            }
        }
    }

    /// The critical section.
    #[inline(always)]
    pub fn inside(&mut self) {
        (self.inside)(self);
    }
}

/// Two steps rather than one, so that a failure of exclusion loses counts.
extern "C" fn count(worker: &mut Worker<'_>) {
    let counter = worker.counter;
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}

extern "C" fn pause_and_go_on(worker: &mut Worker<'_>) -> bool {
    for step in 0..worker.outside_steps {
        black_box(step);
    }
    worker.rounds += 1;
    !worker.rounds.is_multiple_of(512) || Instant::now() < worker.deadline
}

/// A lock, as the loop that a thread runs on it.
pub type Contender<'a> = &'a (dyn Fn(&mut Worker<'_>) + Sync);

#[derive(Clone, Copy)]
pub struct Slice {
    pub acquisitions_per_s: f64,
    pub descheduled: bool,
}

/// Runs one thread on each of `cpus`.
pub fn measure(contender: Contender<'_>, cpus: &[usize], outside_steps: u32) -> Result<Slice> {
    let counter = OwnLine(AtomicU64::new(0));
    let (absent, start) = (AtomicUsize::new(cpus.len()), OnceLock::new());
    let thread = |index: usize| -> io::Result<(u64, Duration, bool)> {
        let group = host::pin_to(cpus[index]);
        if absent.fetch_sub(1, Relaxed) == 1 {
            start.get_or_init(Instant::now);
        }
        platform::enrol(index, group?);
        let start = loop {
            match start.get() {
                Some(start) => break *start,
                None => spin_loop(),
            }
        };
        let mut worker = Worker {
            inside: count,
            outside: pause_and_go_on,
            index: index as u32,
            outside_steps,
            rounds: 0,
            counter: &counter.0,
            deadline: start + LENGTH,
        };
        let cpu_time_before = host::thread_cpu_time()?;
        contender(black_box(&mut worker));
        let (cpu_time, elapsed) = (host::thread_cpu_time()? - cpu_time_before, start.elapsed());
        let descheduled = cpu_time < elapsed.mul_f64(MIN_CPU_SHARE);
        Ok((worker.rounds, elapsed, descheduled))
    };

    let (mut rounds, mut longest, mut descheduled) = (0, Duration::ZERO, false);
    thread::scope(|scope| -> Result<()> {
        let spawn = |index| {
            let spawned = thread::Builder::new().spawn_scoped(scope, move || thread(index));
            // Do not leave the others waiting for a thread that will never come.
            spawned.inspect_err(|_| _ = start.set(Instant::now()))
        };
        for handle in (0..cpus.len()).map(spawn).collect::<io::Result<Vec<_>>>()? {
            let outcome = handle.join().map_err(|_| "a thread panicked")??;
            rounds += outcome.0;
            longest = longest.max(outcome.1);
            descheduled |= outcome.2;
        }
        Ok(())
    })?;

    let counted = counter.0.into_inner();
    if counted != rounds {
        return Err(format!("exclusion failed: {rounds} acquisitions counted {counted}").into());
    }
    Ok(Slice {
        acquisitions_per_s: rounds as f64 / longest.as_secs_f64(),
        descheduled,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one_thread(contender: Contender<'_>) -> Result<Slice> {
        measure(contender, &host::usable_cpus()?[..1], 0)
    }

    #[test]
    fn a_thread_that_leaves_its_cpu_is_noticed() {
        let sleeper = one_thread(&|worker| {
            thread::sleep(LENGTH);
            worker.repeat(Worker::inside);
        });
        assert!(sleeper.unwrap().descheduled);
    }

    #[test]
    fn a_lost_count_is_an_error() {
        let error = one_thread(&|worker| worker.repeat(|_| ())).err().unwrap();
        assert!(error.to_string().contains("exclusion failed"));
    }
}
