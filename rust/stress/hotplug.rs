// SPDX-License-Identifier: GPL-2.0

//! The workload that takes the workers' CPUs offline and back.

use super::{state::RunState, worker_state::WorkerState};
use crate::linux::cpu;
use kernel::prelude::*;
use kernel::time::{delay::fsleep, Delta};

const PAUSE: Delta = Delta::from_millis(20);

/// Flips each worker's CPU but the first in turn, and flips it back, so the machine ends as it began.
pub(super) fn cycle_cpus(state: &RunState) {
    state.started.wait_for_completion();
    for cpu in state
        .workers
        .iter()
        .map(|worker| worker.cpu)
        .skip(1)
        .cycle()
    {
        // Hotplug waits for ordinary threads on this CPU and others, and cannot be interrupted.
        while state.workers.iter().any(WorkerState::is_absent) && !state.status.is_stopping() {
            fsleep(PAUSE);
        }
        if state.status.is_stopping() {
            return;
        }
        if cpu::has_v1_cpusets() {
            pr_warn!("hotplug ends here: a new cgroup-v1 cpuset would lose its CPUs for good\n");
            return;
        }
        let was_online = cpu.is_online();
        let flipped = cpu.set_online(!was_online);
        fsleep(PAUSE);
        if flipped && cpu.set_online(was_online) {
            state.hotplugs.increment();
        }
    }
}
