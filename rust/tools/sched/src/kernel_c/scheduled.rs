// SPDX-License-Identifier: GPL-2.0

//! The C lock as a program for the scheduler. `scheduled.c` is the other half.

use super::Source;
use crate::memory::{Access, Operation};
use crate::platform::{request, with_settings, Action, Request, Running};
use cna_lock::{qspinlock::QSpinLock, word::MAX_CPUS};
use std::cell::Cell;
use std::ffi::{c_char, CStr};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static ACCESSES: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static LATEST_LINE: Cell<&'static CStr> = const { Cell::new(c"") };
    static WARNING: Cell<Option<&'static CStr>> = const { Cell::new(None) };
}

/// `struct scheduler`.
#[repr(C)]
struct Callbacks {
    access: unsafe extern "C-unwind" fn(*const c_char, *mut u8, usize, u32, u64, u64) -> u64,
    relax: extern "C-unwind" fn(),
    warn: unsafe extern "C" fn(*const c_char),
    cpu: extern "C" fn() -> u32,
    has_priority: extern "C" fn() -> bool,
    skip_reordering: extern "C" fn() -> bool,
    now: extern "C" fn() -> u64,
}

static CALLBACKS: Callbacks = Callbacks {
    access,
    relax,
    warn,
    cpu,
    has_priority,
    skip_reordering,
    now,
};

/// # Safety
///
/// `line` must be a string literal, and the place one that the lock may access atomically.
unsafe extern "C-unwind" fn access(
    line: *const c_char,
    address: *mut u8,
    bytes: usize,
    operation: u32,
    new: u64,
    expected: u64,
) -> u64 {
    // SAFETY: The caller vouches for the string, and the library is never unloaded.
    LATEST_LINE.set(unsafe { CStr::from_ptr(line) });
    ACCESSES.fetch_add(1, Relaxed);
    // In the order of `enum operation`.
    let operation = [
        Operation::Load,
        Operation::Store(new),
        Operation::Swap(new),
        Operation::FetchOr(new),
        Operation::CompareExchange { expected, new },
    ][operation as usize];
    request(Request::Step(Action::Access(Access {
        address,
        bytes,
        operation,
    })))
}

extern "C-unwind" fn relax() {
    request(Request::Relax);
}

/// # Safety
///
/// `line` must be a string literal.
unsafe extern "C" fn warn(line: *const c_char) {
    // SAFETY: The caller vouches for the string, and the library is never unloaded.
    WARNING.set(Some(unsafe { CStr::from_ptr(line) }));
}

extern "C" fn cpu() -> u32 {
    Running::with(|running| running.cpu.number)
}

extern "C" fn has_priority() -> bool {
    Running::with(|running| running.priority)
}

extern "C" fn skip_reordering() -> bool {
    with_settings(|settings| settings.skip_reordering.throw())
}

extern "C" fn now() -> u64 {
    with_settings(|settings| settings.now_ns)
}

/// A C lock that runs on a [`Machine`](crate::Machine).
///
/// Copies share one set of queue nodes, so they can serve only one machine at a time.
#[derive(Clone, Copy)]
pub struct ScheduledC {
    add_cpu: extern "C" fn(u32, u32),
    set_threshold: extern "C" fn(u64),
    acquire: extern "C-unwind" fn(&QSpinLock),
    release: extern "C-unwind" fn(&QSpinLock),
}

impl ScheduledC {
    /// Compiles and loads `source`.
    pub fn build(source: &Source) -> Result<Self, String> {
        let library = source.build(include_str!("scheduled.c"), MAX_CPUS as usize)?;
        // SAFETY: `scheduled.c` defines each function with the type that it gets here.
        unsafe {
            let attach: extern "C" fn(&'static Callbacks) -> bool = library.function(c"attach")?;
            if !attach(&CALLBACKS) {
                return Err("the C has more per-CPU data than scheduled.c has room for".into());
            }
            Ok(Self {
                add_cpu: library.function(c"add_cpu")?,
                set_threshold: library.function(c"set_threshold")?,
                acquire: library.function(c"acquire")?,
                release: library.function(c"release")?,
            })
        }
    }

    /// Gives `cpu` fresh queue nodes.
    pub(crate) fn add_cpu(self, cpu: u32, node: u16) {
        assert!(cpu < MAX_CPUS);
        (self.add_cpu)(cpu, node.into());
    }

    pub(crate) fn set_threshold(self, ns: u64) {
        (self.set_threshold)(ns);
    }

    pub(crate) fn lock(self, lock: &QSpinLock) {
        request(Request::BeginRound);
        (self.acquire)(lock);
    }

    pub(crate) fn unlock(self, lock: &QSpinLock) {
        (self.release)(lock);
    }

    /// How many marked accesses all C locks have made. Safe to call in a signal handler.
    pub fn accesses() -> u64 {
        ACCESSES.load(Relaxed)
    }

    /// Takes the file and line of the access that a context last stopped before, if it was in C.
    pub(crate) fn take_line() -> &'static str {
        shortened(LATEST_LINE.take())
    }

    /// Takes the file and line of a `WARN_ON()` that has fired.
    pub(crate) fn take_warning() -> Option<&'static str> {
        WARNING.take().map(shortened)
    }
}

/// Keeps one folder of the path, since two files are called `qspinlock.h`.
fn shortened(line: &'static CStr) -> &'static str {
    let line = line.to_str().unwrap_or_default();
    let start = line.rmatch_indices('/').nth(1);
    start.map_or(line, |(slash, _)| &line[slash + 1..])
}
