// SPDX-License-Identifier: GPL-2.0

//! A worker's timers. One keeps time and watches for trouble; the others take locks in interrupts.
//!
//! An interrupt needs a nested node only if its own lock has a queue. So all CPUs' timers fire
//! together, each takes its lock in a burst, and the bursts of the contexts overlap.

use super::watchdog::Watched;
use super::{any_lock::Approach, context::Context, state::RunState, timekeeper::TICK};
use crate::linux::{cpu, nmi};
use crate::settings::Key;
use kernel::sync::atomic::{Acquire, Full, Release};
use kernel::sync::{Arc, ArcBorrow};
use kernel::time::hrtimer::{
    AbsolutePinnedHardMode, AbsolutePinnedSoftMode, HrTimer, HrTimerCallback,
    HrTimerCallbackContext, HrTimerPointer, HrTimerRestart,
};
use kernel::time::{delay::fsleep, Delta, Instant, Monotonic};
use kernel::{impl_has_hr_timer, prelude::*};

const SOFTIRQ_PERIOD: Delta = Delta::from_micros(2000);
/// Drifts across the softirq's period, to catch it at every stage.
const HARDIRQ_PERIOD: Delta = Delta::from_micros(2050);
const SOFTIRQ_BURST: u32 = 32;
const HARDIRQ_BURST: u32 = 8;
const NMI_BURST: u32 = 4;
/// On a slow machine, a timer rests this many times as long as it ran, or tasks would starve.
const REST_FACTOR: i64 = 8;

/// Defines a timer that calls `$tick` with the run and its worker's index. That gives the period.
macro_rules! timer {
    ($name:ident, $mode:ty, $tick:ident) => {
        #[pin_data]
        struct $name {
            #[pin]
            timer: HrTimer<Self>,
            state: Arc<RunState>,
            worker: usize,
        }

        impl $name {
            fn new(state: &Arc<RunState>, worker: usize) -> Result<Arc<Self>> {
                let state = state.clone();
                Arc::pin_init(pin_init!(Self { timer <- HrTimer::new(), state, worker }), GFP_KERNEL)
            }
        }

        impl HrTimerCallback for $name {
            type Pointer<'a> = Arc<Self>;

            fn run(
                this: ArcBorrow<'_, Self>,
                mut context: HrTimerCallbackContext<'_, Self>,
            ) -> HrTimerRestart {
                let began = Instant::<Monotonic>::now();
                let period = $tick(&this.state, this.worker);
                context.forward(began + began.elapsed() * REST_FACTOR, period);
                HrTimerRestart::Restart
            }
        }

        impl_has_hr_timer! {
            impl HasHrTimer<Self> for $name { mode: $mode, field: self.timer }
        }
    };
}

timer!(
    WatchdogTimer,
    AbsolutePinnedHardMode<Monotonic>,
    watchdog_tick
);
timer!(
    SoftirqTimer,
    AbsolutePinnedSoftMode<Monotonic>,
    softirq_tick
);
timer!(
    HardirqTimer,
    AbsolutePinnedHardMode<Monotonic>,
    hardirq_tick
);

fn watchdog_tick(state: &RunState, worker: usize) -> Delta {
    state.tick();
    let period = state.watchdog.period().min(TICK);
    state.workers[worker].sample(period);
    let watched = Watched {
        workers: &state.workers,
        locks: &state.locks,
        status: &state.status,
    };
    state.watchdog.tick(state.time.age_ns(), &watched);
    period
}

fn softirq_tick(state: &RunState, worker: usize) -> Delta {
    burst(state, worker, Context::Softirq, SOFTIRQ_BURST);
    SOFTIRQ_PERIOD
}

fn hardirq_tick(state: &RunState, worker: usize) -> Delta {
    let half = if state.settings.is_on(Key::Hardirq) {
        HARDIRQ_BURST / 2
    } else {
        0
    };
    burst(state, worker, Context::Hardirq, half);
    let first_online = || state.workers.iter().position(|other| other.cpu.is_online());
    if state.settings.is_on(Key::Nmi) && first_online() == Some(worker) {
        raise_nmis(state);
    }
    burst(state, worker, Context::Hardirq, half);
    HARDIRQ_PERIOD
}

fn burst(state: &RunState, worker: usize, context: Context, acquisitions: u32) {
    let user = state.user(worker, context.first_lock());
    for _ in 0..acquisitions {
        user.take(Approach::Wait, || {});
    }
}

/// With interrupts off here, no CPU can go offline between the test and the NMI.
fn raise_nmis(state: &RunState) {
    for worker in state.workers.iter().filter(|worker| worker.cpu.is_online()) {
        // One at a time, or the handler could not tell that a second NMI was ours.
        if !worker.nmi_due.xchg(true, Full) {
            nmi::send(worker.cpu);
        }
    }
}

impl nmi::NmiHandler for RunState {
    fn handle_nmi(&self) -> bool {
        let due = |index: &usize| {
            let worker = &self.workers[*index];
            worker.cpu.id() == cpu::current() && worker.nmi_due.load(Acquire)
        };
        let Some(worker) = (0..self.workers.len()).find(due) else {
            return false;
        };
        burst(self, worker, Context::Nmi, NMI_BURST);
        self.workers[worker].nmi_due.store(false, Release);
        true
    }
}

/// Waits for the last NMIs, which need the handler to claim them. The timers must have stopped.
pub(super) fn drain_nmis(state: &RunState) {
    for worker in &state.workers {
        while worker.cpu.is_online() && worker.nmi_due.load(Acquire) {
            fsleep(Delta::from_millis(1));
        }
    }
}

pub(super) struct Timers {
    watchdog: Arc<WatchdogTimer>,
    softirq: Arc<SoftirqTimer>,
    hardirq: Arc<HardirqTimer>,
}

impl Timers {
    pub(super) fn new(state: &Arc<RunState>, worker: usize) -> Result<Self> {
        Ok(Self {
            watchdog: WatchdogTimer::new(state, worker)?,
            softirq: SoftirqTimer::new(state, worker)?,
            hardirq: HardirqTimer::new(state, worker)?,
        })
    }

    /// Starts on this CPU those that the run needs. Dropping the result cancels them.
    pub(super) fn start(&self) -> impl Sized {
        let RunState { settings, time, .. } = &*self.watchdog.state;
        let hardirq = settings.is_on(Key::Hardirq) || settings.is_on(Key::Nmi);
        (
            settings
                .is_on(Key::Softirq)
                .then(|| self.softirq.clone().start(time.epoch)),
            hardirq.then(|| self.hardirq.clone().start(time.epoch)),
            self.watchdog.clone().start(time.epoch),
        )
    }
}
