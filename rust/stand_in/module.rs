// SPDX-License-Identifier: GPL-2.0

//! The module's entry points and metadata.

use crate::{bindings, error::Result};

pub trait Module: Sized + Send + Sync {
    fn init(module: &'static ThisModule) -> Result<Self>;
}

pub struct ThisModule(());

impl ThisModule {
    pub const fn as_ptr(&self) -> *mut bindings::module {
        &raw mut bindings::__this_module
    }
}

#[allow(clippy::extra_unused_type_parameters)]
pub const fn this_module<M>() -> &'static ThisModule {
    &ThisModule(())
}

/// `helpers.c` calls the two functions.
#[macro_export]
macro_rules! module {
    (type: $type:ty, name: $_name:literal, authors: [$($author:literal),*],
     description: $description:literal, license: $license:literal,) => {
        type LocalModule = $type;

        $($crate::module!(@ "author", $author);)*
        $crate::module!(@ "description", $description);
        $crate::module!(@ "license", $license);

        const _: () = {
            static mut INSTANCE: Option<LocalModule> = None;

            #[no_mangle]
            unsafe extern "C" fn cna_module_init() -> $crate::ffi::c_int {
                let module = $crate::module::this_module::<LocalModule>();
                match <LocalModule as $crate::Module>::init(module) {
                    Ok(instance) => {
                        // SAFETY: The kernel runs the init once, and the exit only afterwards.
                        unsafe { INSTANCE = Some(instance) };
                        0
                    }
                    Err(error) => error.to_errno(),
                }
            }

            #[no_mangle]
            unsafe extern "C" fn cna_module_exit() {
                // SAFETY: As above.
                unsafe { INSTANCE = None };
            }
        };
    };
    (@ $key:literal, $value:literal) => {
        const _: () = {
            const TEXT: &[u8] = concat!($key, "=", $value, "\0").as_bytes();
            #[link_section = ".modinfo"]
            #[used(compiler)]
            static ENTRY: [u8; TEXT.len()] = *TEXT.first_chunk().unwrap();
        };
    };
}
