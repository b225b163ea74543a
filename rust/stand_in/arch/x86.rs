// SPDX-License-Identifier: GPL-2.0

//! x86-64. Every update is a locked instruction and so a full barrier, as Rust's `SeqCst` is.

use super::{barrier, instruction, Order, Update};
use crate::bindings::*;
use core::arch::asm;
use core::sync::atomic::{self as rust, Ordering::SeqCst};

pub(crate) use super::{barrier as after_acquiring_load, barrier as smp_wmb};

instruction! {
    pub fn cpu_relax = "pause";
    pub(crate) fn smp_mb = "lock add dword ptr [rsp - 4], 0";
}

#[inline(always)]
fn between_barriers<T>(update: impl FnOnce() -> T) -> T {
    barrier();
    let got = update();
    barrier();
    got
}

macro_rules! updates {
    ($($word:ty: $atomic:ident),*) => {$(
        impl Update for $word {
            #[inline(always)]
            unsafe fn swap(at: *mut Self, new: Self, _order: Order) -> Self {
                // SAFETY: The caller vouches for `at`.
                let at = unsafe { rust::$atomic::from_ptr(at) };
                between_barriers(|| at.swap(new, SeqCst))
            }

            #[inline(always)]
            unsafe fn cas(at: *mut Self, old: Self, new: Self, _order: Order) -> Self {
                // SAFETY: As in `swap`.
                let at = unsafe { rust::$atomic::from_ptr(at) };
                let (Ok(got) | Err(got)) =
                    between_barriers(|| at.compare_exchange(old, new, SeqCst, SeqCst));
                got
            }

            #[inline(always)]
            unsafe fn fetch_or(at: *mut Self, bits: Self, _order: Order) -> Self {
                // SAFETY: As in `swap`.
                let at = unsafe { rust::$atomic::from_ptr(at) };
                between_barriers(|| at.fetch_or(bits, SeqCst))
            }
        }
    )*};
}
updates!(u8: AtomicU8, u16: AtomicU16, u32: AtomicU32, u64: AtomicU64);

// Per-CPU variables. From Linux 6.2 to 6.14, the first three are fields of one.
extern "C" {
    #[cfg_attr(CNA_PCPU_HOT, link_name = "pcpu_hot")]
    static current_task: u8;
    #[cfg_attr(CNA_PCPU_HOT, link_name = "pcpu_hot")]
    static cpu_number: u8;
    #[cfg_attr(CNA_PCPU_HOT, link_name = "pcpu_hot")]
    static __preempt_count: u8;
    static this_cpu_off: u8;
}

/// Loads this CPU's `$variable`. With `readonly`, it is not reused across a barrier.
macro_rules! per_cpu {
    ($register:literal, $variable:ident + $offset:expr, $memory:ident) => {{
        let value;
        // SAFETY: There is such a variable, as wide as the register.
        unsafe {
            asm!(
                concat!("mov %gs:{1}+{2}, ", $register),
                out(reg) value,
                sym $variable,
                const $offset,
                options(att_syntax, pure, $memory, nostack, preserves_flags),
            );
        }
        value
    }};
}

#[inline(always)]
pub(crate) fn current() -> *mut u8 {
    per_cpu!("{0:r}", current_task + CNA_HOT_CURRENT, nomem)
}

#[inline(always)]
pub(crate) fn this_cpu_offset() -> usize {
    per_cpu!("{0:r}", this_cpu_off + 0, readonly)
}

#[inline(always)]
pub(crate) fn this_cpu() -> u32 {
    per_cpu!("{0:e}", cpu_number + CNA_HOT_CPU, readonly)
}

#[inline(always)]
pub(crate) fn cycles() -> u64 {
    // SAFETY: Every x86-64 CPU has the counter.
    unsafe { core::arch::x86_64::_rdtsc() }
}

#[inline(always)]
pub(crate) fn irqs_disabled() -> bool {
    // A paravirtualised kernel may keep the flag elsewhere.
    if cfg!(CONFIG_PARAVIRT_XXL) {
        // SAFETY: No preconditions.
        return unsafe { cna_irqs_disabled() };
    }
    let flags: usize;
    // SAFETY: This leaves the stack as it was.
    unsafe { asm!("pushfq; pop {}", out(reg) flags, options(readonly, preserves_flags)) };
    flags & CNA_INTERRUPT_FLAG == 0
}

#[inline(always)]
pub(crate) fn prefetchw(at: *const u8) {
    // SAFETY: A prefetch cannot fault.
    unsafe { asm!("prefetchw [{}]", in(reg) at, options(readonly, nostack, preserves_flags)) };
}

#[inline(always)]
pub(crate) fn preempt_count() -> u32 {
    per_cpu!("{0:e}", __preempt_count + CNA_HOT_PREEMPT_COUNT, readonly)
}

#[inline(always)]
pub(crate) fn preempt_count_increment() {
    // SAFETY: There is such a variable, and one instruction cannot be preempted.
    unsafe {
        asm!(
            "incl %gs:{}+{}",
            sym __preempt_count,
            const CNA_HOT_PREEMPT_COUNT,
            options(att_syntax, nostack),
        );
    }
}

/// Returns whether to reschedule. The variable's top bit is clear when the scheduler asks for that.
#[inline(always)]
pub(crate) fn preempt_count_decrement() -> bool {
    // SAFETY: As in `preempt_count_increment`.
    unsafe {
        asm!(
            ".if {bytes} == 8; decq %gs:{count}+{offset}; .else; decl %gs:{count}+{offset}; .endif",
            "je {}",
            label { return true },
            bytes = const CNA_PREEMPT_COUNT_BYTES,
            count = sym __preempt_count,
            offset = const CNA_HOT_PREEMPT_COUNT,
            options(att_syntax, nostack),
        );
    }
    false
}
