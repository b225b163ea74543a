// SPDX-License-Identifier: GPL-2.0

//! Output to the kernel's log and to a `seq_file`.

use crate::fmt::{self, Arguments, Write};
use crate::{bindings, ffi::CStr, str::CStrExt, str::Formatter, types::Opaque};

/// `printk()` keeps no more than this of one message.
const MAX_MESSAGE: usize = 1024;

/// Logs a message, cut short if need be. `level` is one of the `KERN_` prefixes.
#[inline(never)]
pub fn log(level: &CStr, message: Arguments<'_>) {
    let mut text = [0; MAX_MESSAGE];
    let _ = Formatter::new(&mut text[..MAX_MESSAGE - 1]).write_fmt(message);
    // SAFETY: Both are C strings: the last byte of `text` is still zero.
    unsafe { bindings::cna_log(level.as_char_ptr(), text.as_ptr()) };
}

#[macro_export]
macro_rules! pr_err {
    ($($message:tt)*) => { $crate::print::log(c"\x013", $crate::fmt!($($message)*)) };
}

#[macro_export]
macro_rules! pr_warn {
    ($($message:tt)*) => { $crate::print::log(c"\x014", $crate::fmt!($($message)*)) };
}

#[macro_export]
macro_rules! pr_info {
    ($($message:tt)*) => { $crate::print::log(c"\x016", $crate::fmt!($($message)*)) };
}

#[panic_handler]
fn panic(panic: &core::panic::PanicInfo<'_>) -> ! {
    log(c"\x010", format_args!("{panic}\n"));
    loop {
        // SAFETY: No preconditions.
        unsafe { bindings::cna_bug_on(true) };
    }
}

#[repr(transparent)]
pub struct SeqFile(Opaque<bindings::seq_file>);

impl SeqFile {
    pub unsafe fn from_raw<'a>(file: *mut bindings::seq_file) -> &'a Self {
        // SAFETY: The caller promises a valid file, and the types have one layout.
        unsafe { &*file.cast() }
    }

    /// On overflow the kernel calls `show` again with a larger buffer, so errors are dropped.
    pub fn print(mut self: &Self, text: Arguments<'_>) {
        let _ = self.write_fmt(text);
    }
}

impl Write for &SeqFile {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: The file is being read, and `text` has that many bytes.
        unsafe { bindings::seq_write(self.0.get(), text.as_ptr().cast(), text.len()) };
        Ok(())
    }
}

#[macro_export]
macro_rules! seq_print {
    ($file:expr, $($text:tt)*) => { $file.print($crate::fmt!($($text)*)) };
}
