// SPDX-License-Identifier: GPL-2.0

//! The stress run: workers that contend for locks, the checks on them, and the report.

mod any_lock;
mod checked_lock;
mod context;
#[cfg(CNA_FAULTS)]
mod faults;
mod hotplug;
mod interrupts;
pub(crate) mod json;
mod placement;
mod plan;
mod report;
mod round;
mod run;
mod state;
mod statistics;
mod status;
mod threads;
mod timekeeper;
mod watchdog;
mod worker;
mod worker_state;

pub(crate) use plan::RunPlan;
pub(crate) use report::{report_counters, FORMAT_VERSION};
pub(crate) use run::Run;
