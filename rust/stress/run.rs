// SPDX-License-Identifier: GPL-2.0

//! The life of one run: start the workers, keep time, stop them, judge.

use super::arena::{Arena, Failure, MAIN};
use super::{interrupts, report, worker::Worker, Plan};
use crate::linux::{counters::StressCounters, cpu, kthread::Kthread, nmi};
use crate::settings::Key;
use kernel::sync::atomic::Relaxed;
use kernel::time::{delay::fsleep, Delta};
use kernel::{fmt, prelude::*, sync::Arc};

const HOTPLUG_PAUSE: Delta = Delta::from_millis(20);

/// A run, under way or finished. Dropping it stops it.
pub(crate) struct Run {
    arena: Arc<Arena>,
    referee: Option<Kthread>,
}

/// Everything that has to stop before the verdict.
struct Crew {
    threads: KVVec<Kthread>,
    nmi: Option<nmi::Registration<Arena>>,
}

impl Run {
    /// Starts a run. No other may be under way.
    pub(crate) fn start(plan: Plan) -> Result<Self> {
        // Whatever can fail comes first: a thread that was never started just goes away.
        let arena = Arena::new(plan)?;
        let crew = Crew::new(&arena)?;
        #[cfg(CNA_FAULTS)]
        super::faults::plant(&arena)?;
        let referee = Kthread::new(c"cna_referee", None, {
            let arena = arena.clone();
            move || referee(&arena, crew)
        })?;

        StressCounters::reset();
        referee.make_urgent();
        referee.start();
        // From here the referee is running, so there will be a verdict.
        arena.go.wait_for_completion();
        let referee = Some(referee);
        Ok(Self { arena, referee })
    }

    /// Ends the run, and waits for its verdict.
    pub(crate) fn stop(&mut self) {
        self.arena.stop();
        self.referee = None;
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.arena.is_finished()
    }

    pub(crate) fn report(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        report::write_json(&self.arena, f)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Crew {
    fn new(arena: &Arc<Arena>) -> Result<Self> {
        let mut threads = KVVec::new();
        for (index, seat) in arena.seats.iter().enumerate() {
            let worker = Worker::new(arena, index)?;
            let realtime = worker.is_realtime();
            let thread = Kthread::new(c"cna_worker", Some(seat.cpu), move || worker.run())?;
            if realtime {
                thread.make_realtime();
            }
            threads.push(thread, GFP_KERNEL)?;
        }
        if arena.settings.is_on(Key::Hotplug) {
            let arena = arena.clone();
            let thread = Kthread::new(c"cna_hotplug", None, move || cycle_cpus(&arena))?;
            threads.push(thread, GFP_KERNEL)?;
        }
        let wants_nmi = arena.settings.is_on(Key::Nmi);
        let nmi = wants_nmi.then(|| nmi::Registration::new(arena.clone()));
        let nmi = nmi.transpose()?;
        Ok(Self { threads, nmi })
    }
}

fn referee(arena: &Arena, crew: Crew) {
    crew.threads.iter().for_each(Kthread::start);
    while !arena.time.has_begun() {
        fsleep(Delta::from_micros(100));
    }
    arena.go.complete_all();

    while !arena.is_stopping() {
        fsleep(arena.time.time_left(arena));
        arena.time.tick(arena);
    }
    drop(crew.threads);
    arena.time.end(arena);
    interrupts::drain_nmis(arena);
    drop(crew.nmi);

    judge(arena);
    report::log_summary(arena);
    arena.finish();
}

/// Flips each CPU but the first in turn, and flips it back, so the machine ends as it began.
fn cycle_cpus(arena: &Arena) {
    arena.go.wait_for_completion();
    for cpu in cpu::present().skip(1).cycle() {
        if arena.is_stopping() {
            return;
        }
        let was_online = cpu.is_online();
        let flipped = cpu.set_online(!was_online);
        fsleep(HOTPLUG_PAUSE);
        if flipped && cpu.set_online(was_online) {
            arena.hotplugs.increment();
        }
    }
}

/// The checks that need everything to have stopped.
fn judge(arena: &Arena) {
    for (index, target) in arena.targets.iter().enumerate() {
        // The holders' own counts must add up to the one that they shared.
        let lost = arena
            .acquisitions_of(index)
            .abs_diff(target.data.entries.get());
        target.violations.add(lost, Relaxed);
    }
    if arena.violations() != 0 {
        arena.fail(Failure::Exclusion);
    }
    if let Some(target) = arena.targets.iter().find(|target| !target.lock.is_free()) {
        if arena.failure().is_none() {
            target.lock.dump();
        }
        arena.fail(Failure::LeftLocked);
    }
    let mut tallies = arena.seats.iter().map(|seat| &seat.tally);
    let idle = tallies.any(|tally| tally.took_part.get() > tally.acquisitions[MAIN].get());
    if idle || arena.acquisitions_of(MAIN) == 0 {
        arena.fail(Failure::NoProgress);
    }
}
