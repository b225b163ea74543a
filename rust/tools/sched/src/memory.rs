// SPDX-License-Identifier: GPL-2.0

//! Accesses to shared memory, as values that can be inspected before they happen.

use cna_lock::shared::{Bits, Shared};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, AtomicU8, Ordering::SeqCst};

/// Gives a value a cache line to itself, so that a run does not depend on the allocator.
#[derive(Default)]
#[repr(align(64))]
pub struct OwnLine<T>(pub T);

/// The identity of a cache line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CacheLine(usize);

impl CacheLine {
    /// The line that holds the first byte of `object`.
    pub fn of<T>(object: *const T) -> Self {
        Self(object.addr() / align_of::<OwnLine<()>>())
    }
}

/// What an access does. Each returns the value that it found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Reads.
    Load,
    /// Writes.
    Store(u64),
    /// Reads and writes in one step.
    Swap(u64),
    /// Sets bits.
    FetchOr(u64),
    /// Writes `new` if it finds `expected`.
    CompareExchange {
        /// The value to be replaced.
        expected: u64,
        /// Its replacement.
        new: u64,
    },
}

impl Operation {
    /// What the operation writes when it finds `old`.
    pub fn written_over(self, old: u64) -> Option<u64> {
        match self {
            Self::Load => None,
            Self::Store(new) | Self::Swap(new) => Some(new),
            Self::FetchOr(bits) => Some(old | bits),
            Self::CompareExchange { expected, new } => (old == expected).then_some(new),
        }
    }
}

/// One access that a context is about to make.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    /// Where.
    pub address: *mut u8,
    /// The width: 1, 2, 4 or 8.
    pub bytes: usize,
    /// What.
    pub operation: Operation,
}

impl Access {
    /// The line that it touches.
    pub fn line(self) -> CacheLine {
        CacheLine::of(self.address)
    }

    /// Carries the access out, and returns the value found.
    ///
    /// # Safety
    ///
    /// The place must be an aligned part of a live [`Shared`], and what is written must suit it.
    pub(crate) unsafe fn perform(self) -> u64 {
        macro_rules! perform_as {
            ($atomic:ty) => {{
                // SAFETY: The caller vouches for the place, and a `Shared` is only used atomically.
                let cell = unsafe { <$atomic>::from_ptr(self.address.cast()) };
                let mut old = cell.load(SeqCst);
                while let Some(new) = self.operation.written_over(old.into()) {
                    match cell.compare_exchange(old, new as _, SeqCst, SeqCst) {
                        Ok(_) => break,
                        Err(found) => old = found,
                    }
                }
                old.into()
            }};
        }
        match self.bytes {
            1 => perform_as!(AtomicU8),
            2 => perform_as!(AtomicU16),
            4 => perform_as!(AtomicU32),
            _ => perform_as!(AtomicU64),
        }
    }
}

/// Reads a field from outside the machine, without taking a step.
pub fn peek<T: Bits>(field: &Shared<T>) -> T {
    // SAFETY: The place is all of `field`, so the bits read are those of a `T`.
    unsafe { T::from_bits(whole(field, Operation::Load).perform()) }
}

/// Zeroes a field from outside the machine.
pub(crate) fn clear<T: Bits>(field: &Shared<T>) {
    // SAFETY: The place is all of `field`, and zero is a value of every `Bits` type.
    unsafe { whole(field, Operation::Store(0)).perform() };
}

fn whole<T: Bits>(field: &Shared<T>, operation: Operation) -> Access {
    Access {
        address: field.as_ptr().cast(),
        bytes: size_of::<T>(),
        operation,
    }
}
