// SPDX-License-Identifier: GPL-2.0

//! Timers on the monotonic clock, each inside an [`Arc`].

use super::{Delta, Instant, Monotonic};
use crate::sync::{Arc, ArcBorrow};
use crate::{bindings, from_closure, prelude::*, types::Opaque};
use core::marker::PhantomData;

pub struct Mode<Clock, const BITS: u32>(PhantomData<Clock>);

impl<const BITS: u32> Mode<Monotonic, BITS> {
    pub const BITS: u32 = BITS;
}

pub type AbsolutePinnedHardMode<Clock> = Mode<Clock, { bindings::HRTIMER_MODE_ABS_PINNED_HARD }>;
pub type AbsolutePinnedSoftMode<Clock> = Mode<Clock, { bindings::HRTIMER_MODE_ABS_PINNED_SOFT }>;

pub enum HrTimerRestart {
    NoRestart = bindings::HRTIMER_NORESTART as isize,
    Restart = bindings::HRTIMER_RESTART as isize,
}

/// There must be an `HrTimer<Self>` at `OFFSET`.
pub unsafe trait HasHrTimer {
    const MODE: u32;
    const OFFSET: usize;
}

#[macro_export]
macro_rules! impl_has_hr_timer {
    (impl HasHrTimer<Self> for $type:ty { mode: $mode:ty, field: self.$field:ident $(,)? }) => {
        // SAFETY: The closure compiles only if the field is such a timer.
        unsafe impl $crate::time::hrtimer::HasHrTimer for $type {
            const MODE: u32 = <$mode>::BITS;
            const OFFSET: usize = {
                let _: fn(&Self) -> &$crate::time::hrtimer::HrTimer<Self> = |this| &this.$field;
                ::core::mem::offset_of!(Self, $field)
            };
        }
    };
}

pub trait HrTimerCallback: Sized {
    type Pointer<'a>;

    fn run(this: ArcBorrow<'_, Self>, context: HrTimerCallbackContext<'_, Self>) -> HrTimerRestart;
}

#[repr(transparent)]
pub struct HrTimer<T>(Opaque<bindings::hrtimer>, PhantomData<fn(T)>);

// SAFETY: The kernel locks a timer's base.
unsafe impl<T> Send for HrTimer<T> {}
// SAFETY: As above.
unsafe impl<T> Sync for HrTimer<T> {}

impl<T: HasHrTimer + HrTimerCallback> HrTimer<T> {
    pub fn new() -> impl PinInit<Self> {
        // SAFETY: The helper initialises the whole object, which then stays put.
        unsafe {
            from_closure(|slot: *mut Self| {
                bindings::cna_hrtimer_setup(slot.cast(), Some(Self::expired), T::MODE);
            })
        }
    }

    unsafe extern "C" fn expired(timer: *mut bindings::hrtimer) -> bindings::hrtimer_restart {
        // SAFETY: Only `start` starts a timer, and its handle keeps the `T` around it alive.
        let (this, timer) = unsafe { (&*timer.byte_sub(T::OFFSET).cast(), &*timer.cast()) };
        T::run(this, HrTimerCallbackContext(timer)) as bindings::hrtimer_restart
    }
}

pub struct HrTimerCallbackContext<'a, T>(&'a HrTimer<T>);

impl<T> HrTimerCallbackContext<'_, T> {
    pub fn forward(&mut self, after: Instant<Monotonic>, interval: Delta) -> u64 {
        let Self(timer) = self;
        // SAFETY: A timer's callback may move its expiry.
        unsafe { bindings::hrtimer_forward(timer.0.get(), after.0, interval.0) }
    }
}

pub trait HrTimerPointer {
    type TimerHandle;

    fn start(self, expiry: Instant<Monotonic>) -> Self::TimerHandle;
}

impl<T: HasHrTimer + Send + Sync> HrTimerPointer for Arc<T> {
    type TimerHandle = Handle<T>;

    fn start(self, expiry: Instant<Monotonic>) -> Handle<T> {
        let handle = Handle(self);
        // SAFETY: The timer is initialised, and the handle cancels it before letting go of it.
        unsafe { bindings::hrtimer_start_range_ns(handle.timer(), expiry.0, 0, T::MODE) };
        handle
    }
}

/// Cancels the timer when dropped.
pub struct Handle<T: HasHrTimer>(Arc<T>);

impl<T: HasHrTimer> Handle<T> {
    fn timer(&self) -> *mut bindings::hrtimer {
        let timer = Arc::as_ptr(&self.0).wrapping_byte_add(T::OFFSET);
        timer.cast_mut().cast()
    }
}

impl<T: HasHrTimer> Drop for Handle<T> {
    fn drop(&mut self) {
        // SAFETY: The timer is initialised.
        unsafe { bindings::hrtimer_cancel(self.timer()) };
    }
}
