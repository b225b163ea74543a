/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CNA_GLUE_CPUS_H
#define CNA_GLUE_CPUS_H

#include <linux/types.h>

struct task_struct;

bool cna_cpu_possible(u32 cpu);
bool cna_cpu_present(u32 cpu);
bool cna_cpu_online(u32 cpu);
bool cna_cpu_active(u32 cpu);
bool cna_cpu_isolated(u32 cpu);
int cna_parse_cpu_list(const void *text, size_t length, u64 *bits);
u32 cna_node_of(u32 cpu);
u32 cna_llc_of(u32 cpu);
u32 cna_cluster_of(u32 cpu);
int cna_on_cpu_online(int (*callback)(unsigned int cpu));
void cna_cancel_on_cpu_online(int state);
int cna_set_cpu_online(u32 cpu, bool online);
bool cna_has_v1_cpusets(void);
struct task_struct *cna_kthread_create(int (*function)(void *), void *data, const char *name,
				       int cpu);
void cna_kthread_start(struct task_struct *task);
void cna_kthread_set_fifo(struct task_struct *task, bool lowest);
void cna_kthread_stop(struct task_struct *task);
u32 cna_current_pid(void);
void cna_cond_resched(void);

#endif /* CNA_GLUE_CPUS_H */
