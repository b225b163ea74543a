// SPDX-License-Identifier: GPL-2.0

//! Checks a run's settings against each other and the machine, and picks its CPUs.

use crate::linux::{cpu, cpu::Cpu, nmi, tunables::TWO_LEVELS};
use crate::settings::{Key, Settings};
use kernel::prelude::*;

pub(crate) const MAX_LOCKS: usize = 8;

const TORTURE_LOCKS: u64 = 3;
const TORTURE_WORKLOADS: &[Key] = &[
    Key::Softirq,
    Key::Hardirq,
    Key::Realtime,
    Key::IrqsOff,
    Key::Trylock,
    Key::LongHolds,
    Key::Hotplug,
    Key::VaryThreshold,
];

/// A run that can be started.
pub(crate) struct Plan {
    pub(super) settings: Settings,
    /// One for each worker.
    pub(super) cpus: KVVec<Cpu>,
}

impl Plan {
    /// Logs the cause if the settings cannot be run.
    pub(crate) fn new(mut settings: Settings) -> Result<Self> {
        if settings.is_on(Key::Nmi) && !nmi::AVAILABLE {
            pr_err!("nmi=1 is invalid: nmi accepts only 0 here, where a module cannot raise one\n");
            return Err(EINVAL);
        }
        if settings.is_on(Key::Fault) && !cfg!(CNA_FAULTS) {
            pr_err!("fault accepts only none in this build: use make FAULTS=1\n");
            return Err(EINVAL);
        }
        if settings.is_on(Key::Fault) && !settings.variant().lock.is_queued() {
            pr_err!("fault accepts only none unless lock is cna or mcs\n");
            return Err(EINVAL);
        }
        if settings.get(Key::Group) == TWO_LEVELS.into() && !settings.is_on(Key::Adaptive) {
            pr_err!("group accepts llc_then_node only with adaptive=1\n");
            return Err(EINVAL);
        }
        if settings.is_on(Key::Torture) {
            for &workload in TORTURE_WORKLOADS {
                settings.set(workload, 1);
            }
            settings.set(Key::Nmi, nmi::AVAILABLE.into());
            settings.set(Key::Locks, settings.get(Key::Locks).max(TORTURE_LOCKS));
        }
        let cpus = choose_cpus(settings.get(Key::Threads) as usize)?;
        Ok(Self { settings, cpus })
    }
}

/// Deals `threads` out across the nodes, so that even two of them compete across a node boundary.
fn choose_cpus(threads: usize) -> Result<KVVec<Cpu>> {
    let mut cpus = KVVec::new();
    if threads == 0 {
        // An offline CPU's worker joins in if the CPU comes up.
        for cpu in cpu::present() {
            cpus.push(cpu, GFP_KERNEL)?;
        }
        return Ok(cpus);
    }

    let mut ranked = KVVec::new();
    for node in cpu::nodes_of(cpu::online()) {
        for ranked_cpu in cpu::online().filter(|cpu| cpu.node() == node).enumerate() {
            ranked.push(ranked_cpu, GFP_KERNEL)?;
        }
    }
    if threads > ranked.len() {
        let online = ranked.len();
        pr_err!("threads={threads} is invalid: threads accepts 0 to {online}, the CPUs online\n");
        return Err(EINVAL);
    }
    ranked.sort_unstable_by_key(|&(rank, cpu)| (rank, cpu.id()));
    for &(_, cpu) in &ranked[..threads] {
        cpus.push(cpu, GFP_KERNEL)?;
    }
    Ok(cpus)
}
