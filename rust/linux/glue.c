// SPDX-License-Identifier: GPL-2.0
/* The glue off the lock paths, and the exports. */
#include <linux/cpu.h>
#include <linux/debugfs.h>
#include <linux/hash.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/sched/task.h>
#include <linux/topology.h>
#include <linux/utsname.h>
#ifdef CONFIG_QUEUED_SPINLOCKS_REPLACEABLE
#include <linux/qspinlock_replace.h>
#endif
#ifdef CONFIG_X86_LOCAL_APIC
#include <asm/apic.h>
#include <asm/nmi.h>
#endif

#include "glue_percpu.h"

/* Defined in exports.rs. */
EXPORT_SYMBOL_GPL(__cna_spin_lock_init);
EXPORT_SYMBOL_GPL(cna_spin_lock);
EXPORT_SYMBOL_GPL(cna_spin_trylock);
EXPORT_SYMBOL_GPL(cna_spin_unlock);
EXPORT_SYMBOL_GPL(__cna_spin_lock_irqsave);
EXPORT_SYMBOL_GPL(__cna_spin_trylock_irqsave);
EXPORT_SYMBOL_GPL(cna_spin_unlock_irqrestore);
EXPORT_SYMBOL_GPL(cna_spin_is_locked);
EXPORT_SYMBOL_GPL(cna_spin_is_contended);

DEFINE_PER_CPU(struct cna_percpu, cna_percpu);

u64 *cna_counters_of(u32 cpu, u32 set)
{
	BUILD_BUG_ON(sizeof(local_t) != sizeof(u64));
	return (u64 *)per_cpu_ptr(&cna_percpu, cpu)->counters[set];
}

/* With one seed, CPUs that take turns would all see the rare side of a coin at once. */
void cna_seed_coins(void)
{
	int cpu;

	for_each_possible_cpu(cpu)
		per_cpu_ptr(&cna_percpu, cpu)->seed = hash_32(cpu, 32) | 1;
}

void cna_set_group(u32 cpu, u16 group)
{
	WRITE_ONCE(per_cpu_ptr(&cna_percpu, cpu)->group, group);
}

bool cna_cpu_possible(u32 cpu)
{
	return cpu_possible(cpu);
}

bool cna_cpu_present(u32 cpu)
{
	return cpu_present(cpu);
}

bool cna_cpu_online(u32 cpu)
{
	return cpu_online(cpu);
}

u32 cna_node_of(u32 cpu)
{
	return max(cpu_to_node(cpu), 0);
}

u32 cna_llc_of(u32 cpu)
{
#if defined(CONFIG_X86)
	return cpu_data(cpu).topo.llc_id;
#elif defined(CONFIG_PPC)
	return cpumask_first(cpu_l2_cache_mask(cpu));
#else
	return cpumask_first(topology_llc_cpumask(cpu));
#endif
}

u32 cna_cluster_of(u32 cpu)
{
#if defined(CONFIG_X86)
	return topology_cluster_id(cpu);
#elif defined(CONFIG_PPC)
	return cpumask_first(topology_sibling_cpumask(cpu));
#else
	return cpumask_first(topology_cluster_cpumask(cpu));
#endif
}

int cna_on_cpu_online(int (*callback)(unsigned int cpu))
{
	return cpuhp_setup_state_nocalls(CPUHP_AP_ONLINE_DYN, "cna_qspin:online", callback, NULL);
}

void cna_cancel_on_cpu_online(int state)
{
	cpuhp_remove_state_nocalls(state);
}

int cna_set_cpu_online(u32 cpu, bool online)
{
	if (!cpu_is_hotpluggable(cpu))
		return -EOPNOTSUPP;

	return online ? add_cpu(cpu) : remove_cpu(cpu);
}

struct task_struct *cna_kthread_create(int (*function)(void *), void *data, const char *name,
				       int cpu)
{
	struct task_struct *task;

	if (cpu < 0)
		task = kthread_create(function, data, "%s", name);
	else
		task = kthread_create_on_node(function, data, cpu_to_node(cpu), "%s/%d", name, cpu);
	if (IS_ERR(task))
		return task;

	if (cpu >= 0)
		kthread_bind(task, cpu);
	return get_task_struct(task);
}

void cna_kthread_stop(struct task_struct *task)
{
	kthread_stop_put(task);
}

bool cna_move_to_cpu(u32 cpu)
{
	guard(cpus_read_lock)();
	return cpu_active(cpu) && !set_cpus_allowed_ptr(current, cpumask_of(cpu));
}

void cna_cond_resched(void)
{
	cond_resched();
}

#ifdef CONFIG_X86_LOCAL_APIC
static bool (*nmi_handler)(void);

static int handle_nmi(unsigned int type, struct pt_regs *regs)
{
	return nmi_handler() ? NMI_HANDLED : NMI_DONE;
}

int cna_nmi_register(bool (*handler)(void))
{
	nmi_handler = handler;
	return register_nmi_handler(NMI_LOCAL, handle_nmi, 0, "cna_qspin");
}

void cna_nmi_unregister(void)
{
	unregister_nmi_handler(NMI_LOCAL, "cna_qspin");
}

void cna_nmi_send(u32 cpu)
{
	__apic_send_IPI_mask(cpumask_of(cpu), NMI_VECTOR);
}
#else
int cna_nmi_register(bool (*handler)(void))
{
	return -EOPNOTSUPP;
}

void cna_nmi_unregister(void)
{
}

void cna_nmi_send(u32 cpu)
{
}
#endif

struct dentry *cna_debugfs_dir(const char *name)
{
	return debugfs_create_dir(name, NULL);
}

void cna_debugfs_file(const char *name, u16 mode, struct dentry *dir,
		      const struct file_operations *operations)
{
	debugfs_create_file(name, mode, dir, NULL, operations);
}

void cna_debugfs_remove(struct dentry *dir)
{
	debugfs_remove(dir);
}

const char *cna_kernel_release(void)
{
	return init_utsname()->release;
}

const char *cna_machine(void)
{
	return init_utsname()->machine;
}

#ifdef CONFIG_QUEUED_SPINLOCKS_REPLACEABLE
const char *cna_takeover_obstacle(void)
{
	return qspinlock_replace_obstacle();
}

int cna_replace_slowpath(cna_slowpath slowpath)
{
	return qspinlock_replace_slowpath(slowpath);
}

void cna_restore_slowpath(cna_slowpath slowpath)
{
	qspinlock_restore_slowpath(slowpath);
}
#else
const char *cna_takeover_obstacle(void)
{
	return NULL;
}

int cna_replace_slowpath(cna_slowpath slowpath)
{
	return -EOPNOTSUPP;
}

void cna_restore_slowpath(cna_slowpath slowpath)
{
}
#endif
