// SPDX-License-Identifier: GPL-2.0
/* The kernel's macros and inline functions, as functions that the stand-in can call. */
#include <linux/delay.h>
#include <linux/uaccess.h>
#include <linux/version.h>

/* Rust has its layouts from libclang. They must be those of the kernel's compiler. */
#include "constants_generated.h"
#define CNA_CONSTANT(name, value) static_assert((value) == CNA_IN_RUST_##name)
#include "helpers.h"

static int __init load(void)
{
	return cna_module_init();
}
module_init(load);

static void __exit unload(void)
{
	cna_module_exit();
}
module_exit(unload);

void cna_log(const char *level, const char *message)
{
	printk("%s" KBUILD_MODNAME ": %s", level, message);
}

/* objtool would want to be told of a function that never returns. */
void cna_bug_on(bool condition)
{
	BUG_ON(condition);
}

void *cna_allocate(size_t bytes)
{
	return kvmalloc(bytes, GFP_KERNEL);
}

int cna_copy_from_user(u8 *to, const void __user *from, size_t bytes)
{
	return copy_from_user(to, from, bytes) ? -EFAULT : 0;
}

u32 cna_nr_cpu_ids(void)
{
	return nr_cpu_ids;
}

void cna_completion_init(struct completion *completion)
{
	init_completion(completion);
}

void cna_mutex_init(struct mutex *mutex, const char *name, struct lock_class_key *key)
{
	__mutex_init(mutex, name, key);
}

void cna_mutex_lock(struct mutex *mutex)
{
	mutex_lock(mutex);
}

bool cna_mutex_trylock(struct mutex *mutex)
{
	return mutex_trylock(mutex);
}

void cna_hrtimer_setup(struct hrtimer *timer, enum hrtimer_restart (*function)(struct hrtimer *),
		       enum hrtimer_mode mode)
{
#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 13, 0)
	hrtimer_setup(timer, function, CLOCK_MONOTONIC, mode);
#else
	hrtimer_init(timer, CLOCK_MONOTONIC, mode);
	timer->function = function;
#endif
}

void cna_fsleep(unsigned long microseconds)
{
	fsleep(microseconds);
}

void cna_udelay(unsigned long microseconds)
{
	udelay(microseconds);
}

void cna_preempt_schedule(void)
{
#ifdef CONFIG_PREEMPTION
	__preempt_schedule();
#endif
}

bool cna_irqs_disabled(void)
{
	return irqs_disabled();
}

/* Counted disabling, which the kernel itself has only from 7.3. */
static DEFINE_PER_CPU(unsigned int, interrupts_depth);
static DEFINE_PER_CPU(unsigned long, interrupts_flags);

void cna_local_interrupt_disable(void)
{
	unsigned long flags;

	local_irq_save(flags);
	if (raw_cpu_inc_return(interrupts_depth) == 1)
		raw_cpu_write(interrupts_flags, flags);
}

void cna_local_interrupt_enable(void)
{
	if (raw_cpu_dec_return(interrupts_depth) == 0)
		local_irq_restore(raw_cpu_read(interrupts_flags));
}
