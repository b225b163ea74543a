// SPDX-License-Identifier: GPL-2.0

//! The original CNA lock (Dice and Kogan, EuroSys 2019), with the barriers of Paolillo et al.
//!
//! It is a plain queue lock: a pointer to the tail, a node that the caller keeps until it unlocks,
//! and a search for a local successor at unlock. Its secondary queue is a list whose first node
//! points to its last.

use super::node::field_accessors;
use super::orderings::Site;
use super::platform::Platform;
use super::shared::{Bits, Field, Shared};
use super::step::Step;
use super::tracked::Tracked;
use core::mem::size_of;

/// An owner flushes the secondary queue once in two to this power.
pub const COIN_BITS: u32 = 16;

/// A pointer to a waiter.
pub type ClassicLink = Option<&'static ClassicNode>;

type NodeRef<P> = Tracked<P, &'static ClassicNode>;

/// What a waiter has been told: to wait, or that it owns the lock and perhaps a secondary queue.
///
/// # Invariants
///
/// The value is 0, 1 or the address of a `&'static ClassicNode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Turn(u64);

impl Turn {
    const WAITING: Self = Self(0);
    const OWNER: Self = Self(1);

    #[inline(always)]
    fn with_secondary(first: &'static ClassicNode) -> Self {
        Self(Some(first).to_bits())
    }

    /// The first node of the secondary queue, if there is one.
    #[inline(always)]
    pub fn secondary(self) -> ClassicLink {
        // SAFETY: By the invariant, this is null or a node's address, which is even.
        unsafe { ClassicLink::from_bits(self.0 & !Self::OWNER.0) }
    }
}

// SAFETY: `Turn` is a transparent wrapper of `u64`.
unsafe impl Bits for Turn {
    #[inline(always)]
    fn to_bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    unsafe fn from_bits(bits: u64) -> Self {
        // INVARIANT: The caller passes zero or the bits of a `Turn`.
        Self(bits)
    }
}

/// The socket of an owner that never queued, and so never looked it up.
const UNKNOWN_SOCKET: u32 = u32::MAX;

/// One caller's place in the queue, from `lock` until `unlock` returns.
#[repr(C, align(32))]
pub struct ClassicNode {
    /// The waiter behind this one.
    pub behind: Shared<ClassicLink>,
    /// What this waiter spins on.
    pub turn: Shared<Turn>,
    /// In the secondary queue's first node, its last.
    pub secondary_last: Shared<ClassicLink>,
    /// The waiter's group.
    pub socket: Shared<u32>,
}

const _: () = assert!(size_of::<ClassicNode>() == 32);

field_accessors!(ClassicNode {
    behind: ClassicLink,
    turn: Turn,
    secondary_last: ClassicLink,
    socket: u32,
});

impl ClassicNode {
    /// An unused node: all zero bytes.
    pub const fn new() -> Self {
        Self {
            behind: Shared::new(None),
            turn: Shared::new(Turn::WAITING),
            secondary_last: Shared::new(None),
            socket: Shared::new(0),
        }
    }
}

impl Default for ClassicNode {
    fn default() -> Self {
        Self::new()
    }
}

/// A pointer-sized NUMA-aware queue lock.
#[repr(transparent)]
pub struct ClassicLock(Shared<ClassicLink>);

impl ClassicLock {
    /// A free lock.
    pub const fn new() -> Self {
        Self(Shared::new(None))
    }

    /// The last waiter, or the owner if nobody waits.
    #[inline(always)]
    pub fn tail<P: Platform>(&self) -> Field<'_, P, ClassicLink> {
        (&self.0).into()
    }

    /// Takes the lock. `node` must serve nothing else until [`Self::unlock`] returns.
    #[inline]
    pub fn lock<P: Platform>(&self, node: &'static ClassicNode) {
        let me = NodeRef::<P>::from(node);
        me.behind().set(None);
        me.socket().set(UNKNOWN_SOCKET);
        me.turn().set(Turn::WAITING);

        let previous = self.tail::<P>().swap(Some(node), Site::ClassicSwap);
        let Some(previous) = previous.branch() else {
            P::note(Step::ClassicFast);
            return me.turn().set(Turn::OWNER);
        };

        P::note(Step::ClassicQueue);
        me.socket().set(u32::from(P::group().0));
        previous.behind().store(Some(node), Site::ClassicLink);
        me.turn()
            .wait_until(|turn| turn != Turn::WAITING, Site::ClassicWait);
    }

    /// Releases the lock, which the caller took with `node`.
    #[inline]
    pub fn unlock<P: Platform>(&self, node: &'static ClassicNode) {
        let me = NodeRef::<P>::from(node);
        let next = me.behind().load(Site::ClassicNext).branch();
        let turn = me.turn().get();

        let next = match next {
            Some(next) => next,
            None if self.try_leave_as_tail(me, turn) => return,
            None => {
                P::note(Step::ClassicSuccessorAwaited);
                me.behind().wait_for_link(Site::ClassicLateNext)
            }
        };

        if P::keep_lock_local() {
            if let Some((local, turn)) = find_local_successor(me, next, turn) {
                P::note(Step::ClassicPassLocal);
                return local.turn().store(turn, Site::ClassicPassLocal);
            }
        }
        if let Some(first) = turn.map(Turn::secondary).branch() {
            P::note(Step::ClassicFlush);
            last_of(first).behind().set(next.map(Some));
            first.turn().store(Turn::OWNER, Site::ClassicPassFlushed);
        } else {
            P::note(Step::ClassicPassNext);
            next.turn().store(Turn::OWNER, Site::ClassicPassNext);
        }
    }

    /// Frees the lock or passes it to the secondary queue. Fails if a new waiter has come.
    #[inline(always)]
    fn try_leave_as_tail<P: Platform>(&self, me: NodeRef<P>, turn: Tracked<P, Turn>) -> bool {
        let (tail, me) = (self.tail::<P>(), me.map(Some));
        let Some(first) = turn.map(Turn::secondary).branch() else {
            let freed = tail.compare_exchange(me, None, Site::ClassicClearTail);
            return freed.map(|()| P::note(Step::ClassicTailCleared)).is_ok();
        };

        let last = first.secondary_last().get();
        let spliced = tail.compare_exchange(me, last, Site::ClassicSpliceTail);
        if spliced.is_ok() {
            P::note(Step::ClassicEmptyFlush);
            first.turn().store(Turn::OWNER, Site::ClassicPassSpliced);
        }
        spliced.is_ok()
    }
}

impl Default for ClassicLock {
    fn default() -> Self {
        Self::new()
    }
}

/// Finds the first waiter on the owner's socket, from `next` on, and parks those before it.
///
/// Returns that waiter and the turn to give it. Changes nothing if there is none.
#[inline(always)]
fn find_local_successor<P: Platform>(
    me: NodeRef<P>,
    next: NodeRef<P>,
    turn: Tracked<P, Turn>,
) -> Option<(NodeRef<P>, Tracked<P, Turn>)> {
    let mut home = me.socket().get();
    if home.test(|socket| socket == UNKNOWN_SOCKET) {
        home = u32::from(P::group().0).into();
    }
    let is_local = |node: NodeRef<P>| {
        let sockets = node.socket().get().zip(home);
        sockets.test(|(socket, home)| socket == home)
    };
    if is_local(next) {
        return Some((next, turn));
    }

    let mut last_remote = next;
    let local = loop {
        let candidate = last_remote.behind().load(Site::ClassicScan).branch()?;
        if is_local(candidate) {
            break candidate;
        }
        last_remote = candidate;
    };

    let first = if let Some(first) = turn.map(Turn::secondary).branch() {
        P::note(Step::ClassicSecondaryExtended);
        last_of(first).behind().set(next.map(Some));
        first
    } else {
        P::note(Step::ClassicSecondaryCreated);
        next
    };
    last_remote.behind().set(None);
    first.secondary_last().set(last_remote.map(Some));
    Some((local, first.map(Turn::with_secondary)))
}

/// The last node of the secondary queue that starts at `first`.
#[inline(always)]
fn last_of<P: Platform>(first: NodeRef<P>) -> NodeRef<P> {
    // The link is never null; `unwrap_or` only keeps a panic out of the lock.
    let last = first.secondary_last().get().zip(first);
    last.map(|(last, first)| last.unwrap_or(first))
}
