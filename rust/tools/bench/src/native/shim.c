// SPDX-License-Identifier: GPL-2.0
/*
 * Runs the kernel's generic qspinlock on host threads; kernel.h is cna-sched's. Each primitive is
 * the builtin that corresponds to the atomic in platform.rs. Neither side prefetches.
 */
#include "kernel.h"

#if defined(__x86_64__)
#define cpu_relax() __builtin_ia32_pause()
#elif defined(__aarch64__)
#define cpu_relax() __asm__ volatile("isb" ::: "memory")
#else
#define cpu_relax() barrier()
#endif

/* As each architecture's own headers set it. */
#if defined(__x86_64__) || defined(__riscv)
#define _Q_PENDING_LOOPS 512
#endif

#define shim_fence __atomic_thread_fence
#define shim_load __atomic_load_n
#define shim_store __atomic_store_n
#define shim_xchg __atomic_exchange_n
#define shim_fetch_or __atomic_fetch_or
#define shim_try_cmpxchg(p, old, new, order) \
	__atomic_compare_exchange_n(p, old, new, false, order, __ATOMIC_RELAXED)

/* The only per-CPU variable is qnodes. Each CPU has a cache line for its copy. */
#define LINE_BYTES 64
static _Alignas(LINE_BYTES) char per_cpu_lines[CONFIG_NR_CPUS][LINE_BYTES];
static __thread int this_cpu;
#define smp_processor_id() this_cpu
#define DEFINE_PER_CPU(type, name) type name
#define per_cpu_ptr(p, cpu) ((__typeof__(p))&per_cpu_lines[cpu][(char *)(p) - (char *)qnodes])

#include <asm-generic/qspinlock.h>

/* Like its kernel, x86 sets the pending bit alone, which compiles to "lock bts", and then looks. */
#if defined(__x86_64__)
#define queued_fetch_set_pending_acquire(lock) set_bit_then_load(&(lock)->val.counter)
static inline u32 set_bit_then_load(int *word)
{
	bool was_pending = shim_fetch_or(word, _Q_PENDING_VAL, __ATOMIC_ACQUIRE) & _Q_PENDING_VAL;
	u32 others = shim_load(word, __ATOMIC_ACQUIRE) & ~_Q_PENDING_MASK;

	return was_pending ? others | _Q_PENDING_VAL : others;
}
#endif

#include C_PATCH_SOURCE

_Static_assert(sizeof(qnodes) <= LINE_BYTES, "a CPU's nodes must fit its line");

struct worker {
	void (*inside)(struct worker *);
	bool (*outside)(struct worker *);
	u32 index;
};

EXPORTED void contend(struct worker *worker, struct qspinlock *lock)
{
	this_cpu = worker->index;
	do {
		queued_spin_lock(lock);
		worker->inside(worker);
		queued_spin_unlock(lock);
	} while (worker->outside(worker));
}
