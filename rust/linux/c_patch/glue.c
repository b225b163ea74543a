// SPDX-License-Identifier: GPL-2.0
/* The C slowpath behind lock=c, with the module's settings. */
#include <linux/atomic.h>
#include <linux/cache.h>

static bool polling __read_mostly;

/*
 * smp_cond_load_*() sleeps in this on arm64 and riscv, and calls cpu_relax() elsewhere. As in the
 * Rust, only a waiter that has to wait anyway looks at the setting.
 */
#ifdef __cmpwait_relaxed
#undef __cmpwait_relaxed
#define __cmpwait_relaxed(ptr, val) \
	(READ_ONCE(polling) ? cpu_relax() : __cmpwait(ptr, (unsigned long)(val), sizeof(*(ptr))))
#endif

#include "source.h"

void cna_c_init(void);
void cna_c_set_polling(bool is_on);
void cna_c_set_threshold(u64 ns);
const char *cna_c_description(void);

#if C_PATCH_HAS_CNA
#define DESCRIPTION "cna " C_PATCH_SHA256
#else
#define DESCRIPTION "stock " C_PATCH_SHA256
#endif
MODULE_INFO(c_patch, DESCRIPTION);

const char *cna_c_description(void)
{
	return DESCRIPTION;
}

void cna_c_init(void)
{
#if C_PATCH_HAS_CNA
	cna_init_nodes();
#endif
}

void cna_c_set_polling(bool is_on)
{
	WRITE_ONCE(polling, is_on);
}

void cna_c_set_threshold(u64 ns)
{
#if C_PATCH_HAS_CNA
	/* Ordered before the caller's next load, like its own store of the threshold. */
	xchg(&numa_spinlock_threshold_ns, ns);
#endif
}

/* An alias, since a wrapper would charge the C for a call that the Rust does not make. */
void cna_c_slowpath(struct qspinlock *lock, u32 val)
	__attribute__((alias(__stringify(C_PATCH_SLOWPATH))));
