// SPDX-License-Identifier: GPL-2.0

//! The stock queue policy: first come, first served.

use super::node::{Grant, NodeRef};
use super::orderings::Site;
use super::platform::Platform;
use super::policy::{Heir, Policy};
use super::qspinlock::QSpinLock;
use super::step::Step;
use super::tracked::Tracked;
use super::word::Word;

/// Serves queued waiters in order of arrival.
pub struct Mcs;

// SAFETY: The heir is always the successor, and the tail is cleared only if there is none.
unsafe impl<P: Platform> Policy<P> for Mcs {
    #[inline(always)]
    fn init_node(_node: NodeRef<P>, _queued: Word) {}

    #[inline(always)]
    fn become_head(
        _lock: &QSpinLock,
        _node: NodeRef<P>,
        _grant: Tracked<P, Grant>,
        next: Option<NodeRef<P>>,
    ) -> (Self, Option<NodeRef<P>>) {
        (Self, next)
    }

    #[doc(alias = "__try_clear_tail")]
    #[inline(always)]
    fn try_clear_tail(&self, lock: &QSpinLock, word: Tracked<P, Word>) -> bool {
        // (n, 0, 0) -> (0, 0, 1). `HeadWait` has already acquired the last critical section.
        let taken = lock
            .word()
            .compare_exchange(word, Word::LOCKED, Site::ClearTail)
            .is_ok();
        P::note(if taken {
            Step::TailCleared
        } else {
            Step::TailClearFailed
        });
        taken
    }

    #[doc(alias = "__mcs_lock_handoff")]
    #[inline(always)]
    fn choose_heir(&self, next: NodeRef<P>) -> Heir<P> {
        P::note(Step::HandOver);
        Heir {
            node: next,
            grant: Grant::HEAD.into(),
        }
    }
}
