// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's slowpath from the unpatched source. The takeover patch costs the
 * built-in one a static branch and a stack frame, which would flatter the Rust.
 */
#include <linux/module.h>

#define queued_spin_lock_slowpath c_slowpath
#include <kernel/locking/qspinlock.c>

MODULE_DESCRIPTION("The generic queued spinlock's slowpath, for counting its instructions");
MODULE_LICENSE("GPL");
