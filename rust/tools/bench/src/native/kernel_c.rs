// SPDX-License-Identifier: GPL-2.0

//! A kernel tree's own `qspinlock.c`, compiled for host threads.

use super::platform::MAX_THREADS;
use super::slice::Worker;
use crate::Result;
use cna_lock::qspinlock::QSpinLock;
use cna_sched::kernel_c::Source;
use std::path::Path;

/// The loop of `shim.c`.
pub type Loop = extern "C" fn(&mut Worker<'_>, &QSpinLock);

pub fn build(linux: &Path) -> Result<Loop> {
    let library = Source::inspect(linux)?.build(include_str!("shim.c"), MAX_THREADS)?;
    // SAFETY: `shim.c` defines the function with the type of `Loop`.
    Ok(unsafe { library.function(c"contend") }?)
}
