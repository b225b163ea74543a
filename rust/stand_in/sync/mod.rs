// SPDX-License-Identifier: GPL-2.0

//! Reference counts, completions and barriers.

pub mod atomic;
pub mod lock;

pub use crate::global_lock;
pub use lock::LockClassKey;

use crate::{alloc::Flags, bindings, from_closure, prelude::*, types::Opaque};
use atomic::{Atomic, Full, Relaxed};
use core::ops::{CoerceUnsized, Deref};
use core::{marker::Unsize, ptr::NonNull};

pub mod barrier {
    use crate::arch;
    pub use Kind::*;

    pub enum Kind {
        Write,
        Full,
    }

    #[inline(always)]
    pub fn smp_mb(kind: Kind) {
        match kind {
            Write => arch::smp_wmb(),
            Full => arch::smp_mb(),
        }
    }
}

struct Counted<T: ?Sized> {
    references: Atomic<usize>,
    value: T,
}

/// # Invariants
///
/// The field came from a [`KBox`], and one of its references is ours.
pub struct Arc<T: ?Sized>(NonNull<Counted<T>>);

pub type ArcBorrow<'a, T> = &'a T;

// SAFETY: Any holder can read the `T`, and the last one drops it.
unsafe impl<T: Send + Sync + ?Sized> Send for Arc<T> {}
// SAFETY: As above.
unsafe impl<T: Send + Sync + ?Sized> Sync for Arc<T> {}

impl<T: Unsize<U> + ?Sized, U: ?Sized> CoerceUnsized<Arc<U>> for Arc<T> {}

impl<T> Arc<T> {
    pub fn new(value: T, flags: Flags) -> Result<Self> {
        Self::pin_init(value, flags)
    }

    pub fn pin_init(value: impl PinInit<T>, _flags: Flags) -> Result<Self> {
        Ok(Self(KBox::in_place(Counted::new(value))?.into_raw()))
    }
}

impl<T> Counted<T> {
    fn new(value: impl PinInit<T>) -> impl PinInit<Self> {
        pin_init!(Self { references: Atomic::new(1), value <- value })
    }
}

impl<T: ?Sized> Arc<T> {
    pub fn as_ptr(this: &Self) -> *const T {
        &raw const **this
    }

    fn counted(&self) -> &Counted<T> {
        // SAFETY: By the invariant.
        unsafe { self.0.as_ref() }
    }
}

impl<T: ?Sized> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.counted().value
    }
}

impl<T: ?Sized> Clone for Arc<T> {
    fn clone(&self) -> Self {
        self.counted().references.add(1, Relaxed);
        Self(self.0)
    }
}

impl<T: ?Sized> Drop for Arc<T> {
    fn drop(&mut self) {
        if self.counted().references.fetch_sub(1, Full) == 1 {
            // SAFETY: That was the last reference.
            drop(unsafe { KBox::from_raw(self.0) });
        }
    }
}

#[repr(transparent)]
pub struct Completion(Opaque<bindings::completion>);

// SAFETY: A completion has a lock of its own.
unsafe impl Send for Completion {}
// SAFETY: As above.
unsafe impl Sync for Completion {}

impl Completion {
    pub fn new() -> impl PinInit<Self> {
        // SAFETY: The helper initialises the whole object, which then stays put.
        unsafe { from_closure(|slot: *mut Self| bindings::cna_completion_init(slot.cast())) }
    }

    pub fn complete_all(&self) {
        // SAFETY: `new` initialised it.
        unsafe { bindings::complete_all(self.0.get()) };
    }

    pub fn wait_for_completion(&self) {
        // SAFETY: `new` initialised it.
        unsafe { bindings::wait_for_completion(self.0.get()) };
    }
}
