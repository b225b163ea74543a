// SPDX-License-Identifier: GPL-2.0

//! Chooses the workers' CPUs.

use crate::linux::cpu::{self, Cpu};
use crate::linux::cpu_set::{CpuList, CpuSet};
use kernel::prelude::*;

/// A CPU for each worker, given the settings `cpus` and `threads`. Logs why if there are too few.
pub(super) fn choose(listed: &CpuSet, threads: usize) -> Result<KVVec<Cpu>> {
    if !listed.is_empty() {
        let present = listed.iter().filter(|cpu| cpu.is_present());
        if !present.clone().any(Cpu::is_online) {
            let (list, online) = (CpuList(listed.iter()), CpuList(cpu::online()));
            pr_err!("cpus={list} is invalid: cpus needs one of the CPUs online, {online}\n");
            return Err(EINVAL);
        }
        return match threads {
            0 => collect(present),
            _ => deal(threads, present, |_| false),
        };
    }
    if threads != 0 {
        return deal(threads, cpu::present(), Cpu::is_isolated);
    }
    if cpu::online().all(Cpu::is_isolated) {
        pr_err!("every online CPU is isolated: name the ones to use in cpus=LIST\n");
        return Err(EINVAL);
    }
    collect(cpu::present().filter(|cpu| !cpu.is_isolated()))
}

/// Says which CPUs will not take part as one might expect.
pub(super) fn log(listed: &CpuSet, chosen: &[Cpu]) {
    if listed.is_empty() {
        let isolated = cpu::online().filter(|cpu| cpu.is_isolated());
        if let Some(spared) = CpuList::of_any(isolated.clone().filter(|cpu| !chosen.contains(cpu)))
        {
            pr_info!("leaving isolated CPUs alone: {spared}\n");
        }
        if let Some(used) = CpuList::of_any(isolated.filter(|cpu| chosen.contains(cpu))) {
            pr_warn!("threads={} needs isolated CPUs too: {used}\n", chosen.len());
        }
    }
    if let Some(absent) = CpuList::of_any(listed.iter().filter(|cpu| !cpu.is_present())) {
        pr_warn!("leaving out CPUs that are not present: {absent}\n");
    }
    if let Some(offline) = CpuList::of_any(chosen.iter().copied().filter(|cpu| !cpu.is_online())) {
        pr_info!("offline CPUs join in if they come up: {offline}\n");
    }
}

/// Deals `threads` out across the nodes, so that even two of them compete across a node boundary.
fn deal(
    threads: usize,
    cpus: impl Iterator<Item = Cpu> + Clone,
    is_last_resort: impl Fn(Cpu) -> bool,
) -> Result<KVVec<Cpu>> {
    let online = cpus.filter(|cpu| cpu.is_online());
    let mut ranked = KVVec::new();
    for node in cpu::nodes_of(online.clone()) {
        let mut next_rank = [0; 2];
        for cpu in online.clone().filter(|cpu| cpu.node() == node) {
            let tier = usize::from(is_last_resort(cpu));
            ranked.push((tier, next_rank[tier], cpu), GFP_KERNEL)?;
            next_rank[tier] += 1;
        }
    }
    if threads > ranked.len() {
        let (count, list) = (ranked.len(), CpuList(online));
        pr_err!("threads={threads} is invalid: threads accepts 0 to {count}, for CPUs {list}\n");
        return Err(EINVAL);
    }
    ranked.sort_unstable_by_key(|&(tier, rank, cpu)| (tier, rank, cpu.id()));
    collect(ranked[..threads].iter().map(|&(_, _, cpu)| cpu))
}

fn collect(cpus: impl Iterator<Item = Cpu>) -> Result<KVVec<Cpu>> {
    let mut collected = KVVec::new();
    for cpu in cpus {
        collected.push(cpu, GFP_KERNEL)?;
    }
    Ok(collected)
}
