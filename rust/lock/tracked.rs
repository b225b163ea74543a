// SPDX-License-Identifier: GPL-2.0

//! Values that remember which loads they came from.
//!
//! The lock relies on address dependencies, as the C does, and a model checker has to know what a
//! thread still uses. So a loaded value is sealed, and every use of it reaches the platform. On a
//! real machine the origin is `()`, and all of this compiles away.
//!
//! Three rules keep the checker honest, and the algorithms cannot break them:
//!
//! - A dependency cannot be claimed. [`Tracked::map`] and [`Tracked::zip`] order nothing, since a
//!   closure may ignore its argument. Only the few operations that call the private `derive` do.
//! - A value cannot leak through a closure's captures, because each closure is `Fn`.
//! - A shared value cannot be unsealed unseen: the platform is told, and by whom.

use super::platform::{Origin, Platform};
use super::word::{Tail, Word};
use super::{node::NodeRef, shared::Bits};
use core::{mem::size_of, ptr};

/// A `T`, and the loads that it depends on.
pub struct Tracked<P: Platform, T> {
    value: T,
    origin: P::Origin,
}

impl<P: Platform, T: Copy> Copy for Tracked<P, T> {}

impl<P: Platform, T: Copy> Clone for Tracked<P, T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

/// A value that depends on no load.
impl<P: Platform, T> From<T> for Tracked<P, T> {
    #[inline(always)]
    fn from(value: T) -> Self {
        Self::new(value, P::Origin::NONE)
    }
}

impl<P: Platform, T> Tracked<P, T> {
    /// Seals a value. For platforms.
    #[inline(always)]
    pub fn new(value: T, origin: P::Origin) -> Self {
        Self { value, origin }
    }

    /// Breaks the seal. For platforms.
    #[inline(always)]
    #[track_caller]
    pub fn into_parts(self) -> (T, P::Origin) {
        P::unsealed(self.origin);
        (self.value, self.origin)
    }

    /// Unseals a value loaded from memory that no other CPU accesses.
    #[inline(always)]
    #[track_caller]
    pub fn into_private(self) -> T {
        self.into_parts().0
    }

    /// Computes a value from this one. An access that uses the result is not ordered by that.
    #[inline(always)]
    pub fn map<U>(self, f: impl Fn(T) -> U) -> Tracked<P, U> {
        Tracked::new(f(self.value), self.origin.unordered())
    }

    /// The same value as an `Option`. A store of it depends on the same loads.
    #[inline(always)]
    pub fn some(self) -> Tracked<P, Option<T>> {
        self.derive(Some)
    }

    /// Pairs two values, for [`Self::map`] or [`Self::test`].
    #[inline(always)]
    pub fn zip<U>(self, other: Tracked<P, U>) -> Tracked<P, (T, U)> {
        let origin = self.origin.join(other.origin).unordered();
        Tracked::new((self.value, other.value), origin)
    }

    /// Evaluates a condition that the caller branches on.
    #[inline(always)]
    pub fn test(self, condition: impl Fn(T) -> bool) -> bool {
        let outcome = condition(self.value);
        P::branch_on(self.origin, outcome);
        outcome
    }

    /// Like [`Self::map`], for an `f` whose result a compiler cannot know without its argument.
    #[inline(always)]
    fn derive<U>(self, f: impl FnOnce(T) -> U) -> Tracked<P, U> {
        Tracked::new(f(self.value), self.origin)
    }
}

impl<P: Platform, T> Tracked<P, Option<T>> {
    /// Moves the `Option` outside, for the caller to branch on.
    #[inline(always)]
    pub fn branch(self) -> Option<Tracked<P, T>> {
        P::branch_on(self.origin, self.value.is_some());
        self.value.map(|value| Tracked::new(value, self.origin))
    }
}

impl<P: Platform, T: Bits> Tracked<P, T> {
    /// The value as an integer.
    #[inline(always)]
    pub(super) fn into_bits(self) -> Tracked<P, u64> {
        self.derive(T::to_bits)
    }

    /// # Safety
    ///
    /// As for [`Bits::from_bits`].
    #[inline(always)]
    pub(super) unsafe fn from_bits(bits: Tracked<P, u64>) -> Self {
        // SAFETY: By the caller's promise.
        bits.derive(|bits| unsafe { T::from_bits(bits) })
    }
}

impl<'a, P: Platform, T> Tracked<P, &'a T> {
    /// A field of the same object. Any other reference that `field` returns is not ordered.
    #[inline(always)]
    pub(super) fn field<F>(self, field: impl Fn(&T) -> &F) -> Tracked<P, &'a F> {
        let start = ptr::from_ref(self.value).addr();
        let offset = ptr::from_ref(field(self.value)).addr().wrapping_sub(start);
        if offset < size_of::<T>() {
            self.derive(field)
        } else {
            self.map(field)
        }
    }

    /// The object's address.
    #[inline(always)]
    pub(super) fn address(self) -> Tracked<P, *mut u8> {
        self.derive(|object| ptr::from_ref(object).cast_mut().cast())
    }
}

impl<P: Platform> Tracked<P, Word> {
    /// The word's tail, if it has one.
    #[inline(always)]
    pub(super) fn tail(self) -> Option<Tracked<P, Tail>> {
        self.derive(Word::tail).branch()
    }
}

impl<P: Platform> Tracked<P, u16> {
    /// The same, for the word's upper half.
    #[inline(always)]
    pub(super) fn tail(self) -> Option<Tracked<P, Tail>> {
        self.derive(Word::from_tail_half).tail()
    }
}

impl<P: Platform> Tracked<P, Tail> {
    /// The node that the tail names.
    #[doc(alias = "decode_tail")]
    #[inline(always)]
    pub(super) fn node(self) -> NodeRef<P> {
        self.derive(P::node)
    }
}
