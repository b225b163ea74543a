// SPDX-License-Identifier: GPL-2.0

//! Compiles a kernel tree's own `qspinlock.c` for user space, and loads it.

use super::platform::MAX_THREADS;
use super::slice::Worker;
use crate::Result;
use cna_lock::qspinlock::QSpinLock;
use std::ffi::{c_void, CStr, CString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{self, Command};
use std::{env, fs, mem};

/// The headers that the lock's files name, but that `shim.c` stands in for.
const EMPTY_HEADERS: &str = "asm/byteorder.h asm/mcs_spinlock.h asm/qspinlock.h \
    asm-generic/percpu.h linux/atomic.h linux/bug.h linux/cpumask.h linux/hardirq.h \
    linux/mutex.h linux/percpu.h linux/percpu-defs.h linux/prefetch.h linux/smp.h \
    linux/tracepoint-defs.h linux/types.h trace/events/lock.h";

/// The loop of `shim.c`.
pub type Loop = extern "C" fn(&mut Worker<'_>, &QSpinLock);

pub fn build(linux: &Path) -> Result<Loop> {
    let source = linux.join("kernel/locking/qspinlock.c");
    if !source.is_file() {
        return Err(format!("{} is missing: name a Linux source tree", source.display()).into());
    }
    let scratch = env::temp_dir().join(format!("cna-bench-{}", process::id()));
    fs::create_dir(&scratch).map_err(|error| format!("{}: {error}", scratch.display()))?;
    let library = scratch.join("qspinlock.so");
    let loaded = compile(linux, &scratch, &library).and_then(|()| load(&library));
    fs::remove_dir_all(&scratch)?;
    loaded
}

fn compile(linux: &Path, scratch: &Path, library: &Path) -> Result<()> {
    for header in EMPTY_HEADERS.split(' ').map(|header| scratch.join(header)) {
        fs::create_dir_all(header.parent().unwrap_or(scratch))?;
        fs::write(header, "")?;
    }
    let shim = scratch.join("shim.c");
    fs::write(&shim, include_str!("shim.c"))?;

    // In the lab, clang has the same LLVM as rustc.
    let mut clang = Command::new("clang");
    clang.args(["-O2", "-shared", "-fPIC", "-fno-strict-aliasing"]);
    clang.args(["-fvisibility=hidden", "-ftls-model=initial-exec"]);
    clang.arg(format!("-DCONFIG_NR_CPUS={MAX_THREADS}"));
    for include in [scratch, &linux.join("include"), linux] {
        clang.arg("-I").arg(include);
    }
    let status = clang.arg(shim).arg("-o").arg(library).status();
    match status.map_err(|error| format!("cannot run clang: {error}"))? {
        status if status.success() => Ok(()),
        _ => Err(format!("the shim does not fit the lock in {}", linux.display()).into()),
    }
}

fn load(library: &Path) -> Result<Loop> {
    let path = CString::new(library.as_os_str().as_bytes())?;
    // SAFETY: The library has no initialisers and is never unloaded. `shim.c` defines the symbol
    // with the type of `Loop`. After a failure, `dlerror` returns a string.
    unsafe {
        let mut found = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        if !found.is_null() {
            found = libc::dlsym(found, c"contend".as_ptr());
        }
        if found.is_null() {
            return Err(CStr::from_ptr(libc::dlerror()).to_string_lossy().into());
        }
        Ok(mem::transmute::<*mut c_void, Loop>(found))
    }
}
