// SPDX-License-Identifier: GPL-2.0
/*
 * Runs the C lock on the deterministic scheduler, which is told of every marked access. A plain
 * access happens together with the marked one before it. scheduled.rs is the other half.
 */
#include "kernel.h"

enum operation { LOAD, STORE, SWAP, FETCH_OR, COMPARE_EXCHANGE };

struct scheduler {
	u64 (*access)(const char *line, void *address, size_t bytes, enum operation operation,
		      u64 value, u64 expected);
	void (*relax)(void);
	void (*warn)(const char *line);
	u32 (*cpu)(void);
	bool (*has_priority)(void);
	bool (*skip_reordering)(void);
	u64 (*now)(void);
};

static const struct scheduler *scheduler;

#define QUOTED(text) #text
#define LINE_NUMBER(number) QUOTED(number)
#define THIS_LINE __FILE__ ":" LINE_NUMBER(__LINE__)

/* The scheduler compares values as 64 bits, so a negative int must not be extended. */
#define bits_of(p, value) ((u64)(value) & ~0ULL >> (64 - 8 * sizeof(*(p))))
#define step(p, operation, value, expected)						\
	((__typeof__(*(p)))scheduler->access(THIS_LINE, p, sizeof(*(p)), operation,	\
					     bits_of(p, value), bits_of(p, expected)))

/* The scheduler's memory is sequentially consistent, so the orders do not matter. */
#define shim_fence(order) barrier()
#define shim_load(p, order) step(p, LOAD, 0, 0)
#define shim_store(p, value, order) ((void)step(p, STORE, value, 0))
#define shim_xchg(p, value, order) step(p, SWAP, value, 0)
#define shim_fetch_or(p, bits, order) step(p, FETCH_OR, bits, 0)
#define shim_try_cmpxchg(p, old, new, order) ({			\
	__typeof__(*(p)) expected_ = *(old);			\
	*(old) = step(p, COMPARE_EXCHANGE, new, expected_);	\
	*(old) == expected_;					\
})
#define cpu_relax() scheduler->relax()
#define smp_processor_id() scheduler->cpu()
#define WARN_ON(condition) ((condition) ? scheduler->warn(THIS_LINE), true : false)
#define WARN_ON_ONCE WARN_ON

/* The variables in this section only lay out each CPU's area. */
#define AREA_BYTES 512
extern char __start_per_cpu[], __stop_per_cpu[];
static _Alignas(64) char areas[CONFIG_NR_CPUS][AREA_BYTES];
#define DEFINE_PER_CPU(type, name) __attribute__((section("per_cpu"), aligned(64))) type name
#define per_cpu_ptr(p, cpu) \
	((__typeof__(p))&areas[cpu][(uintptr_t)(p) - (uintptr_t)__start_per_cpu])

#if C_PATCH_HAS_CNA
#define CONFIG_NUMA_AWARE_SPINLOCKS 1

#define local_clock() scheduler->now()
#define in_task() (!scheduler->has_priority())
#define irqs_disabled() false
#define rt_task(task) false
#define rt_or_dl_task(task) false

/* The patch reorders when the bits that it draws are all zero. */
#define next_pseudo_random32(seed) (scheduler->skip_reordering() ? ~0U : 0)

/* cna_init_nodes() runs for one CPU at a time, as each is added. */
static u32 added_cpu, added_node;
#define for_each_possible_cpu(cpu) for (cpu = added_cpu; cpu == added_cpu; cpu++)
#define cpu_to_node(cpu) added_node

#define nr_node_ids 0
#define pr_info(...) ((void)0)
#include "boot_code.h"
#endif

/* The fast path calls the slowpath that the patch would install at boot. */
#if C_PATCH_HAS_CNA
#define queued_spin_lock_slowpath __cna_queued_spin_lock_slowpath
#endif
#include <asm-generic/qspinlock.h>
#undef queued_spin_lock_slowpath

#include C_PATCH_SOURCE

/* Returns whether a CPU's area has room for the lock's per-CPU variables. */
EXPORTED bool attach(const struct scheduler *to)
{
	scheduler = to;
	return __stop_per_cpu - __start_per_cpu <= AREA_BYTES;
}

EXPORTED void add_cpu(u32 cpu, u32 node)
{
	memset(areas[cpu], 0, AREA_BYTES);
#if C_PATCH_HAS_CNA
	added_cpu = cpu;
	added_node = node;
	cna_init_nodes();
#endif
}

EXPORTED void set_threshold(u64 ns)
{
#if C_PATCH_HAS_CNA
	numa_spinlock_threshold_ns = ns;
#endif
}

EXPORTED void acquire(struct qspinlock *lock)
{
	queued_spin_lock(lock);
}

EXPORTED void release(struct qspinlock *lock)
{
	queued_spin_unlock(lock);
}
