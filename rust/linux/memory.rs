// SPDX-License-Identifier: GPL-2.0

//! The lock's accesses, as the kernel's atomics and barriers.
//!
//! Widths and orders are constants by the time they get here, so each `match` leaves one arm.
//! Relaxed loads and stores are `READ_ONCE()` and `WRITE_ONCE()`: those of [`Atomic`] are assembly
//! on powerpc, where each then needs an addition to form its address.

use super::glue;
use crate::lock::{orderings::Order, shared::Location, Platform};
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Full, Relaxed, Release};
use kernel::{bindings, sync::barrier};

/// Evaluates `$body` with `$atomic` bound to the location, `$int` to its type, and `$widen` to a
/// function that zero-extends it.
macro_rules! at_width {
    ($at:ident, |$atomic:ident: $int:ident, $widen:ident| $body:expr) => {
        match $at.bytes() {
            1 => at_width!(@ $at, $atomic, $int, $widen, i8, u8, $body),
            2 => at_width!(@ $at, $atomic, $int, $widen, i16, u16, $body),
            4 => at_width!(@ $at, $atomic, $int, $widen, i32, u32, $body),
            _ => at_width!(@ $at, $atomic, $int, $widen, i64, u64, $body),
        }
    };
    (@ $at:ident, $atomic:ident, $int:ident, $widen:ident, $signed:ty, $unsigned:ty, $body:expr) => {{
        type $int = $signed;
        let $widen = |value: $int| u64::from(value as $unsigned);
        // SAFETY: A `Location` is aligned and valid for atomic accesses of its width.
        let $atomic = unsafe { Atomic::<$int>::from_ptr($at.address().cast()) };
        $body
    }};
}

#[inline(always)]
pub(super) fn load<P: Platform>(at: Location<'_, P>, order: Order) -> u64 {
    match order {
        // SAFETY: A `Location` is aligned and valid for atomic accesses of its width.
        Order::Relaxed => unsafe { glue::cna_read_once(at.address().cast(), at.bytes()) },
        _ => at_width!(at, |atomic: Int, widen| widen(atomic.load(Acquire))),
    }
}

#[inline(always)]
pub(super) fn store<P: Platform>(at: Location<'_, P>, value: u64, order: Order) {
    match order {
        // SAFETY: As in `load`.
        Order::Relaxed => unsafe { glue::cna_write_once(at.address().cast(), at.bytes(), value) },
        _ => at_width!(at, |atomic: Int, _widen| atomic
            .store(value as Int, Release)),
    }
}

#[inline(always)]
pub(super) fn swap<P: Platform>(at: Location<'_, P>, value: u64, order: Order) -> u64 {
    at_width!(at, |atomic: Int, widen| widen(match order {
        Order::Relaxed => atomic.xchg(value as Int, Relaxed),
        Order::Acquire => atomic.xchg(value as Int, Acquire),
        Order::Release => atomic.xchg(value as Int, Release),
        Order::Wmb | Order::Full => atomic.xchg(value as Int, Full),
    }))
}

#[inline(always)]
pub(super) fn compare_exchange<P: Platform>(
    at: Location<'_, P>,
    old: u64,
    new: u64,
    order: Order,
) -> Result<(), u64> {
    at_width!(at, |atomic: Int, widen| {
        let (old, new) = (old as Int, new as Int);
        let outcome = match order {
            Order::Relaxed => atomic.cmpxchg(old, new, Relaxed),
            Order::Acquire => atomic.cmpxchg(old, new, Acquire),
            Order::Release => atomic.cmpxchg(old, new, Release),
            Order::Wmb | Order::Full => atomic.cmpxchg(old, new, Full),
        };
        outcome.map(drop).map_err(widen)
    })
}

/// [`Atomic::cmpxchg`] is `try_cmpxchg()`, which on success returns the caller's own value.
#[inline(always)]
pub(super) fn swap_if<P: Platform>(
    at: Location<'_, P>,
    old: u64,
    new: u64,
    order: Order,
) -> Option<u64> {
    let (old, new, word) = (old as i32, new as i32, at.address().cast());
    // SAFETY: The lock calls this on its 32-bit word alone, which is laid out as an `atomic_t`.
    let found = unsafe {
        match order {
            Order::Relaxed => bindings::atomic_cmpxchg_relaxed(word, old, new),
            Order::Acquire => bindings::atomic_cmpxchg_acquire(word, old, new),
            Order::Release => bindings::atomic_cmpxchg_release(word, old, new),
            Order::Wmb | Order::Full => bindings::atomic_cmpxchg(word, old, new),
        }
    };
    // A compiler that knew the two to be equal would use `old`, and lose the dependency.
    // SAFETY: No preconditions.
    let is_equal = unsafe { glue::cna_opaque(found) } == old;
    is_equal.then_some(u64::from(found as u32))
}

/// `Atomic` has no `fetch_or` yet.
#[inline(always)]
pub(super) fn fetch_or<P: Platform>(at: Location<'_, P>, bits: u64, order: Order) -> u64 {
    let (bits, word) = (bits as i32, at.address().cast());
    // SAFETY: The lock calls this on its 32-bit word alone, which is laid out as an `atomic_t`.
    let old = unsafe {
        match order {
            Order::Relaxed => bindings::atomic_fetch_or_relaxed(bits, word),
            Order::Acquire => bindings::atomic_fetch_or_acquire(bits, word),
            Order::Release => bindings::atomic_fetch_or_release(bits, word),
            Order::Wmb | Order::Full => bindings::atomic_fetch_or(bits, word),
        }
    };
    u64::from(old as u32)
}

/// Sets a bit of the lock word, fully ordered, and returns whether it was set.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) fn test_and_set<P: Platform>(at: Location<'_, P>, bit: u32) -> bool {
    // With the bit's number in a register the instruction is several times slower.
    const BIT: u32 = crate::lock::word::Word::PENDING.0.trailing_zeros();
    if bit != BIT {
        return fetch_or(at, 1 << bit, Order::Full) >> bit & 1 != 0;
    }
    let was_set: u8;
    // SAFETY: The lock calls this on its 32-bit word alone, and the access is atomic.
    unsafe {
        core::arch::asm!(
            "lock bts dword ptr [{word}], {bit}",
            "setc {was_set}",
            word = in(reg) at.address(),
            bit = const BIT,
            was_set = out(reg_byte) was_set,
            options(nostack),
        );
    }
    was_set != 0
}

#[inline(always)]
pub(super) fn fence(order: Order) {
    match order {
        // SAFETY: A compiler barrier has no preconditions.
        Order::Relaxed => unsafe { glue::cna_barrier() },
        Order::Wmb => barrier::smp_mb(barrier::Write),
        _ => barrier::smp_mb(barrier::Full),
    }
}

/// `smp_cond_load_relaxed()` or `smp_cond_load_acquire()`.
#[inline(always)]
pub(super) fn cond_load<P: Platform, F: Fn(u64) -> bool>(
    at: Location<'_, P>,
    order: Order,
    done: F,
) -> u64 {
    /// # Safety
    ///
    /// `done` must point to an `F`.
    #[inline(always)]
    unsafe extern "C" fn call<F: Fn(u64) -> bool>(done: *const c_void, value: u64) -> bool {
        // SAFETY: By the caller's promise.
        unsafe { (*done.cast::<F>())(value) }
    }

    let (address, acquire) = (at.address().cast(), order != Order::Relaxed);
    let context = (&raw const done).cast();
    // SAFETY: A `Location` is valid for loads of its width, and `context` outlives the call.
    unsafe { glue::cna_cond_load(address, at.bytes(), acquire, Some(call::<F>), context) }
}
