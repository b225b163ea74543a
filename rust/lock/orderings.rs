// SPDX-License-Identifier: GPL-2.0

//! The ordering table: every barrier of every lock, in every profile.

/// How strongly an access or fence orders, in the terms of the kernel's memory model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    /// `READ_ONCE()`, `WRITE_ONCE()` or `_relaxed`. As a fence, `barrier()`.
    Relaxed,
    /// `_acquire`.
    Acquire,
    /// `_release`.
    Release,
    /// `smp_wmb()`. For fences only.
    Wmb,
    /// A fully ordered read-modify-write. As a fence, `smp_mb()`.
    Full,
}

/// What a site does, which decides the orders that it can take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Relaxed or acquire.
    Load,
    /// Relaxed or release.
    Store,
    /// A read-modify-write: relaxed, acquire, release or full.
    Update,
    /// Relaxed, wmb or full.
    Fence,
}

/// How a waiter makes itself the tail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TailSwap {
    /// One exchange of the 16-bit tail half.
    Exchange,
    /// A compare-and-swap of the whole word, retried without bound.
    CasLoop,
    /// One compare-and-swap of the whole word if the queue was seen empty. If it was not, or that
    /// fails, the exchange.
    CasOnce,
}

/// A choice of barriers: a column of the table, and a way to swap the tail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Profile {
    /// The two fixes of Paolillo et al., in a form that joins the queue in bounded time.
    Fixed,
    /// What the C does.
    Upstream,
    /// The cheapest that today's models accept, as found by the optimiser.
    Minimal,
    /// What Paolillo et al. prescribe, to the letter: the orders of `Fixed`, with a loop.
    Paper,
}

impl Profile {
    /// Every profile, the default first.
    pub const ALL: [Self; 4] = [Self::Fixed, Self::Upstream, Self::Minimal, Self::Paper];

    /// The name that users type.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Fixed => "fixed",
            Self::Upstream => "upstream",
            Self::Minimal => "minimal",
            Self::Paper => "paper",
        }
    }

    /// How [`Site::TailSwap`] is carried out.
    #[inline(always)]
    pub const fn tail_swap(self) -> TailSwap {
        match self {
            Self::Fixed => TailSwap::CasOnce,
            Self::Paper => TailSwap::CasLoop,
            Self::Upstream | Self::Minimal => TailSwap::Exchange,
        }
    }
}

macro_rules! sites {
    ($($(#[$doc:meta])* $site:ident: $access:ident, $fixed:ident, $upstream:ident, $minimal:ident;)*) => {
        /// A place in an algorithm whose ordering the table sets.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Site {
            $($(#[$doc])* $site,)*
        }

        impl Site {
            /// Every site, indexed by `site as usize`.
            pub const ALL: &'static [Self] = &[$(Self::$site),*];

            /// The name used in the manual, the litmus tests and the checker.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$site => stringify!($site),)*
                }
            }

            /// What the site does.
            pub const fn access(self) -> Access {
                match self {
                    $(Self::$site => Access::$access,)*
                }
            }
        }

        impl Profile {
            /// The ordering of `site` in this profile.
            #[inline(always)]
            pub const fn order(self, site: Site) -> Order {
                match (site, self) {
                    $(
                        (Site::$site, Self::Fixed | Self::Paper) => Order::$fixed,
                        (Site::$site, Self::Upstream) => Order::$upstream,
                        (Site::$site, Self::Minimal) => Order::$minimal,
                    )*
                }
            }
        }
    };
}

sites! {
    // Site:            access  fixed    upstream minimal

    /// Takes a free lock. Pairs with `Unlock`.
    FastLock:           Update, Acquire, Acquire, Acquire;
    /// Takes a free lock without waiting. Pairs with `Unlock`.
    TryLock:            Update, Acquire, Acquire, Acquire;
    /// Clears the locked byte, publishing the critical section.
    Unlock:             Store,  Release, Release, Release;
    /// Sets the pending bit. Pairs with `Unlock` when the owner has already left.
    SetPending:         Update, Acquire, Acquire, Acquire;
    /// Clears a pending bit that was set in vain.
    UndoPending:        Store,  Relaxed, Relaxed, Relaxed;
    /// The pending waiter sees the owner leave. Pairs with `Unlock`.
    PendingWait:        Load,   Acquire, Acquire, Acquire;
    /// The pending waiter becomes the owner.
    PendingTake:        Store,  Relaxed, Relaxed, Relaxed;
    /// Orders a node's initialisation before `TailSwap` and `Link` expose it. The paper's fix 1.
    NodeInit:           Fence,  Full,    Wmb,     Wmb;
    /// Makes a node the tail. The paper's fix 2.
    TailSwap:           Update, Release, Relaxed, Release;
    /// Links a node behind its predecessor.
    Link:               Store,  Relaxed, Relaxed, Relaxed;
    /// A queued waiter sees that it is the head. Pairs with `HandOver`.
    GrantWait:          Load,   Acquire, Acquire, Acquire;
    /// The head sees the owner and the pending waiter leave. Pairs with `Unlock`.
    HeadWait:           Load,   Acquire, Acquire, Acquire;
    /// The last waiter takes the lock and empties the queue.
    ClearTail:          Update, Relaxed, Relaxed, Relaxed;
    /// The head takes the lock, leaving the tail alone.
    SetLocked:          Store,  Relaxed, Relaxed, Relaxed;
    /// The head sees its successor's `Link`.
    SuccessorWait:      Load,   Relaxed, Relaxed, Relaxed;
    /// Makes another waiter the head, publishing `SetLocked` and both queues.
    HandOver:           Store,  Release, Release, Release;
    /// Makes the secondary queue the whole queue, publishing the cut in its circle.
    SpliceTail:         Update, Release, Release, Release;

    /// Makes a node the tail, and takes the lock if it was free.
    ClassicSwap:        Update, Full,    Full,    Full;
    /// Links a node behind its predecessor, publishing its socket.
    ClassicLink:        Store,  Release, Release, Relaxed;
    /// A waiter sees that it owns the lock.
    ClassicWait:        Load,   Acquire, Acquire, Acquire;
    /// The owner looks for a successor. Pairs with `ClassicLink`.
    ClassicNext:        Load,   Acquire, Acquire, Relaxed;
    /// The owner waits for a successor that has swapped but not linked.
    ClassicLateNext:    Load,   Relaxed, Relaxed, Relaxed;
    /// The search follows a link. Pairs with `ClassicLink`.
    ClassicScan:        Load,   Acquire, Acquire, Relaxed;
    /// The last owner frees the lock.
    ClassicClearTail:   Update, Full,    Full,    Release;
    /// The last owner makes the secondary queue the whole queue.
    ClassicSpliceTail:  Update, Full,    Full,    Release;
    /// Passes the lock after `ClassicSpliceTail`.
    ClassicPassSpliced: Store,  Release, Release, Release;
    /// Passes the lock, and the secondary queue, within the socket.
    ClassicPassLocal:   Store,  Release, Release, Release;
    /// Passes the lock to the secondary queue.
    ClassicPassFlushed: Store,  Release, Release, Release;
    /// Passes the lock to the next in line.
    ClassicPassNext:    Store,  Release, Release, Release;
}
