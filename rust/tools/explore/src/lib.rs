// SPDX-License-Identifier: GPL-2.0

//! A model checker for weak memory. It knows nothing of locks.
//!
//! A [`Program`] says what each thread does next. [`explore`] builds its execution graphs, pruning
//! only what the [`Model`] certainly forbids. Before anything is reported, the graph is put to the
//! model's full axioms. Documentation/checker.rst explains the method.

mod axioms;
mod counterexample;
mod digest;
mod enumerate;
mod execution;
mod layout;
mod model;
mod program;
mod relation;
mod search;

pub use counterexample::{Counterexample, Violation};
pub use digest::Digest;
pub use enumerate::{enumerate, Enumerated};
pub use model::Model;
pub use program::{
    Access, Fences, Label, Location, Next, Op, Ordering, Outcome, Program, Resumed, Slots,
    MAX_SLOTS,
};
pub use search::{explore, Budget, Counters, Goal, Limit, Report, Verdict, MAX_THREADS};
