// SPDX-License-Identifier: GPL-2.0

//! What the kernel's headers have as inline assembly. Code from GCC cannot be inlined into Rust.
//!
//! Each architecture has the same functions. Its atomics and barriers are the instructions that
//! the kernel's own would execute, and that the litmus tests assume.

#[cfg_attr(CONFIG_ARM64, path = "arm64.rs")]
#[cfg_attr(CONFIG_PPC64, path = "powerpc.rs")]
#[cfg_attr(CONFIG_X86_64, path = "x86.rs")]
mod machine;

pub use machine::cpu_relax;
pub(crate) use machine::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Relaxed,
    Acquire,
    Release,
    Full,
}

/// Each returns what it read. `at` must be aligned, and valid for atomic accesses.
pub trait Update {
    unsafe fn swap(at: *mut Self, new: Self, order: Order) -> Self;
    unsafe fn cas(at: *mut Self, old: Self, new: Self, order: Order) -> Self;
    unsafe fn fetch_or(at: *mut Self, bits: Self, order: Order) -> Self;

    /// One round of `smp_cond_load_relaxed()`, which has just read `seen`.
    #[inline(always)]
    unsafe fn await_change(_at: *mut Self, _seen: Self)
    where
        Self: Sized,
    {
        cpu_relax();
    }
}

/// Keeps the compiler from moving an access across it.
#[inline(always)]
pub(crate) fn barrier() {
    // SAFETY: There is no instruction.
    unsafe { core::arch::asm!("", options(nostack, preserves_flags)) };
}

/// Defines a function that is one harmless instruction, and a compiler barrier.
macro_rules! instruction {
    ($($visibility:vis fn $name:ident = $text:literal;)*) => {$(
        #[inline(always)]
        $visibility fn $name() {
            // SAFETY: The instruction changes neither memory nor a register.
            unsafe { core::arch::asm!($text, options(nostack)) };
        }
    )*};
}
use instruction;

/// The field of the current task at `offset`, which `helpers.h` has worked out.
#[inline(always)]
pub(crate) fn task_field<T>(offset: usize) -> *mut T {
    current().wrapping_add(offset).cast()
}
