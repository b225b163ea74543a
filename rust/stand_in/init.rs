// SPDX-License-Identifier: GPL-2.0

//! Initialisation in place: the part of the `pin_init` crate that the module uses.

use crate::bindings;

/// Something that can make a `T` where it is to stay. A `T` itself is one.
pub unsafe trait PinInit<T> {
    /// `slot` must be valid for writes, and its value must not move afterwards.
    unsafe fn init_at(self, slot: *mut T);
}

// SAFETY: This writes a whole `T`.
unsafe impl<T> PinInit<T> for T {
    unsafe fn init_at(self, slot: *mut T) {
        // SAFETY: By the caller's promise.
        unsafe { slot.write(self) }
    }
}

/// `fill` must leave a valid `T` in the slot that it is given.
pub unsafe fn from_closure<T>(fill: impl FnOnce(*mut T)) -> impl PinInit<T> {
    struct Closure<F, T>(F, core::marker::PhantomData<T>);

    // SAFETY: By the promise of `from_closure`'s caller.
    unsafe impl<T, F: FnOnce(*mut T)> PinInit<T> for Closure<F, T> {
        unsafe fn init_at(self, slot: *mut T) {
            self.0(slot);
        }
    }

    Closure(fill, core::marker::PhantomData)
}

#[macro_export]
macro_rules! pin_init {
    ($type:ident { $($fields:tt)* }) => {{
        let fill = move |slot: *mut $type| {
            $crate::pin_init!(@ slot, $type, [], $($fields)*,);
        };
        // SAFETY: The closure writes every field.
        unsafe { $crate::from_closure(fill) }
    }};
    (@ $slot:ident, $type:ident, [$($done:ident)*], $(,)?) => {
        // This compiles only if each field was named once.
        let _ = |$type { $($done: _),* }: &$type| ();
    };
    (@ $slot:ident, $type:ident, [$($done:ident)*], $field:ident <- $init:expr, $($rest:tt)*) => {
        let init = $init;
        // SAFETY: The slot is valid for writes and stays put, so the same holds for its field.
        unsafe { $crate::PinInit::init_at(init, &raw mut (*$slot).$field) };
        $crate::pin_init!(@ $slot, $type, [$($done)* $field], $($rest)*);
    };
    (@ $slot:ident, $type:ident, [$($done:ident)*], $field:ident: $value:expr, $($rest:tt)*) => {
        let value = $value;
        // SAFETY: The slot is valid for writes.
        unsafe { (&raw mut (*$slot).$field).write(value) };
        $crate::pin_init!(@ $slot, $type, [$($done)* $field], $($rest)*);
    };
    (@ $slot:ident, $type:ident, $done:tt, $field:ident, $($rest:tt)*) => {
        $crate::pin_init!(@ $slot, $type, $done, $field: $field, $($rest)*);
    };
}

pub unsafe trait Zeroable {}

// SAFETY: An array is nothing but its elements.
unsafe impl<T: Zeroable, const LENGTH: usize> Zeroable for [T; LENGTH] {}
// SAFETY: It holds numbers, raw pointers and optional functions.
unsafe impl Zeroable for bindings::file_operations {}

#[macro_export]
macro_rules! derive_zeroable {
    ($(#[$_a:meta])* $_v:vis struct $name:ident {
        $($(#[$_b:meta])* $_w:vis $_field:ident: $type:ty),* $(,)?
    }) => {
        // SAFETY: Every field can be zero.
        unsafe impl $crate::Zeroable for $name where $($type: $crate::Zeroable),* {}
    };
}

pub const fn zeroed<T: Zeroable>() -> T {
    // SAFETY: Zero bytes are a valid `T`.
    unsafe { core::mem::zeroed() }
}

pub fn init_zeroed<T: Zeroable>() -> impl PinInit<T> {
    // SAFETY: The slot is valid for writes, and zero bytes are a valid `T`.
    unsafe { from_closure(|slot: *mut T| slot.write_bytes(0, 1)) }
}
