// SPDX-License-Identifier: GPL-2.0
/* xchg_tail() for 16,384 CPUs, which no architecture's Kconfig allows. */
#undef CONFIG_NR_CPUS
#define CONFIG_NR_CPUS 16384

#include "source.h"

u32 wide_xchg_tail(struct qspinlock *lock, u32 tail);

u32 wide_xchg_tail(struct qspinlock *lock, u32 tail)
{
	return xchg_tail(lock, tail);
}
