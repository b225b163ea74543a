// SPDX-License-Identifier: GPL-2.0

//! The stock queue policy: first come, first served.

use super::node::{Grant, Group, NodeRef};
use super::orderings::Site;
use super::platform::Platform;
use super::qspinlock::{Policy, QSpinLock};
use super::step::Step;
use super::tracked::Tracked;
use super::word::Word;

/// Serves queued waiters in order of arrival.
pub struct Mcs;

impl<P: Platform> Policy<P> for Mcs {
    #[inline(always)]
    fn claim() -> Option<Group> {
        None
    }

    #[inline(always)]
    fn passes_on(_: &QSpinLock, _: NodeRef<P>, _: Tracked<P, Grant>, _: NodeRef<P>) -> bool {
        P::note(Step::HandOver);
        true
    }

    #[inline(always)]
    fn keeps_order(_grant: Tracked<P, Grant>) -> bool {
        true
    }

    #[inline(always)]
    fn become_head(
        _: &QSpinLock,
        _: NodeRef<P>,
        _: Tracked<P, Grant>,
        _: Option<NodeRef<P>>,
    ) -> Self {
        Self
    }

    #[inline(always)]
    fn try_take_as_tail(&self, lock: &QSpinLock, word: Tracked<P, Word>) -> bool {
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

    #[inline(always)]
    fn successor(&self, saw: Option<NodeRef<P>>) -> Option<NodeRef<P>> {
        saw
    }

    #[inline(always)]
    fn hand_over(self, next: NodeRef<P>) {
        P::note(Step::HandOver);
        next.grant().store(Grant::HEAD, Site::HandOver);
    }
}
