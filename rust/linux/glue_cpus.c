// SPDX-License-Identifier: GPL-2.0
/* The glue for CPUs, their topology, and the threads that run on them. */
#include <linux/cgroup.h>
#include <linux/cpu.h>
#include <linux/kthread.h>
#include <linux/sched/isolation.h>
#include <linux/sched/task.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <linux/topology.h>
#include <linux/version.h>
#ifdef CONFIG_X86
#include <asm/apicdef.h>
#endif

#include "glue_cpus.h"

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

bool cna_cpu_active(u32 cpu)
{
	return cpu_active(cpu);
}

bool cna_cpu_isolated(u32 cpu)
{
	bool isolated;

	rcu_read_lock();
	isolated = !housekeeping_cpu(cpu, HK_TYPE_DOMAIN) || !housekeeping_cpu(cpu, HK_TYPE_TICK);
	rcu_read_unlock();
	return isolated;
}

int cna_parse_cpu_list(const void *text, size_t length, u64 *bits)
{
	char *string = kmemdup_nul(text, length, GFP_KERNEL);
	int error;

	BUILD_BUG_ON(BITS_PER_LONG != 64);
	if (!string)
		return -ENOMEM;

	error = bitmap_parselist(string, (unsigned long *)bits, nr_cpu_ids);
	kfree(string);
	return error;
}

u32 cna_node_of(u32 cpu)
{
	return max(cpu_to_node(cpu), 0);
}

/* A core, a cluster or a cache is named after its first CPU, unless the hardware numbers it. */
static u32 core_of(u32 cpu)
{
	return cpumask_first(topology_sibling_cpumask(cpu));
}

#if defined(CONFIG_X86)

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 7, 0)
#define llc_id_of(cpu) (cpu_data(cpu).topo.llc_id)
#define l2_id_of(cpu) topology_cluster_id(cpu)
#else
#define llc_id_of(cpu) get_llc_id(cpu)
/* It is not exported. */
#define l2_id_of(cpu) BAD_APICID
#endif

u32 cna_llc_of(u32 cpu)
{
	return llc_id_of(cpu) == BAD_APICID ? cna_node_of(cpu) : llc_id_of(cpu);
}

/* AMD's L2 caches have no number, and each belongs to one core. */
u32 cna_cluster_of(u32 cpu)
{
	return l2_id_of(cpu) == BAD_APICID ? core_of(cpu) : l2_id_of(cpu);
}

#elif defined(CONFIG_PPC)

u32 cna_llc_of(u32 cpu)
{
	return cpumask_first(cpu_l2_cache_mask(cpu));
}

u32 cna_cluster_of(u32 cpu)
{
	return core_of(cpu);
}

#else

static bool spans_cores(const struct cpumask *span, u32 cpu)
{
	return !cpumask_subset(span, topology_sibling_cpumask(cpu));
}

/*
 * Firmware may describe no cache that cores share, as on Ampere Altra. Like the scheduler, fall
 * back on clusters and then on nodes. All CPUs must fall back together, or their names would clash.
 */
u32 cna_llc_of(u32 cpu)
{
	bool has_clusters = false;
	u32 other;

	for_each_online_cpu(other) {
		if (spans_cores(topology_llc_cpumask(other), other))
			return cpumask_first(topology_llc_cpumask(cpu));
		has_clusters |= spans_cores(topology_cluster_cpumask(other), other);
	}
	return has_clusters ? cna_cluster_of(cpu) : cna_node_of(cpu);
}

u32 cna_cluster_of(u32 cpu)
{
	const struct cpumask *cluster = topology_cluster_cpumask(cpu);

	return spans_cores(cluster, cpu) ? cpumask_first(cluster) : core_of(cpu);
}

#endif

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

bool cna_has_v1_cpusets(void)
{
	bool found = false;
#ifdef CONFIG_CPUSETS
	struct cgroup_root *root;

	rcu_read_lock();
	root = task_css(current, cpuset_cgrp_id)->cgroup->root;
	found = root != &cgrp_dfl_root && !(root->flags & CGRP_ROOT_CPUSET_V2_MODE) &&
		READ_ONCE(root->cgrp.nr_descendants);
	rcu_read_unlock();
#endif
	return found;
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

void cna_kthread_start(struct task_struct *task)
{
	wake_up_process(task);
}

void cna_kthread_set_fifo(struct task_struct *task, bool lowest)
{
	if (lowest)
		sched_set_fifo_low(task);
	else
		sched_set_fifo(task);
}

void cna_kthread_stop(struct task_struct *task)
{
	/* A thread has to run to exit. Its own CPU may never let it, but the caller's will. */
	if ((task->flags & PF_NO_SETAFFINITY) && !READ_ONCE(task->exit_state)) {
		cpus_read_lock();
		set_cpus_allowed_ptr(task, cpumask_of(raw_smp_processor_id()));
		cpus_read_unlock();
		sched_set_fifo(task);
	}
	kthread_stop(task);
	put_task_struct(task);
}

u32 cna_current_pid(void)
{
	return current->pid;
}

void cna_cond_resched(void)
{
	cond_resched();
}
