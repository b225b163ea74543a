// SPDX-License-Identifier: GPL-2.0

//! What the checker needs to know of a concurrent program, in the kernel's terms.

use std::ops::BitOr;

/// A set of earlier loads of one thread, each named by its [`Access::slot`].
pub type Slots = u64;

/// How many loads a thread can tell apart.
pub const MAX_SLOTS: usize = Slots::BITS as usize;

/// A variable.
#[derive(Clone, Debug)]
pub struct Location {
    /// Its name in traces.
    pub name: String,
    /// Its width.
    pub bytes: u8,
    /// The byte offsets, at most three, at which a narrower access may start or end.
    pub cuts: &'static [u8],
    /// Its value at the start.
    pub initial: u64,
    /// Whether its accesses are plain, rather than marked.
    pub plain: bool,
}

/// What an access does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// `READ_ONCE()` or `smp_load_acquire()`.
    Load,
    /// The load of an `smp_cond_load_*()`.
    Wait,
    /// `WRITE_ONCE()` or `smp_store_release()`.
    Store(u64),
    /// `xchg()`.
    Swap(u64),
    /// `atomic_fetch_or()`.
    Or(u64),
    /// `cmpxchg()`.
    Cas {
        /// The value to replace.
        expected: u64,
        /// What to replace it with.
        new: u64,
    },
}

impl Op {
    /// What the access writes, if it finds `old`.
    pub fn written(self, old: u64) -> Option<u64> {
        match self {
            Self::Load | Self::Wait => None,
            Self::Store(new) | Self::Swap(new) => Some(new),
            Self::Or(bits) => Some(old | bits),
            Self::Cas { expected, new } => (old == expected).then_some(new),
        }
    }

    /// Whether the access returns a value.
    pub fn loads(self) -> bool {
        !matches!(self, Self::Store(_))
    }
}

/// The suffix of a kernel primitive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ordering {
    /// `_relaxed` or `_ONCE`.
    Relaxed,
    /// `_acquire`.
    Acquire,
    /// `_release`.
    Release,
    /// None: a fully ordered read-modify-write.
    Full,
}

/// Fences, as the pairs of earlier and later accesses that they order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Fences(u8);

impl Fences {
    /// No fence.
    pub const NONE: Self = Self(0);
    /// Loads before loads: `smp_rmb()`.
    pub const RR: Self = Self(1);
    /// Loads before stores.
    pub const RW: Self = Self(2);
    /// Stores before loads. Only a full fence has it.
    pub const WR: Self = Self(4);
    /// Stores before stores: `smp_wmb()`.
    pub const WW: Self = Self(8);
    /// `smp_mb()`.
    pub const ALL: Self = Self(15);

    /// Whether every pair of `other` is ordered.
    pub const fn has(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Fences {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Where an access comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    /// Its place in the source.
    pub source: &'static std::panic::Location<'static>,
    /// Its row in the ordering table, if it has one.
    pub site: Option<&'static str>,
}

/// One access to shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// What it does.
    pub op: Op,
    /// An index into [`Program::locations`].
    pub location: usize,
    /// Its first byte, counting from the location's least significant.
    pub offset: u8,
    /// Its width.
    pub bytes: u8,
    /// Its ordering.
    pub ordering: Ordering,
    /// The kernel fences since the thread's last access.
    pub fences: Fences,
    /// If it loads, the name by which later accesses refer to it. Slots can be reused.
    pub slot: u8,
    /// The loads that its address depends on.
    pub address: Slots,
    /// The loads that the value written depends on.
    pub data: Slots,
    /// The loads tested by the `if`s around it: LKMM's control dependencies.
    pub control: Slots,
    /// The loads branched on since the last access: the hardware's, which never end.
    pub branched: Slots,
    /// Under LKMM, whether an acquire that reads its own thread's read-modify-write follows that
    /// one's read. Each of the kernel's `smp_cond_load_acquire()`s does; LKMM's acquire does not.
    pub follows_own_update: bool,
    /// Whether it is the first access of a round of an await.
    pub starts_round: bool,
    /// Where it comes from.
    pub label: Label,
}

/// What a thread does next.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Next {
    /// An access. Its input is the value loaded, or 0 for a store.
    Access(Access),
    /// A nondeterministic choice. Its input is a number below this one.
    Choice(u8),
    /// A round of an await has failed, without writing. The thread would repeat it.
    Stall,
    /// Nothing: other inputs cover whatever could follow.
    Redundant,
    /// It ends, with these results.
    Done(Vec<u64>),
    /// It goes wrong, as described.
    Fault(String),
}

/// A thread that has consumed its inputs.
pub struct Resumed {
    /// What it does next.
    pub next: Next,
    /// A fingerprint of its state. If this and `next` are equal, so are all futures.
    pub state: u128,
    /// The loads that any access from `next` on may depend on.
    pub live: Slots,
    /// The coverage marks passed since the last input.
    pub marks: u128,
}

/// The end of an execution in which every thread is done.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outcome {
    /// Each thread's [`Next::Done`].
    pub results: Vec<Vec<u64>>,
    /// Each location's last value.
    pub memory: Vec<u64>,
}

/// A fixed number of threads, each a deterministic function of its inputs.
pub trait Program: Sync {
    /// How many threads there are.
    fn threads(&self) -> usize;

    /// The shared variables.
    fn locations(&self) -> &[Location];

    /// Runs `thread` from its start until it needs more than `inputs`.
    fn resume(&self, thread: usize, inputs: &[u64]) -> Resumed;

    /// Changes when earlier values of [`Resumed::state`] turn out too coarse.
    fn revision(&self) -> u64 {
        0
    }

    /// Values to try for a load of `location` whose source is not yet in the graph: at least one
    /// for each way that the program can branch on it.
    ///
    /// Only the LKMM needs them, since it lets a store overtake a load that decides, without a
    /// dependency in the syntax, whether or what it stores. A program that cannot list them, or
    /// cannot fill in [`Access::control`], returns `None`. The search then assumes that no store
    /// overtakes a load in that way, and that plain loads feed only plain stores and results.
    fn guesses(&self, _location: usize) -> Option<Vec<u64>> {
        Some(vec![0, 1])
    }

    /// An earlier thread that differs from `thread` only in name.
    fn twin(&self, _thread: usize) -> Option<usize> {
        None
    }

    /// The location by whose first writes twins are put in order.
    fn anchor(&self) -> Option<usize> {
        None
    }

    /// What is wrong with `outcome`, if anything.
    fn judge(&self, _outcome: &Outcome) -> Option<String> {
        None
    }

    /// Whether [`Self::judge`] needs the last value of `location`. If not, it is given zero, and
    /// states can be merged once no thread will access that location again.
    fn is_judged(&self, _location: usize) -> bool {
        true
    }

    /// How a trace shows `value`, held in `bytes` bytes at `offset` in `location`.
    fn show(&self, _location: usize, _offset: u8, _bytes: u8, value: u64) -> String {
        value.to_string()
    }
}
