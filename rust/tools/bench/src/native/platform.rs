// SPDX-License-Identifier: GPL-2.0

//! Host threads as a platform, with the atomics of `std`.

use cna_lock::node::{Group, Node};
use cna_lock::orderings::{Order, Profile};
use cna_lock::word::{Tail, MAX_NODES};
use cna_lock::{classic, cna, shared::Location, tracked::Tracked, Platform};
use cna_sched::OwnLine;
use fastrand::Rng;
use std::cell::Cell;
use std::sync::atomic::{self, AtomicU16, AtomicU32, AtomicU64, AtomicU8, Ordering};
use std::sync::LazyLock;
use std::time::Instant;

/// The most threads that have nodes.
pub const MAX_THREADS: usize = 1024;

static NODES: [OwnLine<[Node; MAX_NODES]>; MAX_THREADS] =
    [const { OwnLine([const { Node::new() }; MAX_NODES]) }; MAX_THREADS];

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

thread_local! {
    static CPU: Cell<u32> = const { Cell::new(0) };
    static GROUP: Cell<Group> = const { Cell::new(Group(0)) };
    static SEED: Cell<u64> = const { Cell::new(0) };
}

/// Gives this thread its nodes. No two threads that use locks at once may have the same `index`.
pub fn enrol(index: usize, group: Group) {
    assert!(index < MAX_THREADS);
    CPU.set(index as u32);
    GROUP.set(group);
    SEED.set(index as u64);
}

fn false_once_in(throws: u32) -> bool {
    let mut rng = Rng::with_seed(SEED.get());
    let side = rng.u32(..throws) != 0;
    SEED.set(rng.get_seed());
    side
}

#[inline(always)]
fn ordering(order: Order) -> Ordering {
    match order {
        Order::Relaxed => Ordering::Relaxed,
        Order::Acquire => Ordering::Acquire,
        Order::Release | Order::Wmb => Ordering::Release,
        Order::Full => Ordering::SeqCst,
    }
}

/// Evaluates `$body` with `$cell` as the atomic at `$at`, whose width is a constant once inlined.
macro_rules! with_atomic {
    ($at:ident, |$cell:ident| $body:expr) => {
        with_atomic!($at, |$cell| $body, 1 => AtomicU8, 2 => AtomicU16, 4 => AtomicU32, _ => AtomicU64)
    };
    ($at:ident, |$cell:ident| $body:expr, $($bytes:pat => $atomic:ty),*) => {
        match $at.bytes() {$(
            $bytes => {
                // SAFETY: A `Location` is valid for atomic accesses of its width. Like the C, this
                // relies on the hardware where accesses of different widths overlap.
                let $cell = unsafe { <$atomic>::from_ptr($at.address().cast()) };
                $body
            }
        )*}
    };
}

/// Host threads, under the `fixed` profile or else `upstream`.
pub struct Native<const FIXED: bool>;

type Value<const FIXED: bool> = Tracked<Native<FIXED>, u64>;

// SAFETY: Each access is an atomic of its own width, with the ordering that it asks for.
unsafe impl<const FIXED: bool> Platform for Native<FIXED> {
    type Origin = ();

    const PROFILE: Profile = match FIXED {
        true => Profile::Fixed,
        false => Profile::Upstream,
    };

    // `_Q_PENDING_LOOPS` in `shim.c`.
    #[cfg(any(target_arch = "x86_64", target_arch = "riscv64"))]
    const PENDING_LOOPS: u32 = 512;

    #[inline(always)]
    fn load(at: Location<'_, Self>, order: Order) -> Value<FIXED> {
        let value: u64 = with_atomic!(at, |cell| cell.load(ordering(order)) as _);
        value.into()
    }

    #[inline(always)]
    fn store(at: Location<'_, Self>, value: Value<FIXED>, order: Order) {
        let value = value.into_parts().0;
        with_atomic!(at, |cell| cell.store(value as _, ordering(order)));
    }

    #[inline(always)]
    fn swap(at: Location<'_, Self>, value: Value<FIXED>, order: Order) -> Value<FIXED> {
        value.map(|value| with_atomic!(at, |cell| cell.swap(value as _, ordering(order)) as _))
    }

    #[inline(always)]
    fn fetch_or(at: Location<'_, Self>, bits: u64, order: Order) -> Value<FIXED> {
        let old: u64 = with_atomic!(at, |cell| cell.fetch_or(bits as _, ordering(order)) as _);
        old.into()
    }

    #[inline(always)]
    fn has_fetch_or() -> bool {
        !cfg!(target_arch = "x86_64")
    }

    #[inline(always)]
    fn compare_exchange(
        at: Location<'_, Self>,
        expected: Value<FIXED>,
        new: Value<FIXED>,
        order: Order,
    ) -> Tracked<Self, Result<(), u64>> {
        expected.zip(new).map(|(expected, new)| {
            with_atomic!(at, |cell| cell
                .compare_exchange(expected as _, new as _, ordering(order), Ordering::Relaxed)
                .map(drop)
                .map_err(|found| found as _))
        })
    }

    #[inline(always)]
    fn swap_if(
        at: Location<'_, Self>,
        expected: Value<FIXED>,
        new: Value<FIXED>,
        order: Order,
    ) -> Tracked<Self, Option<u64>> {
        // The branch on the outcome is what orders a later store here.
        let outcome = Self::compare_exchange(at, expected, new, order).zip(expected);
        outcome.map(|(outcome, expected)| outcome.ok().map(|()| expected))
    }

    #[inline(always)]
    fn fence(order: Order) {
        match order {
            Order::Relaxed => atomic::compiler_fence(Ordering::SeqCst),
            _ => atomic::fence(ordering(order)),
        }
    }

    #[inline(always)]
    fn relax() {
        std::hint::spin_loop();
    }

    #[inline(always)]
    fn cpu() -> u32 {
        CPU.get()
    }

    #[inline(always)]
    fn local_nodes() -> &'static [Node; MAX_NODES] {
        &NODES[CPU.get() as usize % MAX_THREADS].0
    }

    #[inline(always)]
    fn node(tail: Tail) -> &'static Node {
        &NODES[tail.cpu() as usize % MAX_THREADS].0[tail.depth()]
    }

    #[inline(always)]
    fn group() -> Group {
        GROUP.get()
    }

    #[inline(always)]
    fn has_priority() -> bool {
        false
    }

    fn now() -> u64 {
        EPOCH.elapsed().as_nanos() as u64
    }

    #[inline(always)]
    fn threshold() -> u64 {
        1_000_000
    }

    #[inline(always)]
    fn skip_reordering() -> bool {
        false_once_in(1 << cna::COIN_BITS)
    }

    fn keep_lock_local() -> bool {
        false_once_in(1 << classic::COIN_BITS)
    }
}
