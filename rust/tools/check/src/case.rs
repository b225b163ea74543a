// SPDX-License-Identifier: GPL-2.0

//! One thing to verify.

use crate::client::{Client, Lock};
use crate::table::Table;
use cna_explore::Model;
use std::fmt::{self, Display};

/// How many NUMA nodes there are unless told.
pub const USUAL_NODES: u8 = 2;

/// The options of the CNA policy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    /// None: version 15 of the C patch.
    V15,
    Adaptive,
    /// Adaptive, with two caches on each NUMA node.
    TwoLevel,
}

impl Variant {
    pub const ALL: [Self; 3] = [Self::V15, Self::Adaptive, Self::TwoLevel];

    pub const fn name(self) -> &'static str {
        match self {
            Self::V15 => "v15",
            Self::Adaptive => "adaptive",
            Self::TwoLevel => "two-level",
        }
    }

    /// How many groups a NUMA node holds.
    pub const fn groups_per_node(self) -> u8 {
        match self {
            Self::V15 | Self::Adaptive => 1,
            Self::TwoLevel => 2,
        }
    }
}

/// A lock, its orderings, a client and a memory model.
#[derive(Clone, PartialEq, Eq)]
pub struct Case {
    pub lock: Lock,
    pub variant: Variant,
    pub table: Table,
    pub model: Model,
    pub client: Client,
    pub threads: usize,
    /// How many NUMA nodes a thread may be on.
    pub nodes: u8,
    /// Each thread's group, or nothing to leave that to the client.
    pub placement: Vec<u16>,
    /// Whether to exploit like threads, and values that a thread has no more use for.
    pub reduce: bool,
    /// Whether LKMM takes `smp_cond_load_acquire()` for no more than `smp_load_acquire()`.
    pub bare_acquire: bool,
    /// Whether the pending bit is set as on x86: by a bit-test-and-set, and then a load.
    pub bit_test: bool,
    /// Whether to report a hang in preference to any other violation.
    pub liveness_first: bool,
}

impl Case {
    /// The lock and its policy, as a report shows them.
    pub fn lock_name(&self) -> String {
        let name = match self.variant {
            Variant::V15 => self.lock.name().into(),
            variant => format!("{}/{}", self.lock.name(), variant.name()),
        };
        name + if self.bit_test { "/x86" } else { "" }
    }

    /// The client and its size, as a report shows them.
    pub fn client_name(&self) -> String {
        let placement: String = self.placement.iter().map(u16::to_string).collect();
        let name = format!("{} x{} {placement}", self.client.name(), self.threads);
        name.trim_end().into()
    }
}

/// The options that select this case.
impl Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lock, model, client) = (self.lock.name(), self.model.name(), self.client.name());
        write!(f, "--lock {lock} --model {model} --client {client}")?;
        write!(f, " --threads {} {}", self.threads, self.table)?;
        if self.variant != Variant::V15 {
            write!(f, " --policy {}", self.variant.name())?;
        }
        if !self.bare_acquire {
            write!(f, " --follow-own-update")?;
        }
        if self.bit_test {
            write!(f, " --bit-test")?;
        }
        if self.liveness_first {
            write!(f, " --liveness-first")?;
        }
        if !self.reduce {
            write!(f, " --no-reduction")?;
        }
        if self.nodes != USUAL_NODES {
            write!(f, " --nodes {}", self.nodes)?;
        }
        if !self.placement.is_empty() {
            let nodes: Vec<_> = self.placement.iter().map(u16::to_string).collect();
            write!(f, " --placement {}", nodes.join(","))?;
        }
        Ok(())
    }
}
