// SPDX-License-Identifier: GPL-2.0

//! Small programs on which to compare the checker's search with herd7, and with brute force.

pub mod generate;
pub mod herd;
pub mod litmus;
pub mod render;
pub mod search;
