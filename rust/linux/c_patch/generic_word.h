/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Brings in the generic lock word and its trylock on a kernel whose own spinlock is another, as
 * powerpc's is. That one has already taken the names.
 */
#ifndef CNA_C_PATCH_GENERIC_WORD_H
#define CNA_C_PATCH_GENERIC_WORD_H

#undef __ARCH_SPIN_LOCK_UNLOCKED
#undef _Q_LOCKED_BITS
#undef _Q_TAIL_CPU_BITS
#undef _Q_TAIL_CPU_OFFSET

#define qspinlock generic_qspinlock
#define arch_spinlock_t generic_arch_spinlock_t
#include <asm-generic/qspinlock_types.h>

#define queued_spin_is_contended generic_spin_is_contended
#define queued_spin_trylock generic_spin_trylock
#define queued_spin_value_unlocked generic_spin_value_unlocked
#define queued_spin_lock_slowpath c_patch_stock_slowpath

/* The generic header leaves out each of these that is a macro. The slowpath needs none. */
#define queued_spin_is_locked queued_spin_is_locked
#define queued_spin_lock queued_spin_lock
#define queued_spin_unlock queued_spin_unlock
#include <asm-generic/qspinlock.h>

#endif /* CNA_C_PATCH_GENERIC_WORD_H */
