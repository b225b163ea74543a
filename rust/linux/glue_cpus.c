// SPDX-License-Identifier: GPL-2.0
/* The glue for CPUs, their topology, and the threads that run on them. */
#include <linux/cpu.h>
#include <linux/kthread.h>
#include <linux/sched/task.h>
#include <linux/topology.h>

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
