// SPDX-License-Identifier: GPL-2.0

//! A worker's timers: they run the timekeeper and the watchdog, and interrupt the worker to take other locks.
//!
//! An interrupt needs a nested node only if its own lock has a queue. So all CPUs' timers fire
//! together, each takes its lock in a burst, and the bursts of the contexts overlap.

use super::arena::{Arena, Context};
use super::{subject::Approach, timekeeper::TICK};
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

/// Defines a timer that calls `$tick` with the arena and its worker's seat, which gives the period.
macro_rules! timer {
    ($name:ident, $mode:ty, $tick:ident) => {
        #[pin_data]
        struct $name {
            #[pin]
            timer: HrTimer<Self>,
            arena: Arc<Arena>,
            seat: usize,
        }

        impl $name {
            fn new(arena: &Arc<Arena>, seat: usize) -> Result<Arc<Self>> {
                let arena = arena.clone();
                Arc::pin_init(pin_init!(Self { timer <- HrTimer::new(), arena, seat }), GFP_KERNEL)
            }
        }

        impl HrTimerCallback for $name {
            type Pointer<'a> = Arc<Self>;

            fn run(
                this: ArcBorrow<'_, Self>,
                mut context: HrTimerCallbackContext<'_, Self>,
            ) -> HrTimerRestart {
                let began = Instant::<Monotonic>::now();
                let period = $tick(&this.arena, this.seat);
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

fn watchdog_tick(arena: &Arena, _seat: usize) -> Delta {
    arena.time.tick(arena);
    arena.watchdog.tick(arena).min(TICK)
}

fn softirq_tick(arena: &Arena, seat: usize) -> Delta {
    burst(arena, seat, Context::Softirq, SOFTIRQ_BURST);
    SOFTIRQ_PERIOD
}

fn hardirq_tick(arena: &Arena, seat: usize) -> Delta {
    let half = if arena.settings.is_on(Key::Hardirq) {
        HARDIRQ_BURST / 2
    } else {
        0
    };
    burst(arena, seat, Context::Hardirq, half);
    if seat == 0 && arena.settings.is_on(Key::Nmi) {
        raise_nmis(arena);
    }
    burst(arena, seat, Context::Hardirq, half);
    HARDIRQ_PERIOD
}

fn burst(arena: &Arena, seat: usize, context: Context, acquisitions: u32) {
    let visitor = arena.visitor(seat, context.target());
    for _ in 0..acquisitions {
        visitor.visit(Approach::Wait, || {});
    }
}

/// With interrupts off here, no CPU can go offline between the test and the NMI.
fn raise_nmis(arena: &Arena) {
    for seat in arena.seats.iter().filter(|seat| seat.cpu.is_online()) {
        // One at a time, or the handler could not tell that a second NMI was ours.
        if !seat.nmi_due.xchg(true, Full) {
            nmi::send(seat.cpu);
        }
    }
}

impl nmi::NmiHandler for Arena {
    fn handle_nmi(&self) -> bool {
        let due = |index: &usize| {
            let seat = &self.seats[*index];
            seat.cpu.id() == cpu::current() && seat.nmi_due.load(Acquire)
        };
        let Some(seat) = (0..self.seats.len()).find(due) else {
            return false;
        };
        burst(self, seat, Context::Nmi, NMI_BURST);
        self.seats[seat].nmi_due.store(false, Release);
        true
    }
}

/// Waits for the last NMIs, which need the handler to claim them. The timers must have stopped.
pub(super) fn drain_nmis(arena: &Arena) {
    for seat in &arena.seats {
        while seat.cpu.is_online() && seat.nmi_due.load(Acquire) {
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
    pub(super) fn new(arena: &Arc<Arena>, seat: usize) -> Result<Self> {
        Ok(Self {
            watchdog: WatchdogTimer::new(arena, seat)?,
            softirq: SoftirqTimer::new(arena, seat)?,
            hardirq: HardirqTimer::new(arena, seat)?,
        })
    }

    /// Starts on this CPU those that the run needs. Dropping the result cancels them.
    pub(super) fn start(&self) -> impl Sized {
        let Arena {
            settings, epoch, ..
        } = &*self.watchdog.arena;
        let hardirq = settings.is_on(Key::Hardirq) || settings.is_on(Key::Nmi);
        (
            settings
                .is_on(Key::Softirq)
                .then(|| self.softirq.clone().start(*epoch)),
            hardirq.then(|| self.hardirq.clone().start(*epoch)),
            self.watchdog.clone().start(*epoch),
        )
    }
}
