// SPDX-License-Identifier: GPL-2.0

//! Binary relations on events, with the operators of the cat language.
//!
//! `a * b` is cat's `a ; b`, and `a - b` its `a \ b`. A set is its identity relation.

use std::ops::{BitAnd, BitOr, Mul, Sub};

/// A square bit matrix.
#[derive(Clone, PartialEq, Eq)]
pub struct Relation {
    size: usize,
    stride: usize,
    bits: Vec<u64>,
}

/// The indices of the bits that are set in `word`.
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let index = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        index
    })
}

impl Relation {
    pub fn empty(size: usize) -> Self {
        let stride = size.div_ceil(64);
        let bits = vec![0; size * stride];
        Self { size, stride, bits }
    }

    pub fn from_fn(size: usize, related: impl Fn(usize, usize) -> bool) -> Self {
        let mut relation = Self::empty(size);
        for from in 0..size {
            for to in (0..size).filter(|&to| related(from, to)) {
                relation.insert(from, to);
            }
        }
        relation
    }

    pub fn set(size: usize, member: impl Fn(usize) -> bool) -> Self {
        let mut relation = Self::empty(size);
        for event in (0..size).filter(|&event| member(event)) {
            relation.insert(event, event);
        }
        relation
    }

    pub fn insert(&mut self, from: usize, to: usize) {
        self.bits[from * self.stride + to / 64] |= 1 << (to % 64);
    }

    pub fn contains(&self, from: usize, to: usize) -> bool {
        self.bits[from * self.stride + to / 64] & 1 << (to % 64) != 0
    }

    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.bits.iter().enumerate().flat_map(|(index, &word)| {
            let (from, base) = (index / self.stride, index % self.stride * 64);
            ones(word).map(move |bit| (from, base + bit))
        })
    }

    pub fn inverse(&self) -> Self {
        let mut inverse = Self::empty(self.size);
        self.pairs().for_each(|(from, to)| inverse.insert(to, from));
        inverse
    }

    /// `r?`
    pub fn optional(&self) -> Self {
        self | Self::set(self.size, |_| true)
    }

    /// `r+`
    pub fn plus(&self) -> Self {
        let mut closure = self.clone();
        for via in 0..self.size {
            for from in 0..self.size {
                if closure.contains(from, via) {
                    for word in 0..self.stride {
                        closure.bits[from * self.stride + word] |=
                            closure.bits[via * self.stride + word];
                    }
                }
            }
        }
        closure
    }

    /// `r*`
    pub fn star(&self) -> Self {
        self.plus().optional()
    }

    pub fn is_empty(&self) -> bool {
        self.bits.iter().all(|&word| word == 0)
    }

    pub fn is_irreflexive(&self) -> bool {
        (0..self.size).all(|event| !self.contains(event, event))
    }

    pub fn is_acyclic(&self) -> bool {
        self.plus().is_irreflexive()
    }

    fn zip(&self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        let words = self.bits.iter().zip(&other.bits);
        let bits = words.map(|(&left, &right)| combine(left, right)).collect();
        Self { bits, ..*self }
    }

    fn compose(&self, other: &Self) -> Self {
        let mut composed = Self::empty(self.size);
        self.pairs().for_each(|(from, via)| {
            for word in 0..self.stride {
                composed.bits[from * self.stride + word] |= other.bits[via * self.stride + word];
            }
        });
        composed
    }
}

impl AsRef<Self> for Relation {
    fn as_ref(&self) -> &Self {
        self
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $apply:expr) => {
        operator!($trait, $method, $apply, Relation);
        operator!($trait, $method, $apply, &Relation);
    };
    ($trait:ident, $method:ident, $apply:expr, $left:ty) => {
        impl<R: AsRef<Relation>> $trait<R> for $left {
            type Output = Relation;

            fn $method(self, other: R) -> Relation {
                let apply: fn(&Relation, &Relation) -> Relation = $apply;
                apply(self.as_ref(), other.as_ref())
            }
        }
    };
}
operator!(BitOr, bitor, |a, b| a.zip(b, |a, b| a | b));
operator!(BitAnd, bitand, |a, b| a.zip(b, |a, b| a & b));
operator!(Sub, sub, |a, b| a.zip(b, |a, b| a & !b));
operator!(Mul, mul, Relation::compose);
