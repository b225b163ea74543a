// SPDX-License-Identifier: GPL-2.0

//! The stress run: workers that contend for locks, the checks on them, and the report.

mod arena;
mod dump;
#[cfg(CNA_FAULTS)]
mod faults;
mod interrupts;
pub(crate) mod json;
mod plan;
mod report;
mod round;
mod run;
mod statistics;
mod subject;
mod target;
mod timekeeper;
mod watchdog;
mod worker;

pub(crate) use plan::{Plan, MAX_LOCKS};
pub(crate) use report::{report_counters, FORMAT_VERSION};
pub(crate) use run::Run;
