// SPDX-License-Identifier: GPL-2.0

//! The memory models, and how the kernel maps its primitives onto each.

use super::program::{Access, Fences, Op, Ordering};

/// A memory model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    /// The kernel's own, as of Linux 7.3.
    Lkmm,
    /// The kernel's as of Linux 6.1, without `rmw-sequence`.
    LkmmOld,
    /// Arm's, with mixed sizes and LSE atomics.
    Armv8,
    /// Power, as in "Herding cats" (Alglave, Maranget and Tautschnig).
    Power,
    /// RVWMO, with mixed sizes.
    Riscv,
    /// Sequential consistency.
    Sc,
}

/// How a read and a write are made one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pairing {
    /// They are not.
    None,
    /// By one instruction.
    Amo,
    /// By a reservation.
    Exclusive,
    /// A narrow store, widened. Its read supplies the other bytes and orders nothing later.
    Merge,
}

/// An access as the model sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lowered {
    pub before: Fences,
    pub after: Fences,
    pub acquire: bool,
    pub release: bool,
    /// Whether, on reading its own thread's read-modify-write, it follows that one's read.
    pub follows_own_update: bool,
    /// Whether the primitive itself branches on what it loaded.
    pub branches: bool,
    pub pairing: Pairing,
    /// Whether the value written depends on the value read.
    pub feeds_write: bool,
}

impl Model {
    /// Every model.
    pub const ALL: [Self; 6] = [
        Self::Lkmm,
        Self::LkmmOld,
        Self::Armv8,
        Self::Power,
        Self::Riscv,
        Self::Sc,
    ];

    /// The name that users type.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Lkmm => "lkmm",
            Self::LkmmOld => "lkmm-6.1",
            Self::Armv8 => "armv8",
            Self::Power => "power",
            Self::Riscv => "riscv",
            Self::Sc => "sc",
        }
    }

    /// Whether this is a version of the kernel's model.
    pub const fn is_lkmm(self) -> bool {
        matches!(self, Self::Lkmm | Self::LkmmOld)
    }

    /// Whether narrow loads and stores have their true widths, rather than their locations'.
    pub const fn has_mixed_sizes(self) -> bool {
        matches!(self, Self::Armv8 | Self::Riscv)
    }

    /// Whether a store that one other CPU can see is seen by all.
    pub(crate) const fn is_multicopy_atomic(self) -> bool {
        matches!(self, Self::Armv8 | Self::Riscv | Self::Sc)
    }

    /// Maps `access` as `arch/*/include/asm/{barrier,cmpxchg,atomic}.h` do.
    ///
    /// `writes` is false for a load or a failed compare-and-swap. `widened` is true if the model
    /// makes a narrow access cover its whole location.
    pub(crate) fn lower(self, access: &Access, writes: bool, widened: bool) -> Lowered {
        let Access { op, ordering, .. } = *access;
        let (is_cas, is_wait) = (matches!(op, Op::Cas { .. }), op == Op::Wait);
        let is_load = op == Op::Load || is_wait;
        let succeeded = writes || is_load;
        let (acquire, release) = (ordering == Ordering::Acquire, ordering == Ordering::Release);
        let full = ordering == Ordering::Full;
        let fence = |condition, fences| if condition { fences } else { Fences::NONE };

        let pairing = match (op, self) {
            _ if !writes => Pairing::None,
            (Op::Store(_), _) if widened => Pairing::Merge,
            (Op::Store(_), _) => Pairing::None,
            (_, Self::Power) => Pairing::Exclusive,
            (_, Self::Riscv) if is_cas || widened => Pairing::Exclusive,
            _ => Pairing::Amo,
        };
        let mut lowered = Lowered {
            before: access.fences,
            after: Fences::NONE,
            acquire: false,
            release: false,
            follows_own_update: false,
            branches: is_wait,
            pairing,
            feeds_write: widened,
        };

        match self {
            Self::Lkmm | Self::LkmmOld => {
                lowered.acquire = acquire && succeeded;
                lowered.release = release && writes;
                lowered.follows_own_update = lowered.acquire && access.follows_own_update;
                lowered.after = fence(full && writes, Fences::ALL);
                lowered.before = access.fences | lowered.after;
                lowered.feeds_write |= matches!(op, Op::Or(_));
            }
            Self::Armv8 => {
                // smp_rmb() is DMB ISHLD. A successful SWPAL, CASAL or LDSETAL is a full barrier.
                lowered.before = access.fences | fence(access.fences.has(Fences::RR), Fences::RW);
                lowered.acquire = acquire || full;
                lowered.follows_own_update = lowered.acquire;
                lowered.release = (release || full) && writes;
                lowered.feeds_write |= matches!(op, Op::Or(_));
                lowered.after = fence(full && writes, Fences::ALL);
            }
            Self::Power => {
                // Boot-time patching turns the isync of acquiring atomics into lwsync.
                let lwsync = Fences::RR | Fences::RW | Fences::WW;
                lowered.before = fence(access.fences != Fences::NONE || release, lwsync)
                    | fence(access.fences == Fences::ALL || full, Fences::ALL);
                lowered.after =
                    fence(acquire && succeeded, lwsync) | fence(full && writes, Fences::ALL);
                lowered.branches |= is_cas;
                lowered.feeds_write |= matches!(op, Op::Or(_));
            }
            Self::Riscv => {
                let amo_aqrl = full && pairing == Pairing::Amo;
                lowered.before = access.fences
                    | fence(release, Fences::RW | Fences::WW)
                    | fence(amo_aqrl, Fences::ALL);
                // smp_cond_load_acquire() is a relaxed loop and smp_rmb().
                lowered.after = fence(acquire && succeeded, Fences::RR)
                    | fence(acquire && succeeded && !is_wait, Fences::RW)
                    | fence(full && writes, Fences::ALL);
                lowered.release = full && pairing == Pairing::Exclusive;
                lowered.branches |= is_cas || pairing == Pairing::Exclusive;
            }
            Self::Sc => lowered.before = Fences::ALL,
        }
        lowered
    }
}
