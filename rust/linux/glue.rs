// SPDX-License-Identifier: GPL-2.0

//! The declarations that bindgen makes from `glue.h` at build time.

#![allow(
    clippy::all,
    clippy::undocumented_unsafe_blocks,
    dead_code,
    improper_ctypes,
    missing_docs,
    non_camel_case_types,
    non_upper_case_globals,
    unreachable_pub,
    unused_imports
)]

use kernel::bindings::{dentry, file_operations, lock_class_key, lockdep_map, task_struct};
use kernel::ffi;

include!(env!("CNA_GLUE_BINDINGS"));
