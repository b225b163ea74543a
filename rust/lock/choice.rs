// SPDX-License-Identifier: GPL-2.0

//! CNA for a platform that says at run time which kind it wants, as the checker and the simulator
//! do. The kernel names the policy itself.

use super::adaptive::Adaptive;
use super::cna::Version15;
use super::node::{Grant, NodeRef};
use super::platform::Platform;
use super::policy::{Heir, Policy};
use super::qspinlock::QSpinLock;
use super::tracked::Tracked;
use super::word::Word;

/// The CNA policy that [`Platform::adaptive`] chooses.
pub enum Cna<P: Platform> {
    /// The default.
    Version15(Version15<P>),
    /// This project's variation.
    Adaptive(Adaptive<P>),
}

// SAFETY: Each head follows one of two policies that keep the same queues.
unsafe impl<P: Platform> Policy<P> for Cna<P> {
    const SAVES_REGISTERS: bool = true;

    #[inline(always)]
    fn init_node(node: NodeRef<P>, queued: Word) {
        match P::adaptive() {
            false => Version15::init_node(node, queued),
            true => Adaptive::init_node(node, queued),
        }
    }

    #[inline(always)]
    fn become_head(
        lock: &QSpinLock,
        node: NodeRef<P>,
        grant: Tracked<P, Grant>,
        next: Option<NodeRef<P>>,
    ) -> (Self, Option<NodeRef<P>>) {
        if P::adaptive() {
            let (head, next) = Adaptive::become_head(lock, node, grant, next);
            (Self::Adaptive(head), next)
        } else {
            let (head, next) = Version15::become_head(lock, node, grant, next);
            (Self::Version15(head), next)
        }
    }

    #[inline(always)]
    fn try_clear_tail(&self, lock: &QSpinLock, word: Tracked<P, Word>) -> bool {
        match self {
            Self::Version15(head) => head.try_clear_tail(lock, word),
            Self::Adaptive(head) => head.try_clear_tail(lock, word),
        }
    }

    #[inline(always)]
    fn choose_heir(&self, next: NodeRef<P>) -> Heir<P> {
        match self {
            Self::Version15(head) => head.choose_heir(next),
            Self::Adaptive(head) => head.choose_heir(next),
        }
    }
}
