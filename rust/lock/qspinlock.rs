// SPDX-License-Identifier: GPL-2.0

//! The queued spinlock: a fast path, one pending waiter, and a queue for everyone else.
//!
//! Comments give the lock word as `(tail, pending, locked)`; `n` is this waiter's own tail and
//! `*` is anything. Each [`Site`] says in the ordering table what it pairs with.

use super::mcs::Mcs;
use super::node::{Grant, Group, NodeRef, Waiter};
use super::orderings::{Order, Site, TailSwap};
use super::platform::Platform;
use super::shared::{Field, Shared};
use super::step::Step;
use super::tracked::Tracked;
use super::word::Word;
use core::mem::{align_of, size_of};

/// Decides who follows the head of the queue. A value of this type is the head's private state.
pub trait Policy<P: Platform>: Sized {
    /// The group that the caller will claim in its node, if the policy cares.
    fn claim() -> Option<Group>;

    /// Asked of a new head that has a successor. If true, `next` inherits `grant` as it is.
    fn passes_on(
        lock: &QSpinLock,
        node: NodeRef<P>,
        grant: Tracked<P, Grant>,
        next: NodeRef<P>,
    ) -> bool;

    /// Asked of a new head that has none yet. If true, it follows [`Mcs`] from then on.
    fn keeps_order(grant: Tracked<P, Grant>) -> bool;

    /// Runs once if the answer was no, while the lock may still be busy.
    fn become_head(
        lock: &QSpinLock,
        node: NodeRef<P>,
        grant: Tracked<P, Grant>,
        next: Option<NodeRef<P>>,
    ) -> Self;

    /// Tries to take the lock as the tail, from `word = (n, 0, 0)`, leaving no waiter behind.
    fn try_take_as_tail(&self, lock: &QSpinLock, word: Tracked<P, Word>) -> bool;

    /// The head's successor, given the one that it `saw` on arrival. `None` if not known yet.
    fn successor(&self, saw: Option<NodeRef<P>>) -> Option<NodeRef<P>>;

    /// Makes `next`, or a waiter with a better claim, the head.
    fn hand_over(self, next: NodeRef<P>);
}

/// A four-byte lock, bit-compatible with the kernel's generic `struct qspinlock`.
///
/// All users of one lock must agree on the [`Policy`] and on whose nodes a tail names.
#[repr(transparent)]
pub struct QSpinLock(Shared<Word>);

const _: () = assert!(size_of::<QSpinLock>() == 4 && align_of::<QSpinLock>() == 4);

impl QSpinLock {
    /// A free lock: all zero bytes.
    pub const fn new() -> Self {
        Self(Shared::new(Word::FREE))
    }

    /// Whether the lock is held or about to be: any waiter counts, as in the C.
    #[inline(always)]
    pub fn is_locked<P: Platform>(&self) -> bool {
        self.word::<P>().get().test(|word| word != Word::FREE)
    }

    /// Whether anyone is waiting.
    #[inline(always)]
    pub fn is_contended<P: Platform>(&self) -> bool {
        self.word::<P>().get().test(Word::has_waiters)
    }

    /// Takes the lock if nobody holds or awaits it.
    #[inline(always)]
    #[must_use]
    pub fn try_lock<P: Platform>(&self) -> bool {
        // (0, 0, 0) -> (0, 0, 1). Looking first keeps a busy lock's cache line shared.
        !self.is_locked::<P>()
            && self
                .word::<P>()
                .compare_exchange(Word::FREE, Word::LOCKED, Site::TryLock)
                .is_ok()
    }

    /// Takes the lock.
    #[inline(always)]
    pub fn lock<P: Platform, Q: Policy<P>>(&self) {
        if let Err(word) = self.lock_fast::<P>() {
            self.lock_contended::<P, Q>(word);
        }
    }

    /// Releases the lock, which the caller must hold.
    #[inline(always)]
    pub fn unlock<P: Platform>(&self) {
        // (*, *, 1) -> (*, *, 0)
        self.locked_byte::<P>().store(0, Site::Unlock);
    }

    /// The first half of [`Self::lock`]. On failure, pass the word to [`Self::lock_contended`].
    #[inline(always)]
    pub fn lock_fast<P: Platform>(&self) -> Result<(), Tracked<P, Word>> {
        // (0, 0, 0) -> (0, 0, 1)
        self.word()
            .compare_exchange(Word::FREE, Word::LOCKED, Site::FastLock)?;
        P::note(Step::Fast);
        Ok(())
    }

    /// The slowpath: takes the lock, which was last seen as `word`.
    #[inline(never)]
    pub fn lock_contended<P: Platform, Q: Policy<P>>(&self, word: Tracked<P, Word>) {
        if !self.try_lock_pending(word) {
            // The lock may have come free while the node's cold cache line was fetched.
            self.lock_queued::<P, Q>(|| self.try_lock::<P>());
        }
    }

    /// Waits on the word itself, sparing the second contender a node. Fails if others are waiting.
    #[inline(always)]
    fn try_lock_pending<P: Platform>(&self, mut word: Tracked<P, Word>) -> bool {
        // (0, 1, 0) is about to become (0, 0, 1), which frees the pending bit. The wait for that
        // is bounded, or two CPUs taking turns could starve this one.
        if word.test(|word| word == Word::PENDING) {
            P::note(Step::PendingInTransit);
            word = self.word().get();
            for _ in 0..P::PENDING_LOOPS {
                if word.test(|word| word != Word::PENDING) {
                    break;
                }
                P::relax();
                word = self.word().get();
            }
        }
        if word.test(Word::has_waiters) {
            return false;
        }

        // (0, 0, *) -> (0, 1, *), in one step with the load that tells who else is here.
        let before = self.word::<P>().fetch_or(Word::PENDING, Site::SetPending);
        if before.test(Word::has_waiters) {
            P::note(Step::PendingLost);
            if !before.test(Word::has_pending) {
                // (*, 1, *) -> (*, 0, *): the bit is ours, and the head is waiting for it.
                P::note(Step::PendingUndone);
                self.pending_byte::<P>().store(0, Site::UndoPending);
            }
            return false;
        }

        // (*, 1, 1) -> (*, 1, 0)
        if before.test(Word::has_owner) {
            P::note(Step::PendingWaited);
            self.locked_byte::<P>()
                .wait_until(|locked| locked == 0, Site::PendingWait);
        }

        // (*, 1, 0) -> (*, 0, 1)
        self.low_half::<P>()
            .store(Word::LOCKED.0 as u16, Site::PendingTake);
        P::note(Step::Pending);
        true
    }

    /// Takes the lock by way of this CPU's next free node, unless `last_try` takes it first.
    // On x86 the clock is a call, and the pending waiter should not save registers for it.
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline(always))]
    pub fn lock_queued<P: Platform, Q: Policy<P>>(&self, last_try: impl FnOnce() -> bool) {
        // Together, and before any store, these two share one look-up of the CPU's data.
        let (nodes, claim) = (P::local_nodes(), Q::claim());
        let in_use = NodeRef::<P>::from(&nodes[0]).depth();

        // An interrupt between this load and store puts the count back before it returns.
        let depth = in_use.get().into_private();
        in_use.set(depth.wrapping_add(1));
        P::contention_begin(self, depth);

        if let Some(node) = nodes.get(depth as usize) {
            // An interrupt must see the node as taken before anything is written to it.
            P::fence(Order::Relaxed);
            let (node, queued) = (NodeRef::from(node), Word::queued(P::cpu(), depth));
            node.grant().set(Grant::WAITING);
            node.next().set(None);
            if let Some(claim) = claim {
                if claim == Group::PRIORITY {
                    P::note(Step::Priority);
                }
                node.waiter().set(Waiter::new(queued, claim));
            }

            if last_try() {
                P::note(Step::LateTrylock);
            } else {
                let (grant, next) = self.wait_in_queue::<P>(node, queued);
                match next {
                    Some(next) if Q::passes_on(self, node, grant, next) => {
                        self.wait_as_head::<P>();
                        self.set_locked::<P>();
                        next.grant().store(grant, Site::HandOver);
                    }
                    None if Q::keeps_order(grant) => self.lead::<P, Mcs>(node, queued, grant, None),
                    _ => return self.lead_by_policy::<P, Q>(node, queued, grant, next, depth),
                }
            }
        } else {
            // Nested NMIs can use up the nodes. This is unfair, but needs none.
            P::note(Step::NoNode);
            P::spin(|| self.try_lock::<P>().then_some(()));
        }

        P::contention_end(self);
        in_use.set(depth);
    }

    /// The rest of [`Self::lock_queued`]. It is out of line so that only the heads that come here
    /// pay for the registers that a policy needs.
    #[inline(never)]
    fn lead_by_policy<P: Platform, Q: Policy<P>>(
        &self,
        node: NodeRef<P>,
        queued: Word,
        grant: Tracked<P, Grant>,
        next: Option<NodeRef<P>>,
        depth: u32,
    ) {
        self.lead::<P, Q>(node, queued, grant, next);
        P::contention_end(self);
        NodeRef::<P>::from(&P::local_nodes()[0]).depth().set(depth);
    }

    /// Joins the queue and waits to reach its head. Returns the grant, and any successor seen.
    #[inline(always)]
    fn wait_in_queue<P: Platform>(
        &self,
        node: NodeRef<P>,
        queued: Word,
    ) -> (Tracked<P, Grant>, Option<NodeRef<P>>) {
        P::note(Step::Queue);

        // Once the node is reachable others write to it, and its initialisation must not
        // overwrite them. Pairs with their address dependencies on the tail and on the link.
        P::fence(P::order(Site::NodeInit));

        // (p, *, *) -> (n, *, *)
        let previous = self.swap_tail::<P>(queued).map(Word::tail);

        let (mut grant, mut next) = (Grant::HEAD.into(), None);
        if let Some(previous) = previous.branch() {
            P::note(Step::Linked);
            previous
                .map(P::node)
                .next()
                .store(node.map(Some), Site::Link);
            grant = node
                .grant()
                .wait_until(|grant| grant != Grant::WAITING, Site::GrantWait);

            // Fetch the successor's line now, while there is nothing else to do.
            next = node.next().get().branch();
            if let Some(next) = next {
                P::prefetch_for_write(next);
            }
        }
        (grant, next)
    }

    /// As the head of the queue, takes the lock and names the next head.
    #[inline(always)]
    fn lead<P: Platform, Q: Policy<P>>(
        &self,
        node: NodeRef<P>,
        queued: Word,
        grant: Tracked<P, Grant>,
        next: Option<NodeRef<P>>,
    ) {
        let head = Q::become_head(self, node, grant, next);

        // (n, 0, 0) -> (0, 0, 1). The C takes a failure to mean that a successor is coming. But it
        // may be a pending bit set in vain by a CPU with no node, which never queues.
        let mut word = self.wait_as_head::<P>();
        while word.test(|word| word == queued) {
            if head.try_take_as_tail(self, word) {
                return;
            }
            word = self.wait_as_head::<P>();
        }

        self.set_locked::<P>();

        let next = match head.successor(next) {
            Some(next) => next,
            None => {
                P::note(Step::SuccessorAwaited);
                node.next().wait_for_link(Site::SuccessorWait)
            }
        };
        head.hand_over(next);
    }

    /// (*, x, y) -> (*, 0, 0). With a tail set, only the head can then take the lock.
    #[inline(always)]
    fn wait_as_head<P: Platform>(&self) -> Tracked<P, Word> {
        self.word()
            .wait_until(|word| !word.is_busy(), Site::HeadWait)
    }

    /// (*, *, 0) -> (*, *, 1), for a head that is not the tail.
    #[inline(always)]
    fn set_locked<P: Platform>(&self) {
        self.locked_byte::<P>().store(1, Site::SetLocked);
    }

    /// Installs the tail of `queued`, and returns a word with the tail that it replaced.
    #[inline(always)]
    fn swap_tail<P: Platform>(&self, queued: Word) -> Tracked<P, Word> {
        match P::tail_swap() {
            TailSwap::Exchange => self
                .tail_half()
                .swap(queued.tail_half(), Site::TailSwap)
                .map(Word::from_tail_half),
            TailSwap::CasLoop => P::retry(|| {
                let old = self.word().get();
                let new = old.map(|old| old.with_tail_of(queued));
                // Returning `old` would not do. It may date from an earlier use of the same node,
                // and the link has to depend on the access that saw this one.
                self.word().swap_if(old, new, Site::TailSwap)
            }),
        }
    }

    /// The whole lock word.
    #[inline(always)]
    pub fn word<P: Platform>(&self) -> Field<'_, P, Word> {
        (&self.0).into()
    }

    #[inline(always)]
    fn locked_byte<P: Platform>(&self) -> Field<'_, P, u8> {
        self.0.part::<u8, 0>().into()
    }

    #[inline(always)]
    fn pending_byte<P: Platform>(&self) -> Field<'_, P, u8> {
        self.0.part::<u8, 1>().into()
    }

    #[inline(always)]
    fn low_half<P: Platform>(&self) -> Field<'_, P, u16> {
        self.0.part::<u16, 0>().into()
    }

    #[inline(always)]
    fn tail_half<P: Platform>(&self) -> Field<'_, P, u16> {
        self.0.part::<u16, 1>().into()
    }
}

impl Default for QSpinLock {
    fn default() -> Self {
        Self::new()
    }
}
