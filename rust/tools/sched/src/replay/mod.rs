// SPDX-License-Identifier: GPL-2.0

//! Replays traces of the C patch on the Rust lock. `Documentation/traces.rst` has the format.

mod scenario;
mod syntax;

use cna_lock::orderings::Profile;
use scenario::Scenario;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::{fmt, fs};
use syntax::{Event, Line};

/// A trace whose every line is well formed.
pub struct Trace(Vec<(usize, Line)>);

/// Why a trace could not be read or replayed.
#[derive(Debug, PartialEq, Eq)]
pub struct Error {
    /// The line at fault, counting from 1, if one is.
    pub line: Option<usize>,
    /// The cause.
    pub message: String,
}

impl Error {
    fn at(line: usize, message: String) -> Self {
        let line = Some(line);
        Self { line, message }
    }

    fn in_file(cause: impl ToString) -> Self {
        Self {
            line: None,
            message: cause.to_string(),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl Trace {
    /// Reads a trace from the contents of a file.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let trace = Self(syntax::parse(bytes)?);
        if trace.states() == 0 {
            return Err(Error::in_file(
                "no `acquire` or `release` line, so no state to compare",
            ));
        }
        Ok(trace)
    }

    /// How many scenarios it has.
    pub fn scenarios(&self) -> usize {
        self.count(|line| matches!(line, Line::Scenario(_)))
    }

    /// How many lines record the state of the locks.
    pub fn states(&self) -> usize {
        self.count(|line| matches!(line, Line::Event(Event::Operation(..))))
    }

    fn count(&self, wanted: impl Fn(&Line) -> bool) -> usize {
        self.0.iter().filter(|(_, line)| wanted(line)).count()
    }

    /// Runs the trace, up to the first state that differs or line that cannot happen.
    pub fn replay(&self, profile: Profile) -> Result<(), Error> {
        let mut current = None;
        for (number, line) in &self.0 {
            let outcome = match (line, &mut current) {
                (Line::Scenario(name), _) => {
                    current = Some((name, Scenario::new(profile)));
                    Ok(())
                }
                (Line::Event(event), Some((name, scenario))) => scenario
                    .apply(event)
                    .map_err(|cause| format!("scenario {name}: {cause}")),
                (Line::Event(_), None) => Err("a `scenario` line must come first".into()),
            };
            outcome.map_err(|message| Error::at(*number, message))?;
        }
        Ok(())
    }
}

/// `cna-check replay FILE`: succeeds only if every state matches under every profile.
pub fn command(path: &Path) -> ExitCode {
    match replay_file(path) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{}: {error}", path.display());
            ExitCode::FAILURE
        }
    }
}

fn replay_file(path: &Path) -> Result<(), Error> {
    let trace = Trace::parse(&fs::read(path).map_err(Error::in_file)?)?;
    for profile in Profile::ALL {
        trace.replay(profile)?;
        let (name, states, scenarios) = (profile.name(), trace.states(), trace.scenarios());
        writeln!(
            io::stdout(),
            "{name}: every state matches (states: {states}, scenarios: {scenarios})"
        )
        .map_err(Error::in_file)?;
    }
    Ok(())
}
