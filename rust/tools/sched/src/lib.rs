// SPDX-License-Identifier: GPL-2.0

//! A deterministic scheduler that runs the lock's own source.
//!
//! Each context is a coroutine that calls the lock with the [`Scheduled`] platform and stops before
//! every shared access. The owner of the [`Machine`] decides who moves next: [`replay`] follows a
//! trace, the property tests throw dice, and the simulator follows a model of the caches. Memory is
//! sequentially consistent; weak memory is the model checker's job.
//!
//! [`kernel_c`] puts a kernel's own C lock on the same scheduler.

pub mod deadlock;
mod implementation;
pub mod kernel_c;
mod machine;
mod memory;
mod platform;
pub mod replay;
mod world;

pub use implementation::Implementation;
pub use machine::{ContextId, Machine};
pub use memory::{peek, Access, CacheLine, Operation, OwnLine};
pub use platform::{Action, Scheduled};
pub use world::{Coin, Settings};
