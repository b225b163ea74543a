/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The CNA spinlock, for C modules. It behaves like raw_spinlock_t: the holder
 * cannot be preempted and must not sleep. See Documentation/library.rst.
 */
#ifndef CNA_SPINLOCK_H
#define CNA_SPINLOCK_H

#include <linux/lockdep_types.h>
#include <linux/types.h>

struct cna_spinlock {
	u32 word;
#ifdef CONFIG_DEBUG_LOCK_ALLOC
	struct lockdep_map dep_map;
#endif
};

void __cna_spin_lock_init(struct cna_spinlock *lock, const char *name,
			  struct lock_class_key *key);
void cna_spin_lock(struct cna_spinlock *lock);
bool cna_spin_trylock(struct cna_spinlock *lock);
void cna_spin_unlock(struct cna_spinlock *lock);
unsigned long __cna_spin_lock_irqsave(struct cna_spinlock *lock);
bool __cna_spin_trylock_irqsave(struct cna_spinlock *lock, unsigned long *flags);
void cna_spin_unlock_irqrestore(struct cna_spinlock *lock, unsigned long flags);
bool cna_spin_is_locked(struct cna_spinlock *lock);
bool cna_spin_is_contended(struct cna_spinlock *lock);

#define cna_spin_lock_init(lock)				\
	do {							\
		static struct lock_class_key __key;		\
								\
		__cna_spin_lock_init((lock), #lock, &__key);	\
	} while (0)

#define cna_spin_lock_irqsave(lock, flags) ((void)((flags) = __cna_spin_lock_irqsave(lock)))
#define cna_spin_trylock_irqsave(lock, flags) __cna_spin_trylock_irqsave((lock), &(flags))

#endif /* CNA_SPINLOCK_H */
