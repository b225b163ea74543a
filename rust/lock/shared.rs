// SPDX-License-Identifier: GPL-2.0

//! Shared memory: typed fields that can be reached only through the platform.

use super::orderings::{Order, Site};
use super::platform::Platform;
use super::tracked::Tracked;
use super::word::Word;
use core::{cell::UnsafeCell, marker::PhantomData, mem::size_of, ptr};

/// A type that is stored as an integer of its own size.
///
/// # Safety
///
/// The type must have the size and alignment of `u8`, `u16`, `u32` or `u64`, and its bytes must be
/// those of [`Self::to_bits`].
pub unsafe trait Bits: Copy {
    /// The value as an integer.
    fn to_bits(self) -> u64;

    /// The inverse of [`Self::to_bits`].
    ///
    /// # Safety
    ///
    /// If `Self` is 64 bits wide, `bits` must be zero or come from [`Self::to_bits`].
    unsafe fn from_bits(bits: u64) -> Self;
}

macro_rules! bits_integer {
    ($int:ty) => {
        // SAFETY: It is such an integer.
        unsafe impl Bits for $int {
            #[inline(always)]
            fn to_bits(self) -> u64 {
                self.into()
            }

            #[inline(always)]
            unsafe fn from_bits(bits: u64) -> Self {
                bits as Self
            }
        }
    };
}
bits_integer!(u8);
bits_integer!(u16);
bits_integer!(u32);
bits_integer!(u64);

macro_rules! bits_newtype {
    ($name:ident, $int:ty) => {
        // SAFETY: The type is a transparent wrapper of such an integer.
        unsafe impl super::shared::Bits for $name {
            #[inline(always)]
            fn to_bits(self) -> u64 {
                self.0.into()
            }

            #[inline(always)]
            unsafe fn from_bits(bits: u64) -> Self {
                Self(bits as $int)
            }
        }
    };
}
pub(super) use bits_newtype;

const _: () = assert!(size_of::<usize>() == 8, "CNA needs a 64-bit machine");

// SAFETY: An optional reference is laid out as its address, with null for `None`.
unsafe impl<N> Bits for Option<&'static N> {
    #[inline(always)]
    fn to_bits(self) -> u64 {
        self.map_or(ptr::null(), ptr::from_ref).expose_provenance() as u64
    }

    #[inline(always)]
    unsafe fn from_bits(bits: u64) -> Self {
        // SAFETY: By the caller's promise, `bits` is null or the address of a `&'static N`.
        unsafe { ptr::with_exposed_provenance::<N>(bits as usize).as_ref() }
    }
}

/// A field that several CPUs access.
#[repr(transparent)]
pub struct Shared<T>(UnsafeCell<T>);

// SAFETY: The field is accessed only through `Platform`, whose accesses are atomic.
unsafe impl<T: Send> Sync for Shared<T> {}

impl<T> Shared<T> {
    /// A field holding `value`.
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// The field's address.
    #[inline(always)]
    pub const fn as_ptr(&self) -> *mut T {
        self.0.get()
    }
}

impl Shared<Word> {
    /// The `INDEX`th `T` of the word, counting from its least significant end.
    #[inline(always)]
    pub(super) fn part<T: Bits + Into<u16>, const INDEX: usize>(&self) -> &Shared<T> {
        let last = const { size_of::<Word>() / size_of::<T>() - 1 };
        const { assert!(INDEX < size_of::<Word>() / size_of::<T>()) };
        let index = if cfg!(target_endian = "little") {
            INDEX
        } else {
            last - INDEX
        };
        // SAFETY: `T` is `u8` or `u16`, so any bits are valid, and the part is aligned and within
        // the word. The kernel's memory model, unlike Rust's, lets atomics of mixed sizes overlap.
        unsafe { &*self.as_ptr().cast::<Shared<T>>().add(index) }
    }
}

/// The place and width of one access.
///
/// # Invariants
///
/// `address` is aligned to `bytes`, which is 1, 2, 4 or 8, and lies within a [`Shared`] that
/// outlives `'a`.
pub struct Location<'a, P: Platform> {
    address: Tracked<P, *mut u8>,
    bytes: usize,
    field: PhantomData<&'a ()>,
}

impl<P: Platform> Copy for Location<'_, P> {}

impl<P: Platform> Clone for Location<'_, P> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Location<'_, P> {
    /// Where to access; valid for atomic reads and writes of [`Self::bytes`] bytes.
    #[inline(always)]
    #[track_caller]
    pub fn address(self) -> *mut u8 {
        self.address.into_parts().0
    }

    /// The width of the access.
    #[inline(always)]
    pub fn bytes(self) -> usize {
        self.bytes
    }

    /// The loads that the address depends on.
    #[inline(always)]
    #[track_caller]
    pub fn origin(self) -> P::Origin {
        self.address.into_parts().1
    }
}

/// A shared field, reached through an address that may itself have been loaded.
pub type Field<'a, P, T> = Tracked<P, &'a Shared<T>>;

/// Accesses that order anything name their [`Site`]; `get` and `set` are always relaxed.
impl<'a, P: Platform, T: Bits> Field<'a, P, T> {
    #[inline(always)]
    fn location(self) -> Location<'a, P> {
        // INVARIANT: Every `Bits` type is laid out as an integer.
        Location {
            address: self.address(),
            bytes: size_of::<T>(),
            field: PhantomData,
        }
    }

    /// Types a value that the platform read from this field.
    #[inline(always)]
    fn typed(bits: Tracked<P, u64>) -> Tracked<P, T> {
        // SAFETY: Only `T`s are stored in the field, and `Platform` invents no 64-bit values.
        unsafe { Tracked::from_bits(bits) }
    }

    /// A relaxed load.
    #[inline(always)]
    #[track_caller]
    pub fn get(self) -> Tracked<P, T> {
        Self::typed(P::load(self.location(), Order::Relaxed))
    }

    /// A relaxed store.
    #[inline(always)]
    #[track_caller]
    pub fn set(self, value: impl Into<Tracked<P, T>>) {
        P::store(self.location(), Self::raw(value), Order::Relaxed);
    }

    /// A load.
    #[inline(always)]
    #[track_caller]
    pub fn load(self, site: Site) -> Tracked<P, T> {
        Self::typed(P::load(self.location(), P::order(site)))
    }

    /// A store.
    #[inline(always)]
    #[track_caller]
    pub fn store(self, value: impl Into<Tracked<P, T>>, site: Site) {
        P::store(self.location(), Self::raw(value), P::order(site));
    }

    /// Stores `value` and returns what it replaced.
    #[inline(always)]
    #[track_caller]
    pub fn swap(self, value: impl Into<Tracked<P, T>>, site: Site) -> Tracked<P, T> {
        Self::typed(P::swap(self.location(), Self::raw(value), P::order(site)))
    }

    /// Stores `new` if the field holds `expected`; else returns what it holds.
    #[inline(always)]
    #[track_caller]
    pub fn compare_exchange(
        self,
        expected: impl Into<Tracked<P, T>>,
        new: impl Into<Tracked<P, T>>,
        site: Site,
    ) -> Result<(), Tracked<P, T>> {
        let (expected, new) = (Self::raw(expected), Self::raw(new));
        let outcome = P::compare_exchange(self.location(), expected, new, P::order(site));
        let found = outcome.map(Result::err).branch();
        found.map_or(Ok(()), |found| Err(Self::typed(found)))
    }

    /// Waits until the value satisfies `done`, and returns it.
    #[inline(always)]
    #[track_caller]
    pub fn wait_until(self, done: impl Fn(T) -> bool, site: Site) -> Tracked<P, T> {
        let done = |bits: u64| done(Self::typed(bits.into()).into_private());
        Self::typed(P::wait_until(self.location(), P::order(site), done))
    }

    #[inline(always)]
    fn raw(value: impl Into<Tracked<P, T>>) -> Tracked<P, u64> {
        value.into().into_bits()
    }
}

impl<P: Platform> Field<'_, P, Word> {
    /// Sets `bits` and returns the old value.
    #[inline(always)]
    #[track_caller]
    pub fn fetch_or(self, bits: Word, site: Site) -> Tracked<P, Word> {
        Self::typed(P::fetch_or(self.location(), bits.to_bits(), P::order(site)))
    }

    /// Sets the one bit of `bit`, and returns whether it was set before.
    #[inline(always)]
    #[track_caller]
    pub fn test_and_set(self, bit: Word, site: Site) -> Tracked<P, bool> {
        P::test_and_set(self.location(), bit.0.trailing_zeros(), P::order(site))
    }

    /// Stores `new` if the word holds `expected`, and then returns what it replaced.
    #[inline(always)]
    #[track_caller]
    pub fn swap_if(
        self,
        expected: Tracked<P, Word>,
        new: Tracked<P, Word>,
        site: Site,
    ) -> Option<Tracked<P, Word>> {
        let (expected, new) = (Self::raw(expected), Self::raw(new));
        let replaced = P::swap_if(self.location(), expected, new, P::order(site)).branch()?;
        Some(Self::typed(replaced))
    }
}

impl<P: Platform, N> Field<'_, P, Option<&'static N>> {
    /// Waits until the link points somewhere.
    #[inline(always)]
    #[track_caller]
    pub fn wait_for_link(self, site: Site) -> Tracked<P, &'static N> {
        // The compiler drops the outer loop: the wait has already tested the link.
        loop {
            if let Some(node) = self.wait_until(|link| link.is_some(), site).branch() {
                return node;
            }
        }
    }
}
