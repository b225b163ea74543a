// SPDX-License-Identifier: GPL-2.0

//! CPUs: which there are, where they sit, and the one that is running.

use super::glue;
use kernel::prelude::*;
use kernel::types::NotThreadSafe;

/// A CPU, online or not.
///
/// # Invariants
///
/// It is in `cpu_possible_mask`, so it has per-CPU variables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cpu(u32);

pub(crate) fn possible() -> impl Iterator<Item = Cpu> + Clone {
    (0..kernel::cpu::nr_cpu_ids())
        // SAFETY: The number is below `nr_cpu_ids`.
        .filter(|&id| unsafe { glue::cna_cpu_possible(id) })
        .map(Cpu)
}

pub(crate) fn present() -> impl Iterator<Item = Cpu> + Clone {
    possible().filter(|cpu| cpu.is_present())
}

pub(crate) fn online() -> impl Iterator<Item = Cpu> + Clone {
    possible().filter(|cpu| cpu.is_online())
}

/// The NUMA nodes that `cpus` are on, each once, in ascending order.
pub(crate) fn nodes_of(cpus: impl Iterator<Item = Cpu> + Clone) -> impl Iterator<Item = u32> {
    let nodes = cpus.map(Cpu::node);
    core::iter::successors(nodes.clone().min(), move |&last| {
        nodes.clone().filter(|&node| node > last).min()
    })
}

impl Cpu {
    pub(crate) fn id(self) -> u32 {
        self.0
    }

    pub(crate) fn is_present(self) -> bool {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_cpu_present(self.0) }
    }

    pub(crate) fn is_online(self) -> bool {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_cpu_online(self.0) }
    }

    /// Whether it takes new threads: it is online, and neither arriving nor leaving.
    pub(crate) fn is_active(self) -> bool {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_cpu_active(self.0) }
    }

    /// Whether it is set aside, as by `isolcpus=` or `nohz_full=`.
    pub(crate) fn is_isolated(self) -> bool {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_cpu_isolated(self.0) }
    }

    pub(crate) fn node(self) -> u32 {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_node_of(self.0) }
    }

    pub(crate) fn last_level_cache(self) -> u32 {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_llc_of(self.0) }
    }

    pub(crate) fn cluster(self) -> u32 {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_cluster_of(self.0) }
    }

    /// Plugs or unplugs the CPU, and returns whether that changed its state. Sleeps.
    pub(crate) fn set_online(self, online: bool) -> bool {
        // SAFETY: The CPU is possible.
        unsafe { glue::cna_set_cpu_online(self.0, online) == 0 }
    }
}

/// Whether there is a cgroup-v1 cpuset, which loses for good any CPU that goes offline.
pub(crate) fn has_v1_cpusets() -> bool {
    // SAFETY: No preconditions.
    unsafe { glue::cna_has_v1_cpusets() }
}

/// The number of the CPU that is running. With preemption on, it may already be stale.
#[inline(always)]
pub(crate) fn current() -> u32 {
    // SAFETY: No preconditions.
    unsafe { glue::cna_this_cpu() }
}

/// Gives each CPU's generator its own sequence. No lock may be in use yet.
pub(crate) fn seed_generators() {
    // SAFETY: This only stores to the module's per-CPU variables.
    unsafe { glue::cna_seed_coins() };
}

/// `count` bits, 1 to 32, from this CPU's generator.
#[inline(always)]
pub(crate) fn random_bits(count: u32) -> u32 {
    // SAFETY: No preconditions.
    let next = unsafe { glue::cna_draw() };
    next.wrapping_shr(32u32.wrapping_sub(count))
}

/// Keeps preemption off until dropped.
pub(crate) struct Pinned(NotThreadSafe);

impl Pinned {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        // SAFETY: `drop` undoes this, on the same thread.
        unsafe { glue::cna_preempt_disable() };
        Self(NotThreadSafe)
    }
}

impl Drop for Pinned {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: Pairs with `new`.
        unsafe { glue::cna_preempt_enable() };
    }
}

/// The running kernel's release and machine, as `uname` gives them.
pub(crate) fn kernel_identity() -> (&'static CStr, &'static CStr) {
    // SAFETY: Both are strings of the initial UTS namespace that never change.
    unsafe {
        (
            CStr::from_char_ptr(glue::cna_kernel_release()),
            CStr::from_char_ptr(glue::cna_machine()),
        )
    }
}
