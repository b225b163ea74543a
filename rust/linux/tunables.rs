// SPDX-License-Identifier: GPL-2.0

//! Settings that all of the module's locks share. Each may change while locks are in use.

use super::grouping::{self, Grouping};
use super::{c_patch, clock, cpu, glue};
use crate::lock::{node::Group, orderings::Profile};
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, AtomicFlag, Full, Relaxed};

/// The threshold of the C patch.
pub(crate) const DEFAULT_THRESHOLD_NS: u64 = 1_000_000;

static THRESHOLD_NS: Atomic<u64> = Atomic::new(DEFAULT_THRESHOLD_NS);
static THRESHOLD_TICKS: Atomic<u64> = Atomic::new(0);
static POLLING: AtomicFlag = AtomicFlag::new(false);
static GROUPING: Atomic<u32> = Atomic::new(Grouping::Node as u32);
static PROFILE: Atomic<u32> = Atomic::new(Profile::Fixed as u32);

/// The orderings of the locks that the module offers to other code.
#[inline(always)]
pub(super) fn profile() -> Profile {
    match PROFILE.load(Relaxed) {
        0 => Profile::Fixed,
        other => Profile::ALL[(other as usize).min(Profile::ALL.len() - 1)],
    }
}

pub(crate) fn set_profile(profile: Profile) {
    PROFILE.store(profile as u32, Relaxed);
}

#[inline(always)]
pub(super) fn threshold_ticks() -> u64 {
    THRESHOLD_TICKS.load(Relaxed)
}

pub(crate) fn threshold_ns() -> u64 {
    THRESHOLD_NS.load(Relaxed)
}

pub(crate) fn set_threshold_ns(mut ns: u64) {
    THRESHOLD_NS.store(ns, Relaxed);
    // sysfs and `vary_threshold` can write at once. Whoever sets the ticks last makes them agree.
    loop {
        THRESHOLD_TICKS.xchg(clock::ticks_in(ns), Full);
        c_patch::set_threshold_ns(ns);
        match threshold_ns() {
            latest if latest == ns => return,
            latest => ns = latest,
        }
    }
}

#[inline(always)]
pub(super) fn polling() -> bool {
    POLLING.load(Relaxed)
}

pub(crate) fn set_polling(polling: bool) {
    POLLING.store(polling, Relaxed);
    c_patch::set_polling(polling);
}

#[inline(always)]
pub(super) fn wider_group(group: Group) -> Group {
    if GROUPING.load(Relaxed) == Grouping::LlcThenNode as u32 {
        grouping::node_of(group)
    } else {
        group
    }
}

pub(crate) fn set_grouping(grouping: Grouping) {
    GROUPING.store(grouping as u32, Relaxed);
    assign_groups();
}

/// A group may be named after its first CPU, so one CPU's arrival can rename the others'.
fn assign_groups() {
    let grouping = Grouping::ALL[GROUPING.load(Relaxed) as usize];
    for cpu in cpu::online() {
        // SAFETY: A `Cpu` has per-CPU variables.
        unsafe { glue::cna_set_group(cpu.id(), grouping.group_of(cpu).0) };
    }
}

/// Keeps the groups right as CPUs come online, until dropped.
///
/// # Invariants
///
/// The field is a hotplug state that this value owns.
pub(crate) struct GroupTracker(c_int);

impl GroupTracker {
    pub(crate) fn new() -> Result<Self> {
        extern "C" fn came_online(_cpu: c_uint) -> c_int {
            assign_groups();
            0
        }

        // SAFETY: `drop` removes the callback before the module goes away.
        let state = unsafe { glue::cna_on_cpu_online(Some(came_online)) };
        kernel::error::to_result(state)?;
        Ok(Self(state))
    }
}

impl Drop for GroupTracker {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { glue::cna_cancel_on_cpu_online(self.0) };
    }
}
