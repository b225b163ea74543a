// SPDX-License-Identifier: GPL-2.0

//! The four places at which a queue policy plugs into the slowpath. They are the C's four hooks.

use super::node::{Grant, NodeRef};
use super::orderings::Site;
use super::platform::Platform;
use super::qspinlock::QSpinLock;
use super::tracked::Tracked;
use super::word::Word;

/// Decides who follows the head of the queue. A value of this type is the head's private state.
///
/// # Safety
///
/// The lock excludes only if the queue has one head at a time. A policy must therefore lose no
/// waiter, name only queued waiters as heirs, hand over by itself only after it has taken the lock
/// in [`Self::try_clear_tail`], and write the lock word nowhere else.
pub unsafe trait Policy<P: Platform>: Sized {
    /// Whether the hooks need more registers than a function may use without saving them.
    const SAVES_REGISTERS: bool = false;

    /// Fills in the policy's part of a node that is about to queue as `queued = (n, 0, 0)`.
    #[doc(alias = "pv_init_node")]
    fn init_node(node: NodeRef<P>, queued: Word);

    /// Runs once, when the waiter on `node` has become the head, while the lock may still be busy.
    ///
    /// `next` is its successor, if one has been seen. Returns the successor as it stands afterwards.
    #[doc(alias = "pv_wait_head_or_lock")]
    fn become_head(
        lock: &QSpinLock,
        node: NodeRef<P>,
        grant: Tracked<P, Grant>,
        next: Option<NodeRef<P>>,
    ) -> (Self, Option<NodeRef<P>>);

    /// Tries to take the lock from `word = (n, 0, 0)`, in a way that leaves no waiter stranded.
    fn try_clear_tail(&self, lock: &QSpinLock, word: Tracked<P, Word>) -> bool;

    /// Chooses the next head, given the successor `next`, and links the queues for it.
    ///
    /// It runs at most once, before the head has the lock.
    #[doc(alias = "mcs_lock_handoff")]
    fn choose_heir(&self, next: NodeRef<P>) -> Heir<P>;
}

/// The waiter that is to be the next head, and what it will be told.
#[must_use]
pub struct Heir<P: Platform> {
    /// Where it waits.
    pub node: NodeRef<P>,
    /// Anything but [`Grant::WAITING`].
    pub grant: Tracked<P, Grant>,
}

impl<P: Platform> Heir<P> {
    /// Makes it the head. The caller must have taken the lock.
    #[doc(
        alias = "arch_mcs_spin_unlock_contended",
        alias = "arch_mcs_lock_handoff"
    )]
    #[inline(always)]
    pub fn hand_over(self) {
        // The release pairs with `GrantWait`. It publishes the locked byte, and the queues' links.
        self.node.grant().store(self.grant, Site::HandOver);
    }
}
