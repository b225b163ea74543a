// SPDX-License-Identifier: GPL-2.0

//! 64-bit little-endian Power, which means POWER8 or later.
//!
//! On all of these the kernel patches the `isync` of an acquiring update into `lwsync`, so that is
//! used outright. Register 13 points to the PACA, which holds this CPU's state.

use super::{instruction, task_field, Order, Update};
use crate::bindings::*;
use core::arch::asm;

pub(crate) use smp_wmb as after_acquiring_load;

instruction! {
    pub(crate) fn smp_mb = "sync";
    pub(crate) fn smp_wmb = "lwsync";
}

/// Drops the thread's priority for a moment. From Power10 on, the loader makes this `pause_short`.
#[inline(always)]
pub fn cpu_relax() {
    // SAFETY: These instructions are hints.
    unsafe {
        asm!(
            "661: or 1, 1, 1; or 2, 2, 2; 662:",
            ".pushsection __ftr_alt_97, \"a\"; .balign 4; 663: .long 0x7c40003c; 664: .popsection",
            // A `struct fixup_entry`.
            ".pushsection __ftr_fixup, \"a\"; .balign 8",
            "665: .quad {feature}, 0, 661b - 665b, 662b - 665b, 663b - 665b, 664b - 665b",
            ".popsection",
            feature = const CNA_POWER10_FEATURE,
            options(nostack),
        );
    }
}

/// Runs `update` between the barriers of `order`. If it needs to find `expected` and does not, it
/// has stored nothing, and gets no barrier afterwards.
#[inline(always)]
fn ordered<T: Copy + Eq>(order: Order, expected: Option<T>, update: impl FnOnce() -> T) -> T {
    match order {
        Order::Release => smp_wmb(),
        Order::Full => smp_mb(),
        Order::Relaxed | Order::Acquire => {}
    }
    let got = update();
    match order {
        _ if got != expected.unwrap_or(got) => {}
        Order::Acquire => smp_wmb(),
        Order::Full => smp_mb(),
        Order::Relaxed | Order::Release => {}
    }
    got
}

/// `$s` is the instructions' letter for the width, and `$compare` compares two `$wide`.
#[rustfmt::skip]
macro_rules! updates {
    ($($word:ty: $s:literal, $wide:ty, $compare:literal;)*) => {$(
        impl Update for $word {
            #[inline(always)]
            unsafe fn swap(at: *mut Self, new: Self, order: Order) -> Self {
                // SAFETY: This accesses only `at`, for which the caller vouches.
                ordered(order, None, || unsafe {
                    let got;
                    asm!(
                        concat!("2: l", $s, "arx {got}, 0, {at}"),
                        concat!("st", $s, "cx. {new}, 0, {at}"),
                        "bne- 2b",
                        at = in(reg) at, new = in(reg) new, got = out(reg) got, out("cr0") _,
                        options(nostack),
                    );
                    got
                })
            }

            #[inline(always)]
            unsafe fn cas(at: *mut Self, old: Self, new: Self, order: Order) -> Self {
                // SAFETY: As in `swap`.
                ordered(order, Some(old), || unsafe {
                    let got;
                    asm!(
                        concat!("2: l", $s, "arx {got}, 0, {at}"),
                        concat!($compare, " {got}, {old}"),
                        "bne- 3f",
                        concat!("st", $s, "cx. {new}, 0, {at}"),
                        "bne- 2b",
                        "3:",
                        at = in(reg) at, old = in(reg) <$wide>::from(old), new = in(reg) new,
                        got = out(reg) got, out("cr0") _, options(nostack),
                    );
                    got
                })
            }

            #[inline(always)]
            unsafe fn fetch_or(at: *mut Self, bits: Self, order: Order) -> Self {
                // SAFETY: As in `swap`.
                ordered(order, None, || unsafe {
                    let got;
                    asm!(
                        concat!("2: l", $s, "arx {got}, 0, {at}"),
                        "or {new}, {got}, {bits}",
                        concat!("st", $s, "cx. {new}, 0, {at}"),
                        "bne- 2b",
                        at = in(reg) at, bits = in(reg) bits, got = out(reg) got,
                        new = out(reg) _, out("cr0") _, options(nostack),
                    );
                    got
                })
            }
        }
    )*};
}
updates! {
    u8: "b", u32, "cmpw";
    u16: "h", u32, "cmpw";
    u32: "w", u32, "cmpw";
    u64: "d", u64, "cmpd";
}

/// Loads the PACA's field at `$offset`. With `readonly`, it is not reused across a barrier.
macro_rules! paca {
    ($load:literal, $offset:ident, $memory:ident) => {{
        let value;
        // SAFETY: The PACA has such a field.
        unsafe {
            asm!(
                concat!($load, " {}, {}(13)"),
                out(reg) value,
                const $offset,
                options(pure, $memory, nostack),
            );
        }
        value
    }};
}

#[inline(always)]
pub(crate) fn current() -> *mut u8 {
    paca!("ld", CNA_PACA_CURRENT, nomem)
}

#[inline(always)]
pub(crate) fn this_cpu_offset() -> usize {
    paca!("ld", CNA_PACA_CPU_OFFSET, readonly)
}

#[inline(always)]
pub(crate) fn this_cpu() -> u32 {
    paca!("lhz", CNA_PACA_CPU, readonly)
}

#[inline(always)]
pub(crate) fn cycles() -> u64 {
    let time;
    // SAFETY: Reading the time base changes nothing.
    unsafe { asm!("mfspr {}, 268", out(reg) time, options(nomem, nostack)) };
    time
}

#[inline(always)]
pub(crate) fn irqs_disabled() -> bool {
    let mask: u32 = paca!("lbz", CNA_PACA_IRQ_MASK, readonly);
    mask & IRQS_DISABLED != 0
}

#[inline(always)]
pub(crate) fn prefetchw(at: *const u8) {
    // SAFETY: A prefetch cannot fault.
    unsafe { asm!("dcbtst 0, {}", in(reg) at, options(readonly, nostack)) };
}

#[inline(always)]
pub(crate) fn preempt_count() -> u32 {
    // SAFETY: The task has such a field.
    unsafe { task_field::<u32>(CNA_TASK_PREEMPT_COUNT).read_volatile() }
}

#[inline(always)]
fn add_to_preempt_count(amount: i32) -> u32 {
    let count = preempt_count().wrapping_add_signed(amount);
    // SAFETY: An interrupt leaves the count as it found it.
    unsafe { task_field::<u32>(CNA_TASK_PREEMPT_COUNT).write_volatile(count) };
    count
}

#[inline(always)]
pub(crate) fn preempt_count_increment() {
    add_to_preempt_count(1);
}

/// Returns whether to reschedule.
#[inline(always)]
pub(crate) fn preempt_count_decrement() -> bool {
    // SAFETY: The task has such a field.
    let flags = || unsafe { task_field::<usize>(CNA_TASK_FLAGS).read_volatile() };
    add_to_preempt_count(-1) == 0 && flags() & CNA_NEED_RESCHED != 0
}

/// Counts a spinlock that this CPU has taken or is releasing, for the kernel's MMIO accessors.
#[inline(always)]
pub(crate) fn add_to_mmiowb_nesting<const AMOUNT: i16>() {
    // SAFETY: An interrupt leaves the count as it found it, and preemption is off.
    unsafe {
        asm!(
            "lhz {count}, {at}(13); addi {count}, {count}, {amount}; sth {count}, {at}(13)",
            count = out(reg_nonzero) _,
            at = const CNA_PACA_MMIOWB_NESTING,
            amount = const AMOUNT,
            options(nostack),
        );
    }
}

/// Whether a lock's holder has written to a device, which a release would not order.
#[inline(always)]
pub(crate) fn mmiowb_is_pending() -> bool {
    let pending: u32 = paca!("lhz", CNA_PACA_MMIOWB_PENDING, readonly);
    pending != 0
}

/// Orders those writes before the unlock.
#[inline(always)]
pub(crate) fn mmiowb() {
    // SAFETY: The PACA has such a field, and preemption is off.
    unsafe {
        asm!("sth {}, {}(13); sync", in(reg) 0, const CNA_PACA_MMIOWB_PENDING, options(nostack))
    };
}
