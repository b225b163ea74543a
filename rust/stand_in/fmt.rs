// SPDX-License-Identifier: GPL-2.0

//! Formatting. `Display` is a trait of this crate's, so that a `CStr` can have it.

use crate::{ffi::CStr, str::BStr};
pub use core::fmt::{Arguments, Error, Formatter, Result, Write};

pub trait Display {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result;
}

/// Gives `core` what it asks of an argument.
pub struct Adapter<T>(pub T);

#[macro_export]
macro_rules! fmt {
    ($format:tt $(, $argument:expr)* $(,)?) => {
        $crate::format_adapted!($format $(, $crate::fmt::Adapter(&$argument))*)
    };
}

impl<T: Display> core::fmt::Display for Adapter<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        self.0.fmt(f)
    }
}

impl<T: core::fmt::LowerHex> core::fmt::LowerHex for Adapter<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        self.0.fmt(f)
    }
}

impl<T: Display + ?Sized> Display for &T {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        T::fmt(self, f)
    }
}

impl Display for CStr {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        BStr::from_bytes(self.to_bytes()).fmt(f)
    }
}

macro_rules! display_as_in_core {
    ($($type:ty),*) => {$(
        impl Display for $type {
            fn fmt(&self, f: &mut Formatter<'_>) -> Result {
                core::fmt::Display::fmt(self, f)
            }
        }
    )*};
}
display_as_in_core!(
    bool,
    char,
    str,
    i32,
    i64,
    u8,
    u16,
    u32,
    u64,
    usize,
    Arguments<'_>
);
