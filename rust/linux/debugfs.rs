// SPDX-License-Identifier: GPL-2.0

//! Text files in debugfs that pin the module while they are open.
//!
//! `kernel::debugfs` leaves `owner` unset, so closing one of its files after `rmmod` would run
//! freed code.

use super::glue;
use core::{marker::PhantomData, ptr};
use kernel::{bindings, fmt, prelude::*, seq_file::SeqFile, seq_print, uaccess::UserSlice};

const MAX_WRITE: usize = 1024;

/// The contents of a file.
pub(crate) trait TextFile {
    const NAME: &'static CStr;
    const MODE: u16 = 0o400;

    fn show(f: &mut fmt::Formatter<'_>) -> fmt::Result;

    fn store(_text: &[u8]) -> Result {
        Err(EPERM)
    }
}

/// A directory that is removed, once its files are idle, when dropped.
///
/// # Invariants
///
/// The field came from `debugfs_create_dir()`. It may be an error, which debugfs ignores.
pub(crate) struct Directory(*mut bindings::dentry);

// SAFETY: debugfs does its own locking.
unsafe impl Send for Directory {}
// SAFETY: As above.
unsafe impl Sync for Directory {}

impl Directory {
    pub(crate) fn new(name: &CStr) -> Self {
        // SAFETY: `name` is a C string.
        Self(unsafe { glue::cna_debugfs_dir(name.as_char_ptr()) })
    }

    pub(crate) fn with<T: TextFile>(self) -> Self {
        let operations = &Operations::<T>::TABLE;
        // SAFETY: The parent is valid by the invariant, and the table lasts as long as the module.
        unsafe { glue::cna_debugfs_file(T::NAME.as_char_ptr(), T::MODE, self.0, operations) };
        self
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { glue::cna_debugfs_remove(self.0) };
    }
}

struct Operations<T>(PhantomData<T>);

impl<T: TextFile> Operations<T> {
    const TABLE: bindings::file_operations = bindings::file_operations {
        owner: kernel::module::this_module::<crate::LocalModule>().as_ptr(),
        open: Some(Self::open),
        read: Some(bindings::seq_read),
        write: Some(Self::write),
        llseek: Some(bindings::seq_lseek),
        release: Some(bindings::single_release),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// `file` must be a file being opened.
    unsafe extern "C" fn open(_inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        // SAFETY: By the caller's promise.
        unsafe { bindings::single_open(file, Some(Self::show), ptr::null_mut()) }
    }

    /// # Safety
    ///
    /// `file` must be a `seq_file` being read.
    unsafe extern "C" fn show(file: *mut bindings::seq_file, _data: *mut c_void) -> c_int {
        // SAFETY: By the caller's promise.
        seq_print!(unsafe { SeqFile::from_raw(file) }, "{}", Self(PhantomData));
        0
    }

    extern "C" fn write(
        _file: *mut bindings::file,
        buffer: *const c_char,
        length: usize,
        _offset: *mut bindings::loff_t,
    ) -> isize {
        let store = || {
            let mut text = [0; MAX_WRITE];
            let Some(text) = text.get_mut(..length) else {
                pr_err!("{}: a command can be {MAX_WRITE} bytes at most\n", T::NAME);
                return Err(EINVAL);
            };
            let user = UserSlice::new(UserPtr::from_ptr(buffer.cast_mut().cast()), length);
            user.reader().read_slice(text)?;
            T::store(text)
        };
        store().map_or_else(|error| error.to_errno() as isize, |()| length as isize)
    }
}

impl<T: TextFile> fmt::Display for Operations<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::show(f)
    }
}
