// SPDX-License-Identifier: GPL-2.0

//! Linux's queued spinlock with the Compact NUMA-Aware slowpath, generic over a [`Platform`].
//!
//! This is the root for Cargo. The kernel build includes `mod.rs` directly.

#![no_std]

#[path = "mod.rs"]
mod lock;

pub use lock::*;

/// This file, as a caller's location names it. It lets a tool tell the lock's calls from its own.
pub const SOURCE: &str = file!();
