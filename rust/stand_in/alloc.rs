// SPDX-License-Identifier: GPL-2.0

//! A box and a vector, both from `kvmalloc()`.

use crate::{bindings, prelude::*};
use core::ops::{CoerceUnsized, Deref, DerefMut};
use core::{alloc::Layout, marker::Unsize, ptr::NonNull, slice};

/// Every allocation may sleep.
pub struct Flags;
pub const GFP_KERNEL: Flags = Flags;

fn allocate<T>(count: usize) -> Result<NonNull<T>> {
    let layout = Layout::array::<T>(count).map_err(|_| ENOMEM)?;
    // Only a power of two is sure to be aligned to its size.
    let bytes = layout.size().max(layout.align()).next_power_of_two();
    // SAFETY: No preconditions beyond being allowed to sleep.
    NonNull::new(unsafe { bindings::cna_allocate(bytes) }.cast()).ok_or(ENOMEM)
}

/// # Invariants
///
/// The field came from [`allocate`], and holds a `T` that the box owns.
pub struct KBox<T: ?Sized>(NonNull<T>);

// SAFETY: The box owns its `T`.
unsafe impl<T: Send + ?Sized> Send for KBox<T> {}
// SAFETY: As above.
unsafe impl<T: Sync + ?Sized> Sync for KBox<T> {}

impl<T: Unsize<U> + ?Sized, U: ?Sized> CoerceUnsized<KBox<U>> for KBox<T> {}

impl<T> KBox<T> {
    pub fn new(value: T, _flags: Flags) -> Result<Self> {
        Self::in_place(value)
    }

    pub fn init(init: impl PinInit<T>, _flags: Flags) -> Result<Self>
    where
        T: Unpin,
    {
        Self::in_place(init)
    }

    pub fn pin_init(init: impl PinInit<T>, _flags: Flags) -> Result<Pin<Self>> {
        // SAFETY: Moving the box does not move its contents.
        Self::in_place(init).map(|boxed| unsafe { Pin::new_unchecked(boxed) })
    }

    /// Unless they are `Unpin`, the contents must stay in the box.
    pub(crate) fn in_place(init: impl PinInit<T>) -> Result<Self> {
        let slot = allocate(1)?;
        // SAFETY: The slot is new, and the callers leave the value in it.
        unsafe { init.init_at(slot.as_ptr()) };
        Ok(Self(slot))
    }
}

impl<T: ?Sized> KBox<T> {
    pub(crate) fn into_raw(self) -> NonNull<T> {
        core::mem::ManuallyDrop::new(self).0
    }

    /// `raw` must be from [`Self::into_raw`], and not be used again.
    pub(crate) unsafe fn from_raw(raw: NonNull<T>) -> Self {
        Self(raw)
    }
}

impl<T: ?Sized> Deref for KBox<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the invariant.
        unsafe { self.0.as_ref() }
    }
}

impl<T: ?Sized> DerefMut for KBox<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the invariant.
        unsafe { self.0.as_mut() }
    }
}

impl<T: ?Sized> Drop for KBox<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant, the value and its memory are ours.
        unsafe {
            self.0.drop_in_place();
            bindings::kvfree(self.0.as_ptr().cast());
        }
    }
}

/// # Invariants
///
/// `start` has room for `capacity` elements, and came from [`allocate`] unless that is zero. The
/// vector owns the first `length`.
pub struct KVVec<T> {
    start: NonNull<T>,
    length: usize,
    capacity: usize,
}

pub type KVec<T> = KVVec<T>;

// SAFETY: The vector owns its elements.
unsafe impl<T: Send> Send for KVVec<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for KVVec<T> {}

impl<T> KVVec<T> {
    pub const fn new() -> Self {
        Self {
            start: NonNull::dangling(),
            length: 0,
            capacity: 0,
        }
    }

    pub fn push(&mut self, value: T, _flags: Flags) -> Result {
        if self.length == self.capacity {
            let capacity = (2 * self.capacity).max(1);
            let (start, length) = (allocate(capacity)?, core::mem::take(&mut self.length));
            // SAFETY: The new memory is larger, and the old vector no longer owns its elements.
            unsafe { self.start.copy_to_nonoverlapping(start, length) };
            *self = Self {
                start,
                length,
                capacity,
            };
        }
        // SAFETY: There is room for one more.
        unsafe { self.start.add(self.length).write(value) };
        self.length += 1;
        Ok(())
    }
}

impl<T> Deref for KVVec<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }
}

impl<T> DerefMut for KVVec<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

impl<'a, T> IntoIterator for &'a KVVec<T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T> Drop for KVVec<T> {
    fn drop(&mut self) {
        if self.capacity != 0 {
            // SAFETY: By the invariant, the elements and their memory are ours.
            unsafe {
                core::ptr::drop_in_place(&mut **self);
                bindings::kvfree(self.start.as_ptr().cast());
            }
        }
    }
}
