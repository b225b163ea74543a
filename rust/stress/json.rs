// SPDX-License-Identifier: GPL-2.0

//! Just enough JSON to write a report, without allocation or floating point.

use core::fmt::{Display, Formatter, Result, Write};

/// A JSON object being written.
pub(crate) struct Object<'a, 'f> {
    f: &'a mut Formatter<'f>,
    /// What goes before the next member.
    separator: &'static str,
    between: &'static str,
}

impl<'f> Object<'_, 'f> {
    /// Writes a top-level object, one member to a line.
    pub(crate) fn document(
        f: &mut Formatter<'f>,
        members: impl FnOnce(&mut Object<'_, 'f>) -> Result,
    ) -> Result {
        f.write_str("{")?;
        members(&mut Object {
            f,
            separator: "\n  ",
            between: ",\n  ",
        })?;
        f.write_str("\n}\n")
    }

    fn inline(&mut self, members: impl FnOnce(&mut Object<'_, 'f>) -> Result) -> Result {
        self.f.write_str("{")?;
        members(&mut Object {
            f: self.f,
            separator: "",
            between: ", ",
        })?;
        self.f.write_str("}")
    }

    pub(crate) fn field(&mut self, name: &str, value: impl Display) -> Result {
        let separator = core::mem::replace(&mut self.separator, self.between);
        write!(self.f, "{separator}\"{name}\": {value}")
    }

    pub(crate) fn object(
        &mut self,
        name: &str,
        members: impl FnOnce(&mut Object<'_, 'f>) -> Result,
    ) -> Result {
        self.field(name, "")?;
        self.inline(members)
    }

    /// An array of objects, one for each of `items`.
    pub(crate) fn objects<T>(
        &mut self,
        name: &str,
        items: impl Iterator<Item = T>,
        members: impl Fn(&mut Object<'_, 'f>, T) -> Result,
    ) -> Result {
        self.field(name, "[")?;
        for (index, item) in items.enumerate() {
            self.f
                .write_str(if index == 0 { "\n    " } else { ",\n    " })?;
            self.inline(|object| members(object, item))?;
        }
        self.f.write_str("]")
    }
}

/// A string. Bytes that would need an escape become `?`.
pub(crate) struct Text<T>(pub(crate) T);

impl<T: AsRef<[u8]>> Display for Text<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.write_char('"')?;
        for &byte in self.0.as_ref() {
            let plain = matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\';
            f.write_char(if plain { byte.into() } else { '?' })?;
        }
        f.write_char('"')
    }
}

/// A value, or `null` for one that was not measured.
pub(crate) struct OrNull<T>(pub(crate) Option<T>);

impl<T: Display> Display for OrNull<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match &self.0 {
            Some(value) => value.fmt(f),
            None => f.write_str("null"),
        }
    }
}

/// A fraction of at most 1, to four places; `null` if the denominator is zero.
pub(crate) struct Share(pub(crate) u64, pub(crate) u64);

impl Display for Share {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match scaled(self.0.min(self.1), 10_000, self.1) {
            Some(share) => write!(f, "{}.{:04}", share / 10_000, share % 10_000),
            None => f.write_str("null"),
        }
    }
}

/// The kernel's print macros have a `Display` of their own.
impl kernel::fmt::Display for Share {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Display::fmt(self, f)
    }
}

impl<T: Display> kernel::fmt::Display for OrNull<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Display::fmt(self, f)
    }
}

/// `count * scale / whole`, without overflow. The kernel has no 128-bit division.
pub(crate) fn scaled(count: u64, scale: u64, whole: u64) -> Option<u64> {
    let excess = (u64::BITS - scale.leading_zeros()).saturating_sub(count.leading_zeros());
    ((count >> excess) * scale).checked_div(whole >> excess)
}

/// An array of numbers.
pub(crate) struct Numbers<I>(pub(crate) I);

impl<I: Iterator<Item: Display> + Clone> Display for Numbers<I> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.write_char('[')?;
        for (index, number) in self.0.clone().enumerate() {
            write!(f, "{}{number}", if index == 0 { "" } else { ", " })?;
        }
        f.write_char(']')
    }
}
