// SPDX-License-Identifier: GPL-2.0

//! Records and replays traces of a lock's states. `Documentation/traces.rst` has the format.

mod record;
mod scenario;
mod syntax;

pub use record::Recorder;

use crate::Implementation;
use cna_lock::orderings::Profile;
use scenario::Scenario;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::{fmt, fs};
use syntax::{Event, Line};

/// The exit status for a file or an option that cannot be read.
pub const BAD_INPUT: u8 = 2;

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
    pub fn replay(&self, implementation: Implementation) -> Result<(), Error> {
        let mut current = None;
        for (number, line) in &self.0 {
            let outcome = match (line, &mut current) {
                (Line::Scenario(name), _) => {
                    current = Some((name, Scenario::new(implementation)));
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

/// Replays a file on the Rust lock. Succeeds only if every state matches under every profile.
pub fn command(path: &Path) -> ExitCode {
    command_with(path, &Profile::ALL.map(Implementation::Rust))
}

/// Replays a file on each of `implementations`, and reports on the standard streams.
pub fn command_with(path: &Path, implementations: &[Implementation]) -> ExitCode {
    let fail = |error: Error, status| {
        eprintln!("{}: {error}", path.display());
        status
    };
    let bytes = fs::read(path).map_err(Error::in_file);
    let trace = match bytes.and_then(|bytes| Trace::parse(&bytes)) {
        Ok(trace) => trace,
        Err(error) => return fail(error, ExitCode::from(BAD_INPUT)),
    };
    let (states, scenarios) = (trace.states(), trace.scenarios());
    for &implementation in implementations {
        if let Err(error) = trace.replay(implementation) {
            return fail(error, ExitCode::FAILURE);
        }
        // A reader that has gone away does not change the verdict.
        let _ = writeln!(
            io::stdout(),
            "{implementation}: every state matches (states: {states}, scenarios: {scenarios})"
        );
    }
    ExitCode::SUCCESS
}
