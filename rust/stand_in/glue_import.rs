// SPDX-License-Identifier: GPL-2.0

// What the module's `glue.rs` includes, in place of bindgen's output.
pub(crate) use kernel::glue::*;
