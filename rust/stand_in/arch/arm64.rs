// SPDX-License-Identifier: GPL-2.0

//! arm64. Each update has an LSE and an LL/SC form, and the module loader chooses between them.

use super::{instruction, task_field, Order, Update};
use crate::bindings::*;
use core::arch::asm;

pub(crate) use super::barrier as after_acquiring_load;

instruction! {
    pub fn cpu_relax = "yield";
    pub(crate) fn smp_mb = "dmb ish";
    pub(crate) fn smp_wmb = "dmb ishst";
}

/// One instruction, which the loader replaces if every CPU has the operand `capability`.
#[rustfmt::skip]
macro_rules! alternative {
    ($without:literal, $with:literal) => {
        concat!(
            "661: ", $without, "\n",
            ".pushsection .altinstr_replacement, \"a\"; .balign 4; 662: ", $with, "; .popsection\n",
            // A `struct alt_instr`.
            ".pushsection .altinstructions, \"a\"\n",
            ".word 661b - .; .word 662b - .; .hword {capability}; .byte 4, 4; .popsection"
        )
    };
}

#[inline(always)]
fn has_lse() -> bool {
    // SAFETY: This either jumps to the label or does nothing.
    unsafe {
        asm!(
            alternative!("b {}", "nop"),
            label { return false },
            capability = const ARM64_HAS_LSE_ATOMICS,
            options(nomem, nostack, preserves_flags),
        );
    }
    true
}

/// Expands `$then` with the suffixes for `$order`: LSE's, the exclusive load's and the exclusive
/// store's, and the fence that follows the store.
macro_rules! ordered {
    ($order:ident, $then:ident) => {
        match $order {
            Order::Relaxed => $then!("", "", "", ""),
            Order::Acquire => $then!("a", "a", "", ""),
            Order::Release => $then!("l", "", "l", ""),
            Order::Full => $then!("al", "", "l", "dmb ish"),
        }
    };
}

/// `$s` is the instructions' suffix for the width, `$r` the registers' prefix, and `$extend` what
/// a comparison needs to ignore the rest of a register.
#[rustfmt::skip]
macro_rules! updates {
    ($($word:ty: $s:literal, $r:literal, $extend:literal;)*) => {$(
        impl Update for $word {
            #[inline(always)]
            unsafe fn swap(at: *mut Self, new: Self, order: Order) -> Self {
                let got;
                macro_rules! swap {
                    ($lse:literal, $a:literal, $l:literal, $fence:literal) => {
                        if has_lse() {
                            asm!(
                                ".arch_extension lse",
                                concat!("swp", $lse, $s, " {new:", $r, "}, {got:", $r, "}, [{at}]"),
                                at = in(reg) at, new = in(reg) new, got = lateout(reg) got,
                                options(nostack, preserves_flags),
                            )
                        } else {
                            asm!(
                                "prfm pstl1strm, [{at}]",
                                concat!("2: ld", $a, "xr", $s, " {got:", $r, "}, [{at}]"),
                                concat!("st", $l, "xr", $s, " {lost:w}, {new:", $r, "}, [{at}]"),
                                "cbnz {lost:w}, 2b",
                                $fence,
                                at = in(reg) at, new = in(reg) new, got = out(reg) got,
                                lost = out(reg) _, options(nostack, preserves_flags),
                            )
                        }
                    };
                }
                // SAFETY: This accesses only `at`, for which the caller vouches.
                unsafe { ordered!(order, swap) };
                got
            }

            #[inline(always)]
            unsafe fn cas(at: *mut Self, old: Self, new: Self, order: Order) -> Self {
                let got;
                macro_rules! cas {
                    ($lse:literal, $a:literal, $l:literal, $fence:literal) => {
                        if has_lse() {
                            asm!(
                                ".arch_extension lse",
                                concat!("cas", $lse, $s, " {got:", $r, "}, {new:", $r, "}, [{at}]"),
                                at = in(reg) at, new = in(reg) new, got = inout(reg) old => got,
                                options(nostack, preserves_flags),
                            )
                        } else {
                            asm!(
                                "prfm pstl1strm, [{at}]",
                                concat!("2: ld", $a, "xr", $s, " {got:", $r, "}, [{at}]"),
                                concat!("cmp {got:", $r, "}, {old:", $r, "}", $extend),
                                "b.ne 3f",
                                concat!("st", $l, "xr", $s, " {lost:w}, {new:", $r, "}, [{at}]"),
                                "cbnz {lost:w}, 2b",
                                $fence,
                                "3:",
                                at = in(reg) at, old = in(reg) old, new = in(reg) new,
                                got = out(reg) got, lost = out(reg) _, options(nostack),
                            )
                        }
                    };
                }
                // SAFETY: As in `swap`.
                unsafe { ordered!(order, cas) };
                got
            }

            #[inline(always)]
            unsafe fn fetch_or(at: *mut Self, bits: Self, order: Order) -> Self {
                let got;
                macro_rules! fetch_or {
                    ($lse:literal, $a:literal, $l:literal, $fence:literal) => {
                        if has_lse() {
                            asm!(
                                ".arch_extension lse",
                                concat!("ldset", $lse, $s, " {bits:", $r, "}, {got:", $r, "}, [{at}]"),
                                at = in(reg) at, bits = in(reg) bits, got = lateout(reg) got,
                                options(nostack, preserves_flags),
                            )
                        } else {
                            asm!(
                                "prfm pstl1strm, [{at}]",
                                concat!("2: ld", $a, "xr", $s, " {got:", $r, "}, [{at}]"),
                                "orr {new:x}, {got:x}, {bits:x}",
                                concat!("st", $l, "xr", $s, " {lost:w}, {new:", $r, "}, [{at}]"),
                                "cbnz {lost:w}, 2b",
                                $fence,
                                at = in(reg) at, bits = in(reg) bits, got = out(reg) got,
                                new = out(reg) _, lost = out(reg) _,
                                options(nostack, preserves_flags),
                            )
                        }
                    };
                }
                // SAFETY: As in `swap`.
                unsafe { ordered!(order, fetch_or) };
                got
            }

            /// The first `wfe` uses up any old event. The second sleeps until a store to the line
            /// clears the monitor that the exclusive load has set.
            #[inline(always)]
            unsafe fn await_change(at: *mut Self, seen: Self) {
                // SAFETY: As in `swap`.
                unsafe {
                    asm!(
                        "sevl",
                        "wfe",
                        concat!("ldxr", $s, " {got:", $r, "}, [{at}]"),
                        concat!("cmp {got:", $r, "}, {seen:", $r, "}", $extend),
                        "b.ne 2f",
                        "wfe",
                        "2:",
                        at = in(reg) at, seen = in(reg) seen, got = out(reg) _, options(nostack),
                    );
                }
            }
        }
    )*};
}
updates! {
    u8: "b", "w", ", uxtb";
    u16: "h", "w", ", uxth";
    u32: "", "w", "";
    u64: "", "x", "";
}

/// The value of an instruction that reads a system register.
macro_rules! read {
    ($text:expr, $($rest:tt)*) => {{
        let value;
        // SAFETY: The kernel may read these registers, and doing so changes nothing.
        unsafe { asm!($text, out(reg) value, $($rest)*, options(nostack, preserves_flags)) };
        value
    }};
}

#[inline(always)]
pub(crate) fn current() -> *mut u8 {
    read!("mrs {}, sp_el0", options(pure, nomem))
}

/// `readonly` keeps it from being reused across a barrier, and so across a change of CPU.
#[inline(always)]
pub(crate) fn this_cpu_offset() -> usize {
    read!(
        alternative!("mrs {0}, tpidr_el1", "mrs {0}, tpidr_el2"),
        capability = const ARM64_HAS_VIRT_HOST_EXTN,
        options(pure, readonly)
    )
}

#[inline(always)]
pub(crate) fn this_cpu() -> u32 {
    // SAFETY: The task has such a field.
    unsafe { *task_field(CNA_TASK_CPU) }
}

#[inline(always)]
pub(crate) fn cycles() -> u64 {
    read!("mrs {}, cntvct_el0", options(nomem))
}

#[inline(always)]
pub(crate) fn irqs_disabled() -> bool {
    if cfg!(CONFIG_ARM64_PSEUDO_NMI) {
        // SAFETY: No preconditions.
        return unsafe { cna_irqs_disabled() };
    }
    let masks: usize = read!("mrs {}, daif", options(readonly));
    masks & PSR_I_BIT as usize != 0
}

#[inline(always)]
pub(crate) fn prefetchw(at: *const u8) {
    // SAFETY: A prefetch cannot fault.
    unsafe {
        asm!("prfm pstl1keep, [{}]", in(reg) at, options(readonly, nostack, preserves_flags))
    };
}

#[inline(always)]
pub(crate) fn preempt_count() -> u32 {
    // SAFETY: The task has such a field.
    unsafe { task_field::<u32>(CNA_TASK_PREEMPT_COUNT).read_volatile() }
}

#[inline(always)]
pub(crate) fn preempt_count_increment() {
    // SAFETY: An interrupt leaves the count as it found it.
    unsafe {
        task_field::<u32>(CNA_TASK_PREEMPT_COUNT).write_volatile(preempt_count().wrapping_add(1))
    };
}

/// Returns whether to reschedule. The count is the lower half of a word whose upper half an
/// interrupt clears to ask for that, so the word is read again after the store.
#[inline(always)]
pub(crate) fn preempt_count_decrement() -> bool {
    let word = task_field::<u64>(CNA_TASK_PREEMPT_COUNT);
    // SAFETY: As in `preempt_count_increment`.
    unsafe {
        let lowered = word.read_volatile().wrapping_sub(1);
        word.cast::<u32>().write_volatile(lowered as u32);
        lowered == 0 || word.read_volatile() == 0
    }
}
