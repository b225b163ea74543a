// SPDX-License-Identifier: GPL-2.0
/*
 * Just enough of the kernel for its generic qspinlock to run on host threads. Each primitive is
 * the builtin that corresponds to the atomic in platform.rs. Neither side prefetches.
 */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef struct { int counter; } atomic_t;
struct file;

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define __LITTLE_ENDIAN 1234
#endif

#undef __always_inline
#define __always_inline inline __attribute__((always_inline))
#define __pure __attribute__((pure))
#define __lockfunc __attribute__((noinline))
#define __percpu
#define __user
#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define BUILD_BUG_ON(x) _Static_assert(!(x), #x)
#define ATOMIC_INIT(x) { x }
#define IS_ENABLED(option) 0
#define EXPORT_SYMBOL(name)
#define DECLARE_TRACEPOINT(name)
#define tracepoint_enabled(name) false
#define trace_contention_begin(lock, flags)
#define trace_contention_end(lock, result)
#define prefetchw(address)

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

#define barrier() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define smp_wmb() __atomic_thread_fence(__ATOMIC_RELEASE)
#define READ_ONCE(x) __atomic_load_n(&(x), __ATOMIC_RELAXED)
#define WRITE_ONCE(x, value) __atomic_store_n(&(x), value, __ATOMIC_RELAXED)
#define smp_store_release(p, value) __atomic_store_n(p, value, __ATOMIC_RELEASE)
#define xchg_relaxed(p, value) __atomic_exchange_n(p, value, __ATOMIC_RELAXED)
#define xchg(p, value) __atomic_exchange_n(p, value, __ATOMIC_SEQ_CST)
#define cmpxchg_release __sync_val_compare_and_swap /* not used by qspinlock.c */
#define atomic_read(a) READ_ONCE((a)->counter)
#define atomic_fetch_or_acquire(bits, a) __atomic_fetch_or(&(a)->counter, bits, __ATOMIC_ACQUIRE)

#define try_cmpxchg(a, old, new, order) \
	__atomic_compare_exchange_n(&(a)->counter, (int *)(old), new, false, order, __ATOMIC_RELAXED)
#define atomic_try_cmpxchg_acquire(a, old, new) try_cmpxchg(a, old, new, __ATOMIC_ACQUIRE)
#define atomic_try_cmpxchg_relaxed(a, old, new) try_cmpxchg(a, old, new, __ATOMIC_RELAXED)

#define wait_until(p, condition, order) ({				\
	__typeof__(*(p)) VAL;						\
	while (VAL = __atomic_load_n(p, order), !(condition))		\
		cpu_relax();						\
	VAL;								\
})
#define smp_cond_load_relaxed(p, condition) wait_until(p, condition, __ATOMIC_RELAXED)
#define smp_cond_load_acquire(p, condition) wait_until(p, condition, __ATOMIC_ACQUIRE)
#define atomic_cond_read_relaxed(a, condition) smp_cond_load_relaxed(&(a)->counter, condition)
#define atomic_cond_read_acquire(a, condition) smp_cond_load_acquire(&(a)->counter, condition)

/* The only per-CPU variable is qnodes. Each CPU has a cache line for its copy. */
#define LINE_BYTES 64
static _Alignas(LINE_BYTES) char per_cpu_lines[CONFIG_NR_CPUS][LINE_BYTES];
static __thread int this_cpu;
#define smp_processor_id() this_cpu
#define DEFINE_PER_CPU_ALIGNED(type, name) type name
#define per_cpu_ptr(p, cpu) ((__typeof__(p))&per_cpu_lines[cpu][(char *)(p) - (char *)qnodes])
#define this_cpu_ptr(p) per_cpu_ptr(p, this_cpu)
#define __this_cpu_dec(variable) (--*this_cpu_ptr(&(variable)))

#include <asm-generic/qspinlock.h>
#include <kernel/locking/qspinlock.c>

_Static_assert(sizeof(qnodes) <= LINE_BYTES, "a CPU's nodes must fit its line");

struct worker {
	void (*inside)(struct worker *);
	bool (*outside)(struct worker *);
	u32 index;
};

__attribute__((visibility("default"))) void contend(struct worker *worker, struct qspinlock *lock)
{
	this_cpu = worker->index;
	do {
		queued_spin_lock(lock);
		worker->inside(worker);
		queued_spin_unlock(lock);
	} while (worker->outside(worker));
}
