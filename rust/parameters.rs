// SPDX-License-Identifier: GPL-2.0

//! The settings as module parameters.
//!
//! Those of `module!` cannot take names, check ranges or appear in sysfs, so these have their own
//! `kernel_param_ops`.

use crate::control;
use crate::linux::tunables;
use crate::settings::{settings_table, Accepts, Key, Settings};
use core::fmt::Write;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::{bindings, page::PAGE_SIZE, prelude::*, str::Formatter};

struct Parameter {
    key: Key,
    value: Atomic<u64>,
}

impl Parameter {
    fn get(&self) -> u64 {
        match self.key {
            Key::ThresholdNs => tunables::threshold_ns(),
            _ => self.value.load(Relaxed),
        }
    }

    fn set(&self, text: &[u8]) -> Result {
        let value = self.key.parse(text)?;
        match self.key {
            Key::ThresholdNs => tunables::set_threshold_ns(value),
            Key::Takeover => control::takeover_changed(value)?,
            _ => {}
        }
        self.value.store(value, Relaxed);
        Ok(())
    }

    /// # Safety
    ///
    /// `parameter` must be one of the statics that `define_parameters!` makes.
    unsafe fn of(parameter: *const bindings::kernel_param) -> &'static Self {
        // SAFETY: In those, `arg` points to a static `Parameter`.
        unsafe { &*(*parameter).__bindgen_anon_1.arg.cast() }
    }
}

/// The parameters' values now.
pub(crate) fn current() -> Settings {
    Settings::from_fn(|key| PARAMETERS[key as usize].get())
}

/// # Safety
///
/// As for [`Parameter::of`]; `text` must be null or a C string.
unsafe extern "C" fn set(text: *const c_char, parameter: *const bindings::kernel_param) -> c_int {
    // SAFETY: By the caller's promises.
    let (parameter, text) = unsafe {
        let text = text.as_ref().map(|text| CStr::from_char_ptr(text));
        (Parameter::of(parameter), text)
    };
    // A flag's name alone turns it on.
    let bare: &[u8] = match parameter.key.accepts() {
        Accepts::Flag => b"1",
        _ => b"",
    };
    let result = parameter.set(text.map_or(bare, CStr::to_bytes));
    result.map_or_else(Error::to_errno, |()| 0)
}

/// # Safety
///
/// As for [`Parameter::of`]; `page` must be a page to write to.
unsafe extern "C" fn get(page: *mut c_char, parameter: *const bindings::kernel_param) -> c_int {
    // SAFETY: By the caller's promises. sysfs has zeroed the page.
    let (parameter, page) = unsafe {
        let page = core::slice::from_raw_parts_mut(page, PAGE_SIZE);
        (Parameter::of(parameter), page)
    };
    let (mut page, value) = (Formatter::new(page), parameter.get());
    let written = match parameter.key.choice(value) {
        Some(name) => writeln!(page, "{name}"),
        None => writeln!(page, "{value}"),
    };
    written.map_or(EINVAL.to_errno(), |()| page.bytes_written() as c_int)
}

static OPERATIONS: bindings::kernel_param_ops = bindings::kernel_param_ops {
    flags: bindings::KERNEL_PARAM_OPS_FL_NOARG,
    set: Some(set),
    get: Some(get),
    free: None,
};

#[repr(transparent)]
struct Declaration(bindings::kernel_param);

// SAFETY: It is never written.
unsafe impl Sync for Declaration {}

const fn bytes<const LENGTH: usize>(text: &str) -> [u8; LENGTH] {
    *text.as_bytes().first_chunk().unwrap()
}

macro_rules! define_parameters {
    ($($key:ident $name:literal $mode:literal, $accepts:expr, $default:expr, $about:literal;)*) => {
        static PARAMETERS: [Parameter; Key::ALL.len()] = [$(
            Parameter { key: Key::$key, value: Atomic::new(Key::$key.default()) },
        )*];

        $(const _: () = {
            #[link_section = "__param"]
            #[used(compiler)]
            static DECLARATION: Declaration = Declaration(bindings::kernel_param {
                name: concat!($name, "\0").as_ptr(),
                mod_: kernel::module::this_module::<crate::LocalModule>().as_ptr(),
                ops: &OPERATIONS,
                perm: $mode,
                level: -1,
                flags: 0,
                __bindgen_anon_1: bindings::kernel_param__bindgen_ty_1 {
                    arg: (&raw const PARAMETERS[Key::$key as usize]).cast_mut().cast(),
                },
            });

            const TEXT: &str = concat!("parm=", $name, ":", $about, "\0");
            #[link_section = ".modinfo"]
            #[used(compiler)]
            static MODINFO: [u8; TEXT.len()] = bytes(TEXT);
        };)*
    };
}
settings_table!(define_parameters);
