/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Compiles the qspinlock.c of C_PATCH inside a module, under names of its own, and so with queue
 * nodes of its own. scripts/check-c-patch writes c_patch_generated.h.
 *
 * The slowpath is C_PATCH_SLOWPATH(): CNA's if the source has the patch, or else the stock one.
 */
#ifndef CNA_C_PATCH_SOURCE_H
#define CNA_C_PATCH_SOURCE_H

/* The kernel's headers come first, since they must see its true configuration. */
#include <linux/hardirq.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/percpu.h>
#include <linux/prefetch.h>
#include <linux/random.h>
#include <linux/sched/clock.h>
#include <linux/sched/rt.h>
#include <linux/spinlock.h>
#include <linux/topology.h>
#include <trace/events/lock.h>

#include "c_patch_generated.h"

/* These parts of the lock belong to the kernel's own copy. */
#undef CONFIG_LOCK_EVENT_COUNTS
#undef CONFIG_PARAVIRT_SPINLOCKS
#undef CONFIG_QUEUED_SPINLOCKS_REPLACEABLE
#undef CONFIG_QUEUED_SPINLOCKS_TRACE_CONTENDED_RELEASE
#undef EXPORT_SYMBOL
#define EXPORT_SYMBOL(name)

/* Older kernels do not export the tracepoints. */
#ifndef CNA_TRACEPOINTS
#define trace_contention_begin(lock, flags) do { } while (0)
#define trace_contention_end(lock, result) do { } while (0)
#endif

#ifndef __ASM_GENERIC_QSPINLOCK_H
#include "generic_word.h"
#endif
#undef queued_spin_lock_slowpath

/* The Rust lock queues in a guest too. */
#undef virt_spin_lock
#define virt_spin_lock(lock) false

#if C_PATCH_DEFINES_NODE
/* Keeps out the second definition that a newer kernel has in asm-generic/mcs_spinlock.h. */
#define __ASM_MCS_SPINLOCK_H
#endif

#if C_PATCH_HAS_CNA
#undef CONFIG_NUMA_AWARE_SPINLOCKS
#define CONFIG_NUMA_AWARE_SPINLOCKS 1
#define C_PATCH_SLOWPATH __cna_queued_spin_lock_slowpath

/* The coin's generator, which newer kernels have dropped. */
#define next_pseudo_random32(seed) ((seed) * 1664525U + 1013904223U)

#include "boot_code.h"
#else
#define C_PATCH_SLOWPATH c_patch_stock_slowpath
#endif

#define queued_spin_lock_slowpath c_patch_stock_slowpath
void c_patch_stock_slowpath(struct qspinlock *lock, u32 val);

/*
 * Keeps the user's files out of Kbuild's dependencies, which cannot name a path with a space. When
 * they change, so do the digests in c_patch_generated.h.
 */
#pragma GCC system_header

#ifdef C_PATCH_NODE_HEADER
#include C_PATCH_NODE_HEADER
#endif
#include C_PATCH_SOURCE

#endif /* CNA_C_PATCH_SOURCE_H */
