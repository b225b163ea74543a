// SPDX-License-Identifier: GPL-2.0

//! Non-maskable interrupts, where a module can raise them: x86 alone.

use super::{cpu::Cpu, glue};
use core::ptr;
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Full, Release};
use kernel::sync::Arc;

pub(crate) const AVAILABLE: bool = cfg!(CONFIG_X86_LOCAL_APIC);

pub(crate) trait NmiHandler: Send + Sync + 'static {
    /// Runs on every NMI, and returns whether it was one of ours.
    fn handle_nmi(&self) -> bool;
}

/// The handler of the one [`Registration`], or null.
static HANDLER: Atomic<*const c_void> = Atomic::new(ptr::null());

/// A handler that is called until this is dropped.
///
/// # Invariants
///
/// `HANDLER` points to the `T`.
pub(crate) struct Registration<T: NmiHandler> {
    _handler: Arc<T>,
}

impl<T: NmiHandler> Registration<T> {
    pub(crate) fn new(handler: Arc<T>) -> Result<Self> {
        extern "C" fn call<T: NmiHandler>() -> bool {
            // SAFETY: This runs only while a `Registration<T>` exists.
            unsafe { &*HANDLER.load(Acquire).cast::<T>() }.handle_nmi()
        }

        HANDLER
            .cmpxchg(ptr::null(), Arc::as_ptr(&handler).cast(), Full)
            .map_err(|_| EBUSY)?;
        // SAFETY: `drop` removes the callback, and waits for it, before releasing the handler.
        kernel::error::to_result(unsafe { glue::cna_nmi_register(Some(call::<T>)) })
            .inspect_err(|_| HANDLER.store(ptr::null(), Release))?;
        Ok(Self { _handler: handler })
    }
}

impl<T: NmiHandler> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: `new` registered the callback.
        unsafe { glue::cna_nmi_unregister() };
        HANDLER.store(ptr::null(), Release);
    }
}

/// Raises an NMI on `cpu`, which must be online. The kernel complains if no handler claims it.
pub(crate) fn send(cpu: Cpu) {
    // SAFETY: The CPU is possible.
    unsafe { glue::cna_nmi_send(cpu.id()) };
}
