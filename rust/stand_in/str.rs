// SPDX-License-Identifier: GPL-2.0

//! Byte strings, C strings, and writing into a buffer.

use crate::ffi::{c_char, CStr};
use crate::fmt::{self, Write};
use core::ptr;

#[repr(transparent)]
pub struct BStr([u8]);

impl BStr {
    pub fn from_bytes(bytes: &[u8]) -> &Self {
        // SAFETY: The types have one layout.
        unsafe { &*(ptr::from_ref(bytes) as *const Self) }
    }
}

impl fmt::Display for BStr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| match byte {
            b' '..=b'~' => f.write_char(byte.into()),
            _ => write!(f, "{}", byte.escape_ascii()),
        })
    }
}

pub trait CStrExt {
    unsafe fn from_char_ptr<'a>(text: *const c_char) -> &'a Self;
    fn as_char_ptr(&self) -> *const c_char;
}

#[allow(clippy::disallowed_methods)]
impl CStrExt for CStr {
    unsafe fn from_char_ptr<'a>(text: *const c_char) -> &'a Self {
        // SAFETY: The caller promises a C string that lasts for `'a`.
        unsafe { Self::from_ptr(text.cast()) }
    }

    fn as_char_ptr(&self) -> *const c_char {
        self.as_ptr().cast()
    }
}

/// Writes as much as fits, and fails if that is not all.
pub struct Formatter<'a> {
    buffer: &'a mut [u8],
    written: usize,
}

impl<'a> Formatter<'a> {
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, written: 0 }
    }

    pub fn bytes_written(&self) -> usize {
        self.written
    }
}

impl Write for Formatter<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = &mut self.buffer[self.written..];
        let fits = text.len().min(room.len());
        room[..fits].copy_from_slice(&text.as_bytes()[..fits]);
        self.written += fits;
        (fits == text.len()).then_some(()).ok_or(fmt::Error)
    }
}
