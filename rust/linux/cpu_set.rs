// SPDX-License-Identifier: GPL-2.0

//! Sets of CPUs, read and written in the kernel's list syntax, such as `0-3,8`.

use super::cpu::{self, Cpu};
use super::glue;
use core::fmt::{self, Display, Formatter};
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};

const WORDS: usize = (glue::CNA_NR_CPUS as usize).div_ceil(64);

/// A set of CPUs. It can be a kilobyte long, so it stays off the stack.
///
/// # Invariants
///
/// The field has `WORDS` words.
pub(crate) struct CpuSet(KVec<u64>);

impl CpuSet {
    fn from_words(word: impl Fn(usize) -> u64) -> Result<Self> {
        let mut words = KVec::new();
        for index in 0..WORDS {
            words.push(word(index), GFP_KERNEL)?;
        }
        Ok(Self(words))
    }

    /// Returns `None` if `text` is not a list, or names a CPU that this machine cannot have.
    pub(crate) fn parse(text: &[u8]) -> Result<Option<Self>> {
        let mut set = Self::from_words(|_| 0)?;
        let (start, bits) = (text.as_ptr().cast(), set.0.as_mut_ptr());
        // SAFETY: `text` has that length, and by the invariant there is a bit for every CPU.
        let status = unsafe { glue::cna_parse_cpu_list(start, text.len(), bits) };
        if status == ENOMEM.to_errno() {
            return Err(ENOMEM);
        }
        // The kernel's parser ignores whatever follows one of these.
        let was_read_whole = !text.contains(&0) && !text.contains(&b'\n');
        Ok((status == 0 && was_read_whole).then_some(set))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    /// The members, in ascending order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Cpu> + Clone + '_ {
        cpu::possible().filter(|cpu| (self.0[cpu.id() as usize / 64] >> (cpu.id() % 64)) & 1 != 0)
    }
}

/// Keeps a [`CpuSet`] in a static. It must not be loaded while it is being stored.
pub(crate) struct StaticCpuSet([Atomic<u64>; WORDS]);

impl StaticCpuSet {
    pub(crate) const fn new() -> Self {
        Self([const { Atomic::new(0) }; WORDS])
    }

    pub(crate) fn load(&self) -> Result<CpuSet> {
        CpuSet::from_words(|index| self.0[index].load(Relaxed))
    }

    pub(crate) fn store(&self, set: &CpuSet) {
        for (kept, &word) in self.0.iter().zip(set.0.iter()) {
            kept.store(word, Relaxed);
        }
    }
}

/// Displays CPUs as a list.
pub(crate) struct CpuList<I>(pub(crate) I);

impl<I: Iterator<Item = Cpu> + Clone> CpuList<I> {
    /// The list of `cpus`, unless there are none.
    pub(crate) fn of_any(cpus: I) -> Option<Self> {
        cpus.clone().next().map(|_| Self(cpus))
    }
}

impl<I: Iterator<Item = Cpu> + Clone> Display for CpuList<I> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut ids = self.0.clone().map(Cpu::id).peekable();
        while let Some(first) = ids.next() {
            let mut last = first;
            while let Some(next) = ids.next_if_eq(&(last + 1)) {
                last = next;
            }
            write!(f, "{first}")?;
            if last != first {
                write!(f, "-{last}")?;
            }
            if ids.peek().is_some() {
                f.write_str(",")?;
            }
        }
        Ok(())
    }
}

/// The kernel's print macros have a `Display` of their own.
impl<I: Iterator<Item = Cpu> + Clone> kernel::fmt::Display for CpuList<I> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
