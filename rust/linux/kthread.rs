// SPDX-License-Identifier: GPL-2.0

//! Kernel threads that are joined when dropped.

use super::{cpu::Cpu, glue};
use core::cell::UnsafeCell;
use kernel::{bindings, error::from_err_ptr, prelude::*};

/// A thread. Dropping it waits for its function to return, or cancels it if it has not begun.
/// A bound thread finishes on the dropping thread's CPU, in case its own is never free.
///
/// # Invariants
///
/// `task` is a kthread that has not been stopped, and we hold a reference to it. Only that thread
/// touches the contents of `_function`.
pub(crate) struct Kthread {
    task: *mut bindings::task_struct,
    // Owned here, not by the thread, which may never run to free it.
    _function: KBox<dyn Send>,
}

// SAFETY: Any thread may wake or stop a kthread.
unsafe impl Send for Kthread {}
// SAFETY: `&Kthread` gives no access to the function, and waking is thread-safe.
unsafe impl Sync for Kthread {}

impl Kthread {
    /// Creates a thread, bound to `cpu` if given, that will run `function` once started.
    pub(crate) fn new<F>(name: &CStr, cpu: Option<Cpu>, function: F) -> Result<Self>
    where
        F: FnOnce() + Send + 'static,
    {
        /// # Safety
        ///
        /// `slot` must point to an `Option<F>` that nobody else accesses.
        unsafe extern "C" fn run<F: FnOnce()>(slot: *mut c_void) -> c_int {
            // SAFETY: By the caller's promise.
            if let Some(function) = unsafe { (*slot.cast::<Option<F>>()).take() } {
                function();
            }
            0
        }

        let function = KBox::new(UnsafeCell::new(Some(function)), GFP_KERNEL)?;
        let (slot, name) = (function.get().cast(), name.as_char_ptr());
        let cpu = cpu.map_or(-1, |cpu| cpu.id() as c_int);
        // SAFETY: `slot` is the thread's alone, and `drop` joins the thread before freeing it.
        let task = unsafe { glue::cna_kthread_create(Some(run::<F>), slot, name, cpu) };
        Ok(Self {
            task: from_err_ptr(task)?,
            _function: function,
        })
    }

    pub(crate) fn start(&self) {
        // SAFETY: By the invariant, the task is valid.
        unsafe { glue::cna_kthread_start(self.task) };
    }

    /// Makes it a real-time thread of the lowest priority.
    pub(crate) fn make_realtime(&self) {
        // SAFETY: By the invariant, the task is valid.
        unsafe { glue::cna_kthread_set_fifo(self.task, true) };
    }

    /// Lets it preempt the threads of [`Self::make_realtime`].
    pub(crate) fn make_urgent(&self) {
        // SAFETY: By the invariant, the task is valid.
        unsafe { glue::cna_kthread_set_fifo(self.task, false) };
    }
}

impl Drop for Kthread {
    fn drop(&mut self) {
        // SAFETY: By the invariant, the thread has not been stopped and the reference is ours.
        unsafe { glue::cna_kthread_stop(self.task) };
    }
}

/// The id of the thread that is running, or that this interrupt has interrupted.
pub(crate) fn current_pid() -> u32 {
    // SAFETY: No preconditions.
    unsafe { glue::cna_current_pid() }
}

/// Lets other threads run, on a kernel that would not preempt this one.
pub(crate) fn cond_resched() {
    // SAFETY: No preconditions beyond being allowed to sleep.
    unsafe { glue::cna_cond_resched() };
}
