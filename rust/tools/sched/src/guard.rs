// SPDX-License-Identifier: GPL-2.0

//! A user's C runs in this process. If it goes badly wrong, this says so and exits.

use cna_sched::kernel_c::ScheduledC;
use libc::c_int;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{mem, ptr};

/// CPU time, so that a loaded machine does not matter.
const PATIENCE: libc::timeval = libc::timeval {
    tv_sec: 2,
    tv_usec: 0,
};

pub fn against_crashes_and_endless_loops() {
    let timer = libc::itimerval {
        it_interval: PATIENCE,
        it_value: PATIENCE,
    };
    // SAFETY: Zeroes are a valid `sigaction`, and the handler is async-signal-safe.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = on_signal as extern "C" fn(c_int) as usize;
        action.sa_flags = libc::SA_ONSTACK | libc::SA_RESTART;
        for signal in [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGVTALRM] {
            libc::sigaction(signal, &action, ptr::null_mut());
        }
        libc::setitimer(libc::ITIMER_VIRTUAL, &timer, ptr::null_mut());
    }
}

extern "C" fn on_signal(signal: c_int) {
    static ACCESSES_SEEN: AtomicU64 = AtomicU64::new(0);
    let accesses = ScheduledC::accesses();
    let message = match signal {
        libc::SIGVTALRM if accesses == 0 || ACCESSES_SEEN.swap(accesses, Relaxed) != accesses => {
            return
        }
        libc::SIGVTALRM => "the C is broken: it loops without a marked access or a cpu_relax()\n",
        _ => "the C is broken: it crashed, most likely on a bad pointer\n",
    };
    // SAFETY: The message is valid for its length, and both calls are async-signal-safe.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::_exit(1);
    }
}
