// SPDX-License-Identifier: GPL-2.0

//! What the rest of a run can see of one worker.

use super::context::{MAIN, MAX_RUN_LOCKS};
use super::statistics::{Histogram, Plain};
use crate::linux::{cpu, cpu::Cpu, kthread};
use kernel::sync::atomic::{Acquire, Atomic, AtomicFlag, Release};
use kernel::{prelude::*, time::Delta};

/// A worker that is kept from running for this long on end is *shut out*.
pub(super) const SHUT_OUT_MS: u64 = 100;
const SHUT_OUT_NS: u64 = SHUT_OUT_MS * 1_000_000;

/// Each count has one writer: the context that it describes.
#[derive(Zeroable)]
#[repr(align(128))]
pub(super) struct Counts {
    /// By lock: odd while the worker is waiting for it.
    pub(super) attempts: [Plain; MAX_RUN_LOCKS],
    /// By lock.
    pub(super) acquisitions: [Plain; MAX_RUN_LOCKS],
    pub(super) trylocks_won: Plain,
    pub(super) trylocks_lost: Plain,
    pub(super) long_holds: Plain,
    /// Whether it has run on its CPU.
    pub(super) took_part: Plain,
    pub(super) waits: Histogram,
    /// For how long it has now been kept from running. This adds up the periods of those who
    /// sample it, and reads no clock, so a paused virtual machine does not count.
    absent_ns: Plain,
    /// The sum of the absences that shut it out.
    pub(super) shut_out_ns: Plain,
    /// Of its latest thread.
    pub(super) pid: Plain,
    sampled_acquisitions: Plain,
    sampled_off_cpu: Plain,
}

/// How far a worker's thread has got.
#[derive(Clone, Copy)]
pub(super) enum Phase {
    /// There is none, or it is exiting.
    NoThread,
    Created,
    /// It has reached its CPU, and waits for the run to begin.
    Ready,
    /// Its timers are running.
    Running,
}

pub(super) struct WorkerState {
    pub(super) cpu: Cpu,
    pub(super) counts: KBox<Counts>,
    /// Set while an NMI is on its way to this CPU or being handled.
    pub(super) nmi_due: AtomicFlag,
    phase: Atomic<u32>,
}

impl WorkerState {
    pub(super) fn new(cpu: Cpu) -> Result<Self> {
        Ok(Self {
            cpu,
            counts: KBox::init(pin_init::init_zeroed(), GFP_KERNEL)?,
            nmi_due: AtomicFlag::new(false),
            phase: Atomic::new(Phase::NoThread as u32),
        })
    }

    pub(super) fn enter(&self, phase: Phase) {
        self.phase.store(phase as u32, Release);
    }

    pub(super) fn is_in(&self, phase: Phase) -> bool {
        self.phase.load(Acquire) == phase as u32
    }

    /// Sees whether the worker gets to run. Its timer calls this once in each `period`.
    pub(super) fn sample(&self, period: Delta) {
        // Hotplug moves the timer away, and the thread is then about to exit.
        if cpu::current() != self.cpu.id() {
            return;
        }
        let counts = &self.counts;
        let is_off_cpu = u64::from(kthread::current_pid()) != counts.pid.get();
        let acquisitions = counts.acquisitions[MAIN].get();
        if is_off_cpu && acquisitions == counts.sampled_acquisitions.get() {
            self.note_absent(period);
        } else {
            self.note_present();
        }
        counts.sampled_acquisitions.set(acquisitions);
        counts.sampled_off_cpu.set(is_off_cpu.into());
    }

    pub(super) fn note_absent(&self, period: Delta) {
        let counts = &self.counts;
        let before = counts.absent_ns.get();
        let after = before + period.as_nanos() as u64;
        counts.absent_ns.set(after);
        if after >= SHUT_OUT_NS {
            let counted = if before >= SHUT_OUT_NS { before } else { 0 };
            counts
                .shut_out_ns
                .set(counts.shut_out_ns.get() + after - counted);
        }
    }

    pub(super) fn note_present(&self) {
        self.counts.absent_ns.set(0);
    }

    pub(super) fn is_absent(&self) -> bool {
        self.counts.absent_ns.get() != 0
    }

    pub(super) fn is_shut_out(&self) -> bool {
        self.counts.absent_ns.get() >= SHUT_OUT_NS
    }

    pub(super) fn was_ever_shut_out(&self) -> bool {
        self.counts.shut_out_ns.get() != 0
    }

    /// Whether another thread had the CPU at the last sample.
    pub(super) fn is_off_cpu(&self) -> bool {
        self.counts.sampled_off_cpu.get() != 0
    }
}
