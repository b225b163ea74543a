// SPDX-License-Identifier: GPL-2.0

//! A deterministic scheduler that runs the lock's own source.
//!
//! Each context is a coroutine that calls the lock with the [`Scheduled`] platform and stops before
//! every shared access. The owner of the [`Machine`] decides who moves next: [`replay`] follows a
//! trace, the property tests throw dice, and the simulator follows a model of the caches. Memory is
//! sequentially consistent; weak memory is the model checker's job.

mod machine;
mod memory;
mod platform;
pub mod replay;
mod world;

pub use machine::{ContextId, Machine};
pub use memory::{peek, Access, CacheLine, Operation, OwnLine};
pub use platform::{Action, Scheduled};
pub use world::{Coin, Settings};
