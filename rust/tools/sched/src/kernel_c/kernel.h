/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Just enough of the kernel for its generic qspinlock to compile in user space.
 *
 * A shim includes this, then says how the machine works, and then includes C_PATCH_SOURCE. It
 * defines cpu_relax(), smp_processor_id(), DEFINE_PER_CPU() and per_cpu_ptr(), and these, each of
 * which takes one of the compiler's __ATOMIC_ orders last:
 *
 *	shim_load(p)		shim_store(p, value)	shim_fence()
 *	shim_xchg(p, value)	shim_fetch_or(p, bits)	shim_try_cmpxchg(p, old_p, new)
 */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/types.h>

#include "c_patch_generated.h"

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef struct { int counter; } atomic_t;
struct file;

#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#undef __LITTLE_ENDIAN
#endif

#define EXPORTED __attribute__((visibility("default")))

#undef __always_inline
#define __always_inline inline __attribute__((always_inline))
#define __pure __attribute__((pure))
#define __lockfunc __attribute__((noinline))
#define __percpu
#define __user
#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define BUILD_BUG_ON(x) _Static_assert(!(x), #x)
#define OPTIMIZER_HIDE_VAR(x) __asm__("" : "+r"(x))
#define ATOMIC_INIT(x) { x }
#define IS_ENABLED(option) 0
#define EXPORT_SYMBOL(name)
#define DECLARE_TRACEPOINT(name)
#define tracepoint_enabled(name) false
#define trace_contention_begin(lock, flags)
#define trace_contention_end(lock, result)
#define lockevent_inc(ev)
#define lockevent_cond_inc(ev, c) do { (void)(c); } while (0)
#define prefetchw(address)

#define DEFINE_PER_CPU_ALIGNED DEFINE_PER_CPU
#define this_cpu_ptr(p) per_cpu_ptr(p, smp_processor_id())
#define this_cpu_read(variable) (*this_cpu_ptr(&(variable)))
#define this_cpu_write(variable, value) (this_cpu_read(variable) = (value))
#define __this_cpu_dec(variable) (--this_cpu_read(variable))

#define barrier() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define smp_wmb() shim_fence(__ATOMIC_RELEASE)
#define smp_rmb() shim_fence(__ATOMIC_ACQUIRE)
#define smp_mb() shim_fence(__ATOMIC_SEQ_CST)
#define READ_ONCE(x) shim_load(&(x), __ATOMIC_RELAXED)
#define WRITE_ONCE(x, value) shim_store(&(x), value, __ATOMIC_RELAXED)
#define smp_load_acquire(p) shim_load(p, __ATOMIC_ACQUIRE)
#define smp_store_release(p, value) shim_store(p, value, __ATOMIC_RELEASE)
#define xchg_relaxed(p, value) shim_xchg(p, value, __ATOMIC_RELAXED)
#define xchg_release(p, value) shim_xchg(p, value, __ATOMIC_RELEASE)
#define xchg(p, value) shim_xchg(p, value, __ATOMIC_SEQ_CST)

#define cmpxchg_with(p, old, new, order) ({		\
	__typeof__(*(p)) found_ = (old);		\
	shim_try_cmpxchg(p, &found_, new, order);	\
	found_;						\
})
#define cmpxchg_release(p, old, new) cmpxchg_with(p, old, new, __ATOMIC_RELEASE)

#define wait_until(p, condition, order) ({		\
	__typeof__(*(p)) VAL;				\
	while (VAL = shim_load(p, order), !(condition))	\
		cpu_relax();				\
	VAL;						\
})
#define smp_cond_load_relaxed(p, condition) wait_until(p, condition, __ATOMIC_RELAXED)
#define smp_cond_load_acquire(p, condition) wait_until(p, condition, __ATOMIC_ACQUIRE)

#define atomic_read(a) READ_ONCE((a)->counter)
#define atomic_cond_read_relaxed(a, condition) smp_cond_load_relaxed(&(a)->counter, condition)
#define atomic_cond_read_acquire(a, condition) smp_cond_load_acquire(&(a)->counter, condition)
#define atomic_fetch_or_acquire(bits, a) shim_fetch_or(&(a)->counter, bits, __ATOMIC_ACQUIRE)
#define atomic_cmpxchg_relaxed(a, old, new) cmpxchg_with(&(a)->counter, old, new, __ATOMIC_RELAXED)
#define atomic_cmpxchg_release(a, old, new) cmpxchg_with(&(a)->counter, old, new, __ATOMIC_RELEASE)

#define try_cmpxchg_with(a, old, new, order) \
	shim_try_cmpxchg(&(a)->counter, (int *)(old), new, order)
#define atomic_try_cmpxchg_relaxed(a, old, new) try_cmpxchg_with(a, old, new, __ATOMIC_RELAXED)
#define atomic_try_cmpxchg_acquire(a, old, new) try_cmpxchg_with(a, old, new, __ATOMIC_ACQUIRE)
#define atomic_try_cmpxchg_release(a, old, new) try_cmpxchg_with(a, old, new, __ATOMIC_RELEASE)
