/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The CNA patch has boot-time code that reads a command-line option and installs its slowpath
 * through x86's paravirt table. Neither a module nor a user-space build runs that code. These
 * definitions let it compile, and keep it away from the real table.
 */
#ifndef CNA_C_PATCH_BOOT_CODE_H
#define CNA_C_PATCH_BOOT_CODE_H

#undef __init
#define __init __attribute__((__unused__))
#undef __setup
#define __setup(option, parser)
#undef module_param
#define module_param(name, type, mode)

/* Declared static, so that the compiler leaves it out. */
#define cna_configure_spin_lock_slowpath c_patch_configure
static void __init c_patch_configure(void);

struct qspinlock;

static struct {
	struct {
		void (*queued_spin_lock_slowpath)(struct qspinlock *lock, u32 val);
	} lock;
} c_patch_pv_ops __attribute__((__unused__));

#define pv_ops c_patch_pv_ops
#define pv_ops_lock c_patch_pv_ops.lock
#define native_queued_spin_lock_slowpath NULL

#endif /* CNA_C_PATCH_BOOT_CODE_H */
