// SPDX-License-Identifier: GPL-2.0

//! What the benchmark asks of the operating system.

use cna_lock::node::Group;
use std::time::Duration;
use std::{io, mem, ptr};

fn checked(failed: bool) -> io::Result<()> {
    match failed {
        true => Err(io::Error::last_os_error()),
        false => Ok(()),
    }
}

fn no_cpus() -> libc::cpu_set_t {
    // SAFETY: The set is an array of integers.
    unsafe { mem::zeroed() }
}

/// The CPUs that this process may keep busy at once.
pub fn usable_cpus() -> io::Result<Vec<usize>> {
    let mut set = no_cpus();
    // SAFETY: The size is that of the set.
    checked(unsafe { libc::sched_getaffinity(0, size_of_val(&set), &mut set) } != 0)?;
    // SAFETY: Each number is within the set.
    let allowed = |cpu: &usize| unsafe { libc::CPU_ISSET(*cpu, &set) };
    let cpus = (0..libc::CPU_SETSIZE as usize).filter(allowed);
    let quota = std::thread::available_parallelism()?;
    Ok(cpus.take(quota.get()).collect())
}

/// Binds this thread to one of [`usable_cpus`], and returns its NUMA node.
pub fn pin_to(cpu: usize) -> io::Result<Group> {
    let (mut set, mut node, unused) = (no_cpus(), 0_u32, ptr::null_mut::<u32>());
    // SAFETY: `CPU_SET` checks its index, the size is that of the set, and `getcpu` takes nulls.
    checked(unsafe {
        libc::CPU_SET(cpu, &mut set);
        libc::sched_setaffinity(0, size_of_val(&set), &set) != 0
            || libc::syscall(libc::SYS_getcpu, unused, &raw mut node, unused) != 0
    })?;
    Ok(Group(node as u16))
}

/// How long this thread has been on a CPU.
pub fn thread_cpu_time() -> io::Result<Duration> {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is valid for writes.
    checked(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) } != 0)?;
    Ok(Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
