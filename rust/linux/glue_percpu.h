/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CNA_GLUE_PERCPU_H
#define CNA_GLUE_PERCPU_H

#include <linux/percpu.h>
#include <asm/local.h>

#include "glue.h"

#define CNA_DRAW_MULTIPLIER 0x915f77f5

/* Other CPUs write to the nodes, so everything else stays off their cache lines. */
struct cna_percpu {
	struct cna_nodes nodes[CNA_NODE_SETS];
	u32 seed;
	u16 group;
	local_t counters[CNA_COUNTER_SETS][CNA_COUNTERS];
} __aligned(128);

DECLARE_PER_CPU(struct cna_percpu, cna_percpu);

#endif /* CNA_GLUE_PERCPU_H */
