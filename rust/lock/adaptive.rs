// SPDX-License-Identifier: GPL-2.0

//! This project's variation on CNA, which reorders only while that pays.
//!
//! It keeps version 15's queues and moves waiters with its code, but decides differently when:
//!
//! - With too few waiters to choose from, it flushes before the time is up.
//! - After a preference that lasted its whole time, it starts the next without asking the coin.
//! - With two levels of locality ([`Platform::wider_group`]), it first prefers a whole NUMA node,
//!   moves to one cache if that lasts, and moves back if the cache runs short of waiters.

use super::cna::{Secondary, Successor, Version15};
use super::mcs::Mcs;
use super::node::{Grant, Group, NodeRef};
use super::platform::Platform;
use super::policy::{Heir, Policy};
use super::qspinlock::QSpinLock;
use super::step::Step;
use super::tracked::Tracked;
use super::word::Word;
use core::ptr;

/// Reordering resumes by itself where it pays, so the coin can start it less often than
/// [version 15's](super::cna::COIN_BITS).
pub const COIN_BITS: u32 = 10;

/// The state of an adaptive queue's head.
pub struct Adaptive<P: Platform> {
    queues: Version15<P>,
    flush: Option<Flush>,
    /// A request to resume, which is passed on until somebody has been parked.
    resume: Option<Tracked<P, Grant>>,
}

/// Why the secondary queue goes next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Flush {
    Overdue,
    Early,
}

// SAFETY: Waiters are moved only by `Version15`, whose reasons hold whenever it is asked.
unsafe impl<P: Platform> Policy<P> for Adaptive<P> {
    const SAVES_REGISTERS: bool = true;

    #[inline(always)]
    fn init_node(node: NodeRef<P>, queued: Word) {
        Version15::init_node(node, queued);
    }

    #[inline(always)]
    fn become_head(
        lock: &QSpinLock,
        node: NodeRef<P>,
        grant: Tracked<P, Grant>,
        mut next: Option<NodeRef<P>>,
    ) -> (Self, Option<NodeRef<P>>) {
        let mut head = Self {
            queues: Version15::new(node),
            flush: None,
            resume: None,
        };

        let preferred = if grant.test(Grant::has_secondary) {
            if head.queues.is_overdue() {
                head.flush = Some(Flush::Overdue);
                return (head, next);
            }
            grant.map(Grant::preferred)
        } else if grant.test(|grant| grant == Grant::HEAD) {
            if P::skip_reordering() {
                P::note(Step::ReorderSkipped);
                return (head, next);
            }
            P::wider_group(P::group()).into()
        } else {
            P::note(Step::ReorderResumed);
            head.resume = Some(grant);
            let preferred = match grant.test(|grant| grant == Grant::RESUME) {
                true => P::group().into(),
                false => P::wider_group(P::group()).into(),
            };
            next = head.park_at_once(preferred).or(next);
            preferred
        };

        let next = head.queues.reorder(lock, next, preferred, is_local::<P>);
        if parking_is_futile(lock, node, preferred) {
            head.flush = Some(Flush::Early);
        }
        (head, next)
    }

    #[inline(always)]
    fn try_clear_tail(&self, lock: &QSpinLock, word: Tracked<P, Word>) -> bool {
        match self.queues.secondary() {
            None => Mcs.try_clear_tail(lock, word),
            Some(parked) => parked.try_flush_as_tail(lock, word, self.after_flush(&parked)),
        }
    }

    #[inline(always)]
    fn choose_heir(&self, next: NodeRef<P>) -> Heir<P> {
        if let Some(flush) = self.flush {
            if let Some(parked) = self.queues.secondary() {
                P::note(match flush {
                    Flush::Overdue => Step::ThresholdFlush,
                    Flush::Early => Step::EarlyFlush,
                });
                return parked.flush_before(next, self.after_flush(&parked));
            }
        }
        let heir = self.queues.choose_heir(next);
        match self.resume {
            Some(grant) if !heir.grant.test(Grant::has_secondary) => Heir { grant, ..heir },
            _ => heir,
        }
    }
}

impl<P: Platform> Adaptive<P> {
    /// Parks a remote successor even if the lock is free, and returns the waiter behind it.
    ///
    /// After a flush, hand-overs are so slow that the lock is often free when a head arrives.
    #[inline(always)]
    fn park_at_once(&self, preferred: Tracked<P, Group>) -> Option<NodeRef<P>> {
        match self.queues.examine_successor(preferred, is_local::<P>)? {
            Successor::Local(_) => None,
            Successor::Remote {
                node,
                waiter,
                behind,
            } => {
                self.queues.park(node, waiter, behind, preferred);
                Some(behind)
            }
        }
    }

    /// What the secondary queue's first waiter is told. A preference that lasted its time is worth
    /// another at once, and one that ran short of waiters is worth a wider one if there is any.
    #[inline(always)]
    fn after_flush(&self, parked: &Secondary<P>) -> Grant {
        let can_widen = |grant: Grant| P::wider_group(grant.preferred()) != grant.preferred();
        if self.flush == Some(Flush::Overdue) {
            Grant::RESUME
        } else if parked.grant.test(can_widen) {
            Grant::RESUME_WIDER
        } else {
            Grant::HEAD
        }
    }
}

#[inline(always)]
fn is_local<P: Platform>(claim: Group, preferred: Group) -> bool {
    claim == preferred || P::wider_group(claim) == preferred
}

/// Whether the lock has left the preferred group, with at most two waiters behind the head.
/// Keeping the others parked would then only shorten the queue.
#[inline(always)]
fn parking_is_futile<P: Platform>(
    lock: &QSpinLock,
    head: NodeRef<P>,
    preferred: Tracked<P, Group>,
) -> bool {
    let own = P::group();
    if preferred.test(|preferred| is_local::<P>(own, preferred)) {
        return false;
    }
    let next = head.next().get().branch();
    let Some(second) = next.and_then(|next| next.next().get().branch()) else {
        return true;
    };
    // Comparing it with the tail spares a miss on its node.
    let tail = lock.word::<P>().get().map(Word::tail).zip(second);
    tail.test(|(tail, second)| tail.is_some_and(|tail| ptr::eq(P::node(tail), second)))
}
