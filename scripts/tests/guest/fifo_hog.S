/* SPDX-License-Identifier: GPL-2.0 */
/* An arm64 program that spins for ever as SCHED_FIFO 99. The guest's busybox has no chrt. */

#define SCHED_FIFO 1
#define NR_sched_setscheduler 119
#define NR_exit 93

	.globl	_start
_start:
	mov	x0, #0
	mov	x1, #SCHED_FIFO
	adr	x2, priority
	mov	x8, #NR_sched_setscheduler
	svc	#0
	cbnz	x0, failed
	/* QEMU gives the other CPUs a turn at each yield. */
spin:	yield
	b	spin
failed:
	mov	x8, #NR_exit
	svc	#0

priority:
	.word	99
