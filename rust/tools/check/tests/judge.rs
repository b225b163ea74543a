// SPDX-License-Identifier: GPL-2.0

//! What `make verify-mutants` runs on each mutant of the lock: the checker, and nothing else.

use std::env;
use std::process::{Command, ExitCode};

/// The one exit status that kills a mutant. A search that crashes or gives up has found nothing.
const VIOLATED: i32 = 1;

fn main() -> ExitCode {
    let mut checker = Command::new(env!("CARGO_BIN_EXE_cna-check"));
    let status = checker.arg("verify").args(env::args().skip(1)).status();
    match status.expect("Cargo has built the checker").code() {
        Some(VIOLATED) => ExitCode::FAILURE,
        _ => ExitCode::SUCCESS,
    }
}
