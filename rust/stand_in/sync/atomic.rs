// SPDX-License-Identifier: GPL-2.0

//! Atomics with the kernel's orderings, over the instructions in `arch/`.

use crate::arch::{self, barrier, Update};
use core::sync::atomic::{self as rust, Ordering};
use core::{cell::UnsafeCell, mem::transmute_copy};

pub use crate::arch::Order::{self, *};

/// An unsigned integer that the machine can load, store and update atomically.
pub trait Word: Update + Copy + Eq {
    unsafe fn load_acquire(at: *mut Self) -> Self;
    unsafe fn store_release(at: *mut Self, value: Self);
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
}

macro_rules! words {
    ($($word:ty: $atomic:ident),*) => {$(
        impl Word for $word {
            #[inline(always)]
            unsafe fn load_acquire(at: *mut Self) -> Self {
                // On Power, Rust would use a branch and `isync` where the kernel has `lwsync`.
                let order = if cfg!(CONFIG_PPC64) { Ordering::Relaxed } else { Ordering::Acquire };
                // SAFETY: The caller promises an aligned and valid address.
                let value = unsafe { rust::$atomic::from_ptr(at) }.load(order);
                arch::after_acquiring_load();
                value
            }

            #[inline(always)]
            unsafe fn store_release(at: *mut Self, value: Self) {
                barrier();
                // SAFETY: As above.
                unsafe { rust::$atomic::from_ptr(at) }.store(value, Ordering::Release);
            }

            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }

            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }
        }
    )*};
}
words!(u8: AtomicU8, u16: AtomicU16, u32: AtomicU32, u64: AtomicU64);

/// `Self::Word` must have this type's size and alignment.
pub unsafe trait AtomicType: Copy {
    type Word: Word;
}

macro_rules! atomic_types {
    ($($word:ty: $($type:ty),*;)*) => {$($(
        // SAFETY: These have one size and alignment, on a 64-bit machine.
        unsafe impl AtomicType for $type {
            type Word = $word;
        }
    )*)*};
}
atomic_types! {
    u8: i8, u8, bool;
    u16: i16, u16;
    u32: i32, u32;
    u64: i64, u64, usize, *const core::ffi::c_void;
}

#[repr(transparent)]
pub struct Atomic<T>(UnsafeCell<T>);

pub type AtomicFlag = Atomic<bool>;

// SAFETY: Every access is atomic.
unsafe impl<T: AtomicType> Sync for Atomic<T> {}

impl<T: AtomicType> Atomic<T> {
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    #[inline(always)]
    pub unsafe fn from_ptr<'a>(at: *mut T) -> &'a Self {
        // SAFETY: The caller promises an aligned address that is valid for `'a`.
        unsafe { &*at.cast() }
    }

    #[inline(always)]
    pub fn load(&self, order: Order) -> T {
        // SAFETY: The word is valid, and holds a `T`.
        unsafe {
            transmute_copy(&match order {
                Relaxed => self.word().read_volatile(),
                _ => Word::load_acquire(self.word()),
            })
        }
    }

    #[inline(always)]
    pub fn store(&self, value: T, order: Order) {
        // SAFETY: The word is valid.
        unsafe {
            match order {
                Relaxed => self.word().write_volatile(bits(value)),
                _ => Word::store_release(self.word(), bits(value)),
            }
        }
    }

    #[inline(always)]
    pub fn xchg(&self, new: T, order: Order) -> T {
        // SAFETY: The word is valid, and holds a `T`.
        unsafe { transmute_copy(&Update::swap(self.word(), bits(new), order)) }
    }

    #[inline(always)]
    pub fn cmpxchg(&self, old: T, new: T, order: Order) -> Result<T, T> {
        // SAFETY: The word is valid, and holds a `T`.
        let found: T =
            unsafe { transmute_copy(&Update::cas(self.word(), bits(old), bits(new), order)) };
        if bits(found) == bits(old) {
            Ok(old)
        } else {
            Err(found)
        }
    }

    #[inline(always)]
    fn word(&self) -> *mut T::Word {
        self.0.get().cast()
    }
}

/// No lock path adds, so a loop will do. The bound on `T` keeps `bool` out.
impl<T: AtomicType + core::ops::Add> Atomic<T> {
    pub fn add(&self, amount: T, order: Order) {
        self.fetch_add(amount, order);
    }

    pub fn fetch_add(&self, amount: T, order: Order) -> T {
        self.update(|old| old.plus(bits(amount)), order)
    }

    pub fn fetch_sub(&self, amount: T, order: Order) -> T {
        self.update(|old| old.minus(bits(amount)), order)
    }

    fn update(&self, change: impl Fn(T::Word) -> T::Word, order: Order) -> T {
        loop {
            let old = self.load(Relaxed);
            // SAFETY: `T` is an integer, so any word is one.
            let new = unsafe { transmute_copy(&change(bits(old))) };
            if self.cmpxchg(old, new, order).is_ok() {
                return old;
            }
        }
    }
}

#[inline(always)]
fn bits<T: AtomicType>(value: T) -> T::Word {
    // SAFETY: The two have one size, and any bytes make a word.
    unsafe { transmute_copy(&value) }
}

/// The functions on `atomic_t` that the module takes from `bindings`.
pub(crate) mod c_interface {
    use crate::arch::{Order::*, Update};
    use crate::ffi::c_void;

    macro_rules! functions {
        ($($order:ident: $cmpxchg:ident $fetch_or:ident;)*) => {$(
            #[inline(always)]
            pub unsafe fn $cmpxchg(at: *mut c_void, old: i32, new: i32) -> i32 {
                // SAFETY: The caller promises an `atomic_t`.
                unsafe { u32::cas(at.cast(), old as u32, new as u32, $order) as i32 }
            }

            #[inline(always)]
            pub unsafe fn $fetch_or(bits: i32, at: *mut c_void) -> i32 {
                // SAFETY: As above.
                unsafe { u32::fetch_or(at.cast(), bits as u32, $order) as i32 }
            }
        )*};
    }
    functions! {
        Relaxed: atomic_cmpxchg_relaxed atomic_fetch_or_relaxed;
        Acquire: atomic_cmpxchg_acquire atomic_fetch_or_acquire;
        Release: atomic_cmpxchg_release atomic_fetch_or_release;
        Full: atomic_cmpxchg atomic_fetch_or;
    }
}
