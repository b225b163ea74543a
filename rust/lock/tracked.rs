// SPDX-License-Identifier: GPL-2.0

//! Values that remember which loads they came from.
//!
//! The lock relies on address and control dependencies, as the C does, so a model checker has to
//! see them. A loaded value is therefore sealed: the lock can compute with it ([`Tracked::map`]),
//! use it as an address or store it, or branch on it ([`Tracked::test`]), and each of these
//! reaches the platform. On a real machine the origin is `()` and all of this compiles away.

use super::platform::{Origin, Platform};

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

    /// Breaks the seal. For platforms: the algorithms never call this.
    #[inline(always)]
    pub fn into_parts(self) -> (T, P::Origin) {
        (self.value, self.origin)
    }

    /// Unseals a value loaded from memory that no other CPU writes, so that orders nothing.
    #[inline(always)]
    pub fn into_private(self) -> T {
        self.value
    }

    /// Computes a value from this one. `f` must use its argument, or the dependency is false.
    #[inline(always)]
    pub fn map<U>(self, f: impl FnOnce(T) -> U) -> Tracked<P, U> {
        Tracked::new(f(self.value), self.origin)
    }

    /// Pairs two values.
    #[inline(always)]
    pub fn zip<U>(self, other: Tracked<P, U>) -> Tracked<P, (T, U)> {
        Tracked::new((self.value, other.value), self.origin.join(other.origin))
    }

    /// Evaluates a condition that the caller branches on: a control dependency.
    #[inline(always)]
    pub fn test(self, condition: impl FnOnce(T) -> bool) -> bool {
        let outcome = condition(self.value);
        P::branch_on(self.origin, outcome);
        outcome
    }
}

impl<P: Platform, T> Tracked<P, Option<T>> {
    /// Moves the `Option` outside, for the caller to branch on: a control dependency.
    #[inline(always)]
    pub fn branch(self) -> Option<Tracked<P, T>> {
        P::branch_on(self.origin, self.value.is_some());
        self.value.map(|value| Tracked::new(value, self.origin))
    }
}
