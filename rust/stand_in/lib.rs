// SPDX-License-Identifier: GPL-2.0

//! A stand-in for the `kernel` and `pin_init` crates, for kernels that do not supply them.
//!
//! It has only the items that the module uses, under the same paths. Each has the contract of its
//! namesake, so the documentation and the safety requirements are not repeated here. Some are
//! laxer: an order is a value and not a type, and a pinned initialiser cannot fail.

#![no_std]
#![feature(asm_experimental_arch, asm_goto, coerce_unsized, unsize)]
#![allow(missing_docs, clippy::missing_safety_doc, clippy::new_without_default)]

pub mod alloc;
mod arch;
pub mod error;
pub mod fmt;
pub mod glue;
mod init;
pub mod module;
pub mod print;
pub mod str;
pub mod sync;
pub mod time;

pub use init::{from_closure, init_zeroed, zeroed, PinInit, Zeroable};
pub use macros::{format_adapted, PinData};
pub use module::{Module, ThisModule};

pub mod prelude {
    pub use crate::alloc::{KBox, KVVec, KVec, GFP_KERNEL};
    pub use crate::error::{code::*, Error, Result};
    pub use crate::ffi::*;
    pub use crate::{fmt, module, pin_init, pr_err, pr_info, pr_warn, static_assert};
    pub use crate::{str::CStrExt, uaccess::UserPtr, PinInit, ThisModule, Zeroable};
    pub use core::pin::Pin;
    pub use macros::{pin_data, Zeroable};
}

/// In the kernel a `char` is unsigned, and a `long` is as wide as a pointer.
#[allow(non_camel_case_types)]
pub mod ffi {
    pub use core::ffi::{c_int, c_longlong, c_schar, c_short, c_void, CStr};
    pub use core::ffi::{c_uchar, c_uint, c_ulonglong, c_ushort};

    pub type c_char = u8;
    pub type c_long = isize;
    pub type c_ulong = usize;
}

/// The declarations that bindgen makes from `helpers.h`, and the helpers that Rust can inline.
#[allow(
    clippy::all,
    clippy::undocumented_unsafe_blocks,
    improper_ctypes,
    nonstandard_style,
    unsafe_op_in_unsafe_fn
)]
pub mod bindings {
    pub use self::cna_local_interrupt_disable as local_interrupt_disable;
    pub use self::cna_local_interrupt_enable as local_interrupt_enable;
    use crate::ffi;
    pub use crate::sync::atomic::c_interface::*;

    include!(env!("CNA_STAND_IN_BINDINGS"));
}

pub mod cpu {
    pub fn nr_cpu_ids() -> u32 {
        // SAFETY: No preconditions.
        unsafe { crate::bindings::cna_nr_cpu_ids() }
    }
}

pub mod interrupt {
    use crate::{bindings, types::NotThreadSafe};

    pub struct LocalInterruptDisabled(NotThreadSafe);

    pub fn local_interrupt_disable() -> LocalInterruptDisabled {
        // SAFETY: `drop` undoes this, on the same CPU.
        unsafe { bindings::local_interrupt_disable() };
        LocalInterruptDisabled(NotThreadSafe)
    }

    impl Drop for LocalInterruptDisabled {
        fn drop(&mut self) {
            // SAFETY: Pairs with `local_interrupt_disable`.
            unsafe { bindings::local_interrupt_enable() };
        }
    }
}

pub mod page {
    pub use crate::bindings::CNA_PAGE_SIZE as PAGE_SIZE;
}

pub mod processor {
    pub use crate::arch::cpu_relax;
}

pub mod seq_file {
    pub use crate::print::SeqFile;
}

pub mod types {
    use core::marker::{PhantomData, PhantomPinned};
    use core::{cell::UnsafeCell, mem::MaybeUninit};

    pub type NotThreadSafe = PhantomData<*mut ()>;
    #[allow(non_upper_case_globals)]
    pub const NotThreadSafe: NotThreadSafe = PhantomData;

    /// A C object, which Rust neither reads nor moves.
    #[repr(transparent)]
    pub struct Opaque<T>(UnsafeCell<MaybeUninit<T>>, PhantomPinned);

    impl<T> Opaque<T> {
        pub const fn uninit() -> Self {
            Self(UnsafeCell::new(MaybeUninit::zeroed()), PhantomPinned)
        }

        pub const fn get(&self) -> *mut T {
            self.0.get().cast()
        }
    }
}

pub mod uaccess {
    use crate::{bindings, error::to_result, prelude::*};

    pub struct UserPtr(*mut c_void);

    impl UserPtr {
        pub fn from_ptr(address: *mut c_void) -> Self {
            Self(address)
        }
    }

    pub struct UserSlice(UserPtr, usize);

    impl UserSlice {
        pub fn new(start: UserPtr, length: usize) -> Self {
            Self(start, length)
        }

        pub fn reader(self) -> Self {
            self
        }

        pub fn read_slice(self, out: &mut [u8]) -> Result {
            let (Self(UserPtr(from), available), length) = (self, out.len());
            if length > available {
                return Err(EFAULT);
            }
            // SAFETY: `out` has room for `length` bytes, and the kernel checks `from`.
            to_result(unsafe { bindings::cna_copy_from_user(out.as_mut_ptr(), from, length) })
        }
    }
}

#[macro_export]
macro_rules! static_assert {
    ($($condition:tt)*) => {
        const _: () = assert!($($condition)*);
    };
}
