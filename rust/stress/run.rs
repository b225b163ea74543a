// SPDX-License-Identifier: GPL-2.0

//! The life of one run: start the workers, keep time, stop them, and check the totals.

use super::{context::MAIN, plan::RunPlan, state::RunState, status::Failure};
use super::{hotplug, interrupts, placement, report, threads::WorkerThreads};
use crate::linux::{counters::StressCounters, kthread::Kthread, nmi};
use crate::settings::Key;
use kernel::sync::atomic::Relaxed;
use kernel::time::delay::fsleep;
use kernel::{fmt, prelude::*, sync::Arc};

/// A run, under way or finished. Dropping it stops it.
pub(crate) struct Run {
    state: Arc<RunState>,
    supervisor: Option<Kthread>,
}

/// The thread that leads a run, and owns everything that has to stop before the verdict.
struct Supervisor {
    state: Arc<RunState>,
    workers: WorkerThreads,
    hotplug: Option<Kthread>,
    nmi: Option<nmi::Registration<RunState>>,
}

impl Run {
    /// Starts a run. No other may be under way.
    pub(crate) fn start(plan: RunPlan) -> Result<Self> {
        placement::log(&plan.listed_cpus, &plan.cpus);
        // Whatever can fail comes first: a thread that was never started just goes away.
        let state = RunState::new(plan)?;
        let supervisor = Supervisor::new(&state)?;
        #[cfg(CNA_FAULTS)]
        super::faults::plant(&state.settings, &state.status)?;
        let supervisor = Kthread::new(c"cna_supervisor", None, move || supervisor.run())?;

        StressCounters::reset();
        supervisor.make_urgent();
        supervisor.start();
        // From here the supervisor is running, so there will be a verdict.
        state.started.wait_for_completion();
        let supervisor = Some(supervisor);
        Ok(Self { state, supervisor })
    }

    /// Ends the run, and waits for its verdict.
    pub(crate) fn stop(&mut self) {
        self.state.status.stop();
        self.supervisor = None;
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.state.status.is_finished()
    }

    pub(crate) fn report(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        report::write_json(&self.state, f)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Supervisor {
    fn new(state: &Arc<RunState>) -> Result<Self> {
        let workers = WorkerThreads::new(state)?;
        let hotplug = state.settings.is_on(Key::Hotplug).then(|| {
            let state = state.clone();
            Kthread::new(c"cna_hotplug", None, move || hotplug::cycle_cpus(&state))
        });
        let wants_nmi = state.settings.is_on(Key::Nmi);
        let nmi = wants_nmi.then(|| nmi::Registration::new(state.clone()));
        Ok(Self {
            state: state.clone(),
            workers,
            hotplug: hotplug.transpose()?,
            nmi: nmi.transpose()?,
        })
    }

    fn run(mut self) {
        let state = &*self.state;
        self.hotplug.iter().for_each(Kthread::start);
        self.workers.start();
        state.time.begin();
        state.started.complete_all();

        while !state.status.is_stopping() {
            let period = state.time.time_left(&state.settings);
            fsleep(period);
            state.tick();
            self.workers.supervise(period);
        }
        self.workers.join();
        drop(self.hotplug);
        state.time.end(&state.settings);
        interrupts::drain_nmis(state);
        drop(self.nmi);

        check_totals(state);
        report::log_summary(state);
        state.status.finish();
    }
}

/// The checks that need everything to have stopped.
fn check_totals(state: &RunState) {
    let status = &state.status;
    for (index, lock) in state.locks.iter().enumerate() {
        // The holders' own counts must add up to the one that they shared.
        let lost = state
            .acquisitions_of(index)
            .abs_diff(lock.data.entries.get());
        lock.violations.add(lost, Relaxed);
    }
    if state.violations() != 0 {
        status.fail(Failure::Exclusion);
    }
    if let Some(lock) = state.locks.iter().find(|lock| !lock.inner.is_free()) {
        if status.failure().is_none() {
            lock.inner.dump();
        }
        status.fail(Failure::LeftLocked);
    }
    let mut all_counts = state.workers.iter().map(|worker| &worker.counts);
    let idle = all_counts.any(|counts| counts.took_part.get() > counts.acquisitions[MAIN].get());
    if idle || state.acquisitions_of(MAIN) == 0 {
        status.fail(Failure::NoProgress);
    }
}
