// SPDX-License-Identifier: GPL-2.0
/*
 * Uses the CNA spinlock from C: every CPU adds to one counter under the lock.
 * Load it after "insmod cna_qspin.ko stress=0".
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/cpu.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "../linux/cna_spinlock.h"

#define ROUNDS 500
#define FORMS 4

static struct cna_spinlock lock;
static unsigned long counter;
static atomic_t misbehaved;

static void add_one(bool irqs_should_be_off)
{
	unsigned long before = counter;

	if (!cna_spin_is_locked(&lock) || !!irqs_disabled() != irqs_should_be_off)
		atomic_inc(&misbehaved);
	cpu_relax();
	counter = before + 1;
}

static void count(struct work_struct *work)
{
	unsigned long flags;

	for (int round = 0; round < ROUNDS; round++) {
		cna_spin_lock(&lock);
		add_one(false);
		cna_spin_unlock(&lock);

		cna_spin_lock_irqsave(&lock, flags);
		add_one(true);
		cna_spin_unlock_irqrestore(&lock, flags);

		while (!cna_spin_trylock(&lock))
			cpu_relax();
		add_one(false);
		cna_spin_unlock(&lock);

		while (!cna_spin_trylock_irqsave(&lock, flags))
			cpu_relax();
		add_one(true);
		cna_spin_unlock_irqrestore(&lock, flags);

		cond_resched();
	}
}

static int __init cna_sample_init(void)
{
	struct work_struct *works = kcalloc(nr_cpu_ids, sizeof(*works), GFP_KERNEL);
	unsigned long expected = 0;
	int cpu;

	if (!works)
		return -ENOMEM;
	cna_spin_lock_init(&lock);

	cpus_read_lock();
	for_each_online_cpu(cpu) {
		INIT_WORK(&works[cpu], count);
		schedule_work_on(cpu, &works[cpu]);
		expected += ROUNDS * FORMS;
	}
	for_each_online_cpu(cpu)
		flush_work(&works[cpu]);
	cpus_read_unlock();
	kfree(works);

	pr_info("counted %lu of %lu\n", counter, expected);
	if (counter != expected || atomic_read(&misbehaved) || cna_spin_is_contended(&lock))
		return -EIO;
	return 0;
}

static void __exit cna_sample_exit(void)
{
}

module_init(cna_sample_init);
module_exit(cna_sample_exit);
MODULE_DESCRIPTION("Sample user of the CNA spinlock");
MODULE_LICENSE("GPL");
