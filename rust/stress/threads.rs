// SPDX-License-Identifier: GPL-2.0

//! Starts and ends the workers' threads, without ever depending on one CPU to make progress.
//!
//! A worker has a thread only while its CPU is online.

use super::worker_state::{Phase, WorkerState, SHUT_OUT_MS};
use super::{state::RunState, worker::Worker};
use crate::linux::kthread::Kthread;
use kernel::time::{delay::fsleep, Delta};
use kernel::{prelude::*, sync::Arc};

const POLL: Delta = Delta::from_millis(1);

#[derive(Default)]
struct Slot {
    thread: Option<Kthread>,
    /// Whether the log has said that the worker is shut out.
    is_logged: bool,
}

pub(super) struct WorkerThreads {
    state: Arc<RunState>,
    /// By worker.
    slots: KVVec<Slot>,
}

impl WorkerThreads {
    /// Creates the threads of the CPUs that are online, and starts none.
    pub(super) fn new(state: &Arc<RunState>) -> Result<Self> {
        let mut slots = KVVec::new();
        for (index, worker) in state.workers.iter().enumerate() {
            let mut slot = Slot::default();
            if worker.cpu.is_active() {
                slot.thread = Some(create(state, index)?);
            }
            slots.push(slot, GFP_KERNEL)?;
        }
        let state = state.clone();
        Ok(Self { state, slots })
    }

    /// Starts the threads, and returns once each is ready or shut out.
    pub(super) fn start(&self) {
        let threads = self.slots.iter().filter_map(|slot| slot.thread.as_ref());
        threads.for_each(Kthread::start);

        let workers = self.state.workers.iter();
        let awaited =
            workers.filter(|worker| worker.is_in(Phase::Created) && !worker.is_shut_out());
        while awaited.clone().next().is_some() {
            fsleep(POLL);
            awaited.clone().for_each(|worker| worker.note_absent(POLL));
        }
    }

    /// Starts the workers whose CPUs have come online, and logs those that are shut out.
    /// `period` has passed since the last call.
    pub(super) fn supervise(&mut self, period: Delta) {
        for (index, slot) in self.slots.iter_mut().enumerate() {
            let worker = &self.state.workers[index];
            if worker.is_in(Phase::NoThread) {
                slot.thread = None;
                if !worker.cpu.is_active() {
                    worker.note_present();
                } else if let Ok(thread) = create(&self.state, index) {
                    slot.thread.insert(thread).start();
                } else {
                    worker.note_absent(period);
                }
            } else if !worker.is_in(Phase::Running) {
                // Until then it has no timer of its own to do this.
                worker.note_absent(period);
            }
        }
        self.log_shut_out();
    }

    /// Ends the threads. The run must be stopping.
    pub(super) fn join(mut self) {
        // Dropping a thread moves it, so first let each finish where it belongs.
        for _ in 0..SHUT_OUT_MS {
            let is_done =
                |worker: &WorkerState| worker.is_in(Phase::NoThread) || worker.is_shut_out();
            if self.state.workers.iter().all(is_done) {
                break;
            }
            fsleep(POLL);
        }
        self.log_shut_out();
    }

    fn log_shut_out(&mut self) {
        for (slot, worker) in self.slots.iter_mut().zip(self.state.workers.iter()) {
            if worker.was_ever_shut_out() && !core::mem::replace(&mut slot.is_logged, true) {
                pr_warn!(
                    "the worker on CPU {} has not run for {SHUT_OUT_MS} ms: is a real-time task spinning there?\n",
                    worker.cpu.id()
                );
            }
        }
    }
}

fn create(state: &Arc<RunState>, index: usize) -> Result<Kthread> {
    let (worker, shared) = (Worker::new(state, index)?, &state.workers[index]);
    let is_realtime = worker.is_realtime();
    let thread = Kthread::new(c"cna_worker", Some(shared.cpu), move || worker.run())?;
    if is_realtime {
        thread.make_realtime();
    }
    shared.enter(Phase::Created);
    Ok(thread)
}
