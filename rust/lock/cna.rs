// SPDX-License-Identifier: GPL-2.0

//! The Compact NUMA-Aware queue policy, as in version 15 of Kogan and Dice's kernel patch.
//!
//! While the head waits for the lock, it parks remote successors on a secondary queue:
//!
//! ```text
//! primary:    head --> local --> ... --> tail
//!               |
//!               | grant
//!               v
//! secondary:  last --> first --> ... --> last     (a circle)
//! ```
//!
//! Only the head touches the secondary queue, and passes it on with [`Site::HandOver`]. The
//! parked waiters return to the front when the primary queue is empty or their time is up.
//!
//! [`Platform::adaptive`] and [`Platform::wider_group`] are this project's own. By default they
//! compile away.

use super::mcs::Mcs;
use super::node::{Grant, Group, NodeRef, Waiter};
use super::orderings::Site;
use super::platform::Platform;
use super::qspinlock::{Policy, QSpinLock};
use super::step::Step;
use super::tracked::Tracked;
use super::word::Word;
use core::ptr;

/// The state of a CNA queue's head.
pub struct Cna<P: Platform> {
    node: NodeRef<P>,
    /// The head's own `grant`, which names the secondary queue.
    grant: Tracked<P, Grant>,
    plan: Plan<P>,
}

/// What the head has settled about its successor.
enum Plan<P: Platform> {
    /// Nothing: whoever is next.
    InOrder,
    /// This waiter, whom reordering left next in line.
    Successor(NodeRef<P>),
    /// The secondary queue goes first.
    Flush,
    /// The same, before its time is up.
    EarlyFlush,
}

/// What a look at the head's successor found.
enum Finding<P: Platform> {
    /// The lock is ready to be taken, so the time for reordering is over.
    LockReady,
    /// A successor that keeps its place.
    Local(NodeRef<P>),
    /// A remote successor, and the waiter behind it.
    Remote(NodeRef<P>, Tracked<P, Waiter>, NodeRef<P>),
}

impl<P: Platform> Finding<P> {
    #[inline(always)]
    fn note(&self) {
        if let Self::Local(_) = self {
            P::note(Step::LocalFound);
        }
    }
}

/// The two ends of the secondary queue.
struct Secondary<P: Platform> {
    first: NodeRef<P>,
    last: NodeRef<P>,
}

/// `core::hint::cold_path()`, which is newer than the oldest compiler that the kernel takes.
#[cold]
#[inline(always)]
fn cold_path() {}

impl<P: Platform> Policy<P> for Cna<P> {
    #[inline(always)]
    fn claim() -> Option<Group> {
        let group = P::group();
        if P::has_priority() {
            cold_path();
            return Some(Group::PRIORITY);
        }
        Some(group)
    }

    /// The usual cases, in which there is nothing to reorder or flush.
    #[inline(always)]
    fn passes_on(
        lock: &QSpinLock,
        node: NodeRef<P>,
        grant: Tracked<P, Grant>,
        next: NodeRef<P>,
    ) -> bool {
        if grant.test(|grant| grant == Grant::HEAD) {
            if !Self::keeps_order(grant) {
                let own_claim = || node.waiter().get().map(Waiter::claim);
                let Some(finding) = Self::glance(lock, next, own_claim) else {
                    return false;
                };
                finding.note();
            }
            P::note(Step::HandOver);
            return true;
        }
        let plan = Plan::InOrder;
        let head = Self { node, grant, plan };
        if head.is_resuming() {
            return false;
        }
        let (since, preferred) = (node.parked_since().get(), grant.map(Grant::preferred));
        let Some(finding) = Self::glance(lock, next, || preferred) else {
            return false;
        };
        // A flush is rare, so `become_head` can afford to ask these again.
        if since.test(Self::is_overdue) || head.parking_is_futile(lock, preferred) {
            return false;
        }
        finding.note();
        P::note(Step::SecondaryPassed);
        next.parked_since().set(since);
        true
    }

    #[inline(always)]
    fn keeps_order(grant: Tracked<P, Grant>) -> bool {
        // Under light contention, reordering costs more than it saves.
        let skips = grant.test(|grant| grant == Grant::HEAD) && P::skip_reordering();
        if skips {
            P::note(Step::ReorderSkipped);
        }
        skips
    }

    #[inline(always)]
    fn become_head(
        lock: &QSpinLock,
        node: NodeRef<P>,
        grant: Tracked<P, Grant>,
        next: Option<NodeRef<P>>,
    ) -> Self {
        let plan = Plan::InOrder;
        let mut head = Self { node, grant, plan };

        let preferred = if head.has_secondary() {
            if node.parked_since().get().test(Self::is_overdue) {
                head.plan = Plan::Flush;
                return head;
            }
            grant.map(Grant::preferred)
        } else if head.is_resuming() {
            P::note(Step::ReorderResumed);
            if grant.test(|grant| grant == Grant::RESUME) {
                P::group().into()
            } else {
                P::wider_group(P::group()).into()
            }
        } else {
            P::wider_group(P::group()).into()
        };
        // `passes_on` has waited for the successor's cache line. To look at the lock again first
        // would often make it too late to park that successor.
        let first = next.and_then(|next| Self::examine(next, preferred));
        head.reorder(lock, preferred, first);
        if head.parking_is_futile(lock, preferred) {
            head.plan = Plan::EarlyFlush;
        }
        head
    }

    #[inline(always)]
    fn try_take_as_tail(&self, lock: &QSpinLock, word: Tracked<P, Word>) -> bool {
        let Some(Secondary { first, last }) = self.secondary() else {
            return Mcs.try_take_as_tail(lock, word);
        };

        // Once `last` is the tail, a new waiter may link to it. Cut the circle first, and release
        // the cut, or it could erase that link. Pairs with the waiter's dependency on the tail.
        last.next().set(None);

        // (n, 0, 0) -> (last, 0, 1)
        let spliced = self.grant.map(Grant::as_locked_word);
        let taken = lock
            .word()
            .compare_exchange(word, spliced, Site::SpliceTail)
            .is_ok();
        if taken {
            P::note(Step::EmptyFlush);
            first.grant().store(self.after_flush(), Site::HandOver);
        } else {
            P::note(Step::EmptyFlushFailed);
            last.next().set(first.map(Some));
        }
        taken
    }

    #[inline(always)]
    fn successor(&self, saw: Option<NodeRef<P>>) -> Option<NodeRef<P>> {
        match self.plan {
            Plan::Successor(next) => Some(next),
            Plan::InOrder | Plan::Flush => saw,
            Plan::EarlyFlush => None,
        }
    }

    #[inline(always)]
    fn hand_over(self, next: NodeRef<P>) {
        if let Plan::Flush | Plan::EarlyFlush = self.plan {
            if let Some(Secondary { first, last }) = self.secondary() {
                P::note(match self.plan {
                    Plan::EarlyFlush => Step::EarlyFlush,
                    _ => Step::ThresholdFlush,
                });
                last.next().set(next.map(Some));
                return first.grant().store(self.after_flush(), Site::HandOver);
            }
        }
        if self.is_resuming() {
            P::note(Step::HandOver);
            return next.grant().store(self.grant, Site::HandOver);
        }
        if !self.has_secondary() {
            return Mcs.hand_over(next);
        }

        // The grant carries the preferred group along, even to a successor from another.
        P::note(Step::SecondaryPassed);
        next.parked_since().set(self.node.parked_since().get());
        next.grant().store(self.grant, Site::HandOver);
    }
}

impl<P: Platform> Cna<P> {
    /// Parks remote successors until a local one is next, or the lock is ready.
    #[inline(always)]
    fn reorder(
        &mut self,
        lock: &QSpinLock,
        preferred: Tracked<P, Group>,
        mut first: Option<Finding<P>>,
    ) {
        loop {
            let look = || P::spin(|| self.examine_successor(lock, preferred));
            match first.take().unwrap_or_else(look) {
                Finding::LockReady => return,
                Finding::Local(next) => {
                    P::note(Step::LocalFound);
                    self.plan = Plan::Successor(next);
                    return;
                }
                Finding::Remote(next, waiter, behind) => {
                    self.node.next().set(behind.map(Some));
                    self.plan = Plan::Successor(behind);
                    self.park(next, waiter, preferred);
                }
            }
        }
    }

    /// Returns `None` if there is nothing to do until another waiter comes.
    #[inline(always)]
    fn examine_successor(
        &self,
        lock: &QSpinLock,
        preferred: Tracked<P, Group>,
    ) -> Option<Finding<P>> {
        if !lock.word::<P>().get().test(Word::is_busy) {
            return Some(Finding::LockReady);
        }
        Self::examine(self.node.next().get().branch()?, preferred)
    }

    #[inline(always)]
    fn examine(next: NodeRef<P>, preferred: Tracked<P, Group>) -> Option<Finding<P>> {
        // The address dependency pairs with the successor's `NodeInit`.
        let waiter = next.waiter().get();
        let claim = waiter.map(Waiter::claim).zip(preferred);
        if claim.test(|(claim, preferred)| Self::keeps_place(claim, preferred)) {
            return Some(Finding::Local(next));
        }

        // The last waiter stays, since a new arrival may be about to link to it.
        let behind = next.next().get().branch()?;
        Some(Finding::Remote(next, waiter, behind))
    }

    /// What [`Self::reorder`] would find at its first look, if that leaves `next` where it is.
    /// Priority waiters and wider groups are left to it.
    #[inline(always)]
    fn glance(
        lock: &QSpinLock,
        next: NodeRef<P>,
        preferred: impl FnOnce() -> Tracked<P, Group>,
    ) -> Option<Finding<P>> {
        if !lock.word::<P>().get().test(Word::is_busy) {
            return Some(Finding::LockReady);
        }
        // The address dependency pairs with the successor's `NodeInit`.
        let claims = next.waiter().get().map(Waiter::claim).zip(preferred());
        let is_local = claims.test(|(claim, preferred)| claim == preferred);
        is_local.then_some(Finding::Local(next))
    }

    #[inline(always)]
    fn keeps_place(claim: Group, preferred: Group) -> bool {
        claim == preferred || claim == Group::PRIORITY || P::wider_group(claim) == preferred
    }

    /// Appends `node`, already unlinked from the primary queue, to the secondary queue.
    #[inline(always)]
    fn park(&mut self, node: NodeRef<P>, waiter: Tracked<P, Waiter>, preferred: Tracked<P, Group>) {
        if let Some(Secondary { first, last }) = self.secondary() {
            P::note(Step::SecondaryExtended);
            last.next().set(node.map(Some));
            node.next().set(first.map(Some));
        } else {
            P::note(Step::SecondaryCreated);
            node.next().set(node.map(Some));
            self.node.parked_since().set(P::now());
        }
        self.grant = waiter
            .zip(preferred)
            .map(|(last, preferred)| Grant::with_secondary(last, preferred));
        // The lock never reads this back. It lets a debugger find the secondary queue.
        self.node.grant().set(self.grant);
    }

    #[inline(always)]
    fn has_secondary(&self) -> bool {
        self.grant.test(|grant| grant.secondary_tail().is_some())
    }

    #[inline(always)]
    fn secondary(&self) -> Option<Secondary<P>> {
        let last = self.grant.map(Grant::secondary_tail).branch()?.map(P::node);
        // The circle has no null link; `unwrap_or` only keeps a panic out of the lock.
        let first = last.next().get().zip(last);
        let first = first.map(|(first, last)| first.unwrap_or(last));
        Some(Secondary { first, last })
    }

    #[inline(always)]
    fn is_overdue(parked_since: u64) -> bool {
        // Comparing the time elapsed is right for any threshold, and across a wrap of the clock.
        P::now().wrapping_sub(parked_since) > P::threshold()
    }
}

/// The adaptive option.
impl<P: Platform> Cna<P> {
    /// Whether this head was told to start a secondary queue.
    #[inline(always)]
    fn is_resuming(&self) -> bool {
        P::adaptive() && !self.has_secondary() && self.grant.test(|grant| grant != Grant::HEAD)
    }

    /// Whether the lock has left the preferred group, with at most two waiters to choose from.
    /// Keeping the others parked would then only shorten the queue.
    #[inline(always)]
    fn parking_is_futile(&self, lock: &QSpinLock, preferred: Tracked<P, Group>) -> bool {
        if !P::adaptive() || preferred.test(|preferred| Self::keeps_place(P::group(), preferred)) {
            return false;
        }
        let next = self.node.next().get().branch();
        let Some(second) = next.and_then(|next| next.next().get().branch()) else {
            return true;
        };
        // Comparing it with the tail spares a miss on its node.
        let tail = lock.word::<P>().get().map(Word::tail).zip(second);
        tail.test(|(tail, second)| tail.is_some_and(|tail| ptr::eq(P::node(tail), second)))
    }

    /// What the secondary queue's first waiter is told. A preference that lasted its time is worth
    /// another at once, and one that ran short of waiters is worth a wider one if there is any.
    #[inline(always)]
    fn after_flush(&self) -> Grant {
        let can_widen = |grant: Grant| P::wider_group(grant.preferred()) != grant.preferred();
        match self.plan {
            _ if !P::adaptive() => Grant::HEAD,
            Plan::Flush => Grant::RESUME,
            _ if self.grant.test(can_widen) => Grant::RESUME_WIDER,
            _ => Grant::HEAD,
        }
    }
}
