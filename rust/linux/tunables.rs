// SPDX-License-Identifier: GPL-2.0

//! Settings that all of the module's locks share. Each may change while locks are in use.

use super::{clock, cpu, glue};
use crate::lock::node::Group;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, AtomicFlag, Full, Relaxed};

/// The threshold of the C patch.
pub(crate) const DEFAULT_THRESHOLD_NS: u64 = 1_000_000;

static THRESHOLD_NS: Atomic<u64> = Atomic::new(DEFAULT_THRESHOLD_NS);
static THRESHOLD_TICKS: Atomic<u64> = Atomic::new(0);
static POLLING: AtomicFlag = AtomicFlag::new(false);
static GROUPING: Atomic<u32> = Atomic::new(0);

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
}

/// What can count as local, in the order of [`set_grouping`]'s argument.
pub(crate) const GROUPINGS: &[&str] = &["node", "llc", "cluster", "llc_then_node"];
pub(crate) const TWO_LEVELS: u32 = 3;

/// With two levels, a group is its node and then this many bits for its cache, or zero for any.
const CACHE_BITS: u32 = 10;
const CACHE_MASK: u32 = (1 << CACHE_BITS) - 1;

#[inline(always)]
pub(super) fn wider_group(group: Group) -> Group {
    if GROUPING.load(Relaxed) == TWO_LEVELS {
        Group(group.0 & !CACHE_MASK as u16)
    } else {
        group
    }
}

pub(crate) fn set_grouping(grouping: u32) {
    GROUPING.store(grouping, Relaxed);
    assign_groups();
}

/// The group of `cpu`, under the current grouping.
pub(crate) fn group_of(cpu: cpu::Cpu) -> Group {
    let id = match GROUPING.load(Relaxed) {
        0 => cpu.node(),
        1 => cpu.last_level_cache(),
        TWO_LEVELS => {
            let node = cpu.node() % (u32::from(Group::PRIORITY.0) >> CACHE_BITS);
            (node << CACHE_BITS) + cpu.last_level_cache() % CACHE_MASK + 1
        }
        _ => cpu.cluster(),
    };
    // Two groups that collide are treated as one, which costs only speed.
    Group((id % u32::from(Group::PRIORITY.0)) as u16)
}

/// A group may be named after its first CPU, so one CPU's arrival can rename the others'.
fn assign_groups() {
    for cpu in cpu::online() {
        // SAFETY: A `Cpu` has per-CPU variables.
        unsafe { glue::cna_set_group(cpu.id(), group_of(cpu).0) };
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
