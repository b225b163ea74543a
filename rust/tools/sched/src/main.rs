// SPDX-License-Identifier: GPL-2.0

//! `cna-sched`: runs a kernel's own C lock on the deterministic scheduler.

mod guard;

use cna_sched::kernel_c::{ScheduledC, Source};
use cna_sched::replay::{self, Recorder};
use cna_sched::{deadlock, Implementation};
use lexopt::prelude::*;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

const USAGE: &str = "\
Usage: cna-sched record --c-patch FOLDER [--seed N] [--states N] [--out FILE]
       cna-sched replay [--c-patch FOLDER] FILE
       cna-sched deadlock [--c-patch FOLDER]

record    Runs the C on random scenarios, and writes its states as a trace. By default the seed
          is 1, there are at least 100000 states, and the file is c-patch.trace.
replay    Checks a trace against the Rust lock, or with --c-patch against that C.
deadlock  Runs the C, by default the lab's kernel's, on the schedule of the no-node deadlock.

FOLDER is a Linux source tree, or holds the files of its kernel/locking. It is only read.
The exit status is 1 if the lock differs from the trace, breaks or deadlocks, and 2 for bad input.";

struct Options {
    command: String,
    c_patch: Option<PathBuf>,
    trace: Option<PathBuf>,
    seed: u64,
    states: u64,
}

fn parse() -> Result<Options, lexopt::Error> {
    let mut options = Options {
        command: String::new(),
        c_patch: None,
        trace: None,
        seed: 1,
        states: 100_000,
    };
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match (options.command.as_str(), argument) {
            (_, Short('h') | Long("help")) => options.command = "help".into(),
            ("", Value(command)) => options.command = command.string()?,
            (_, Long("c-patch")) => options.c_patch = Some(parser.value()?.into()),
            ("record", Long("seed")) => options.seed = number(&mut parser, "SEED", 0)?,
            ("record", Long("states")) => options.states = number(&mut parser, "STATES", 1)?,
            ("record", Long("out")) => options.trace = Some(parser.value()?.into()),
            ("replay", Value(path)) if options.trace.is_none() => options.trace = Some(path.into()),
            (_, argument) => return Err(argument.unexpected()),
        }
    }
    Ok(options)
}

fn number(parser: &mut lexopt::Parser, name: &str, least: u64) -> Result<u64, lexopt::Error> {
    let text = parser.value()?.string()?;
    let value = text.parse().ok().filter(|value| *value >= least);
    Ok(value
        .ok_or_else(|| format!("{name}={text} is not a whole number from {least} to 2^64-1"))?)
}

fn main() -> ExitCode {
    let options = parse().map_err(|error| error.to_string());
    options.and_then(run).unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(replay::BAD_INPUT)
    })
}

fn run(options: Options) -> Result<ExitCode, String> {
    match (options.command.as_str(), options.c_patch, options.trace) {
        ("help", ..) => {
            say(USAGE);
            Ok(ExitCode::SUCCESS)
        }
        ("record", Some(folder), trace) => {
            let path = trace.unwrap_or_else(|| "c-patch.trace".into());
            record(&folder, options.seed, options.states, &path)
        }
        ("record", None, _) => Err("name the C to record with C_PATCH=folder".into()),
        ("replay", None, Some(trace)) => Ok(replay::command(&trace)),
        ("replay", Some(folder), Some(trace)) => {
            let c = load(&Source::inspect(&folder)?)?;
            Ok(replay::command_with(&trace, &[c]))
        }
        ("deadlock", folder, _) => {
            let folder = folder.or_else(Source::lab_tree);
            drive_into_deadlock(&folder.ok_or("name the C to run with C_PATCH=folder")?)
        }
        _ => Err(format!("expected one of these commands\n{USAGE}")),
    }
}

fn load(source: &Source) -> Result<Implementation, String> {
    let c = ScheduledC::build(source)?;
    guard::against_crashes_and_endless_loops();
    Ok(Implementation::C(c))
}

fn record(folder: &Path, seed: u64, states: u64, path: &Path) -> Result<ExitCode, String> {
    let source = Source::inspect(folder)?;
    let mut recorder = Recorder::new(load(&source)?, source.has_cna(), seed);
    let lock = if source.has_cna() {
        "the qspinlock with the CNA patch"
    } else {
        "the stock qspinlock, which never reorders"
    };
    let mut text = format!(
        "# Recorded by \"make record SEED={seed} STATES={states}\" from {lock}.\n\
         # Source: {}\n# cat {} | sha256sum: {}\n",
        source.path().display(),
        source.files(),
        source.digest(),
    );

    let mut outcome = Ok(());
    write_whole(path, |file| {
        while outcome.is_ok() && recorder.states() < states {
            outcome = recorder.record_scenario(&mut text);
            file.write_all(text.as_bytes())?;
            text.clear();
        }
        Ok(())
    })
    .map_err(|error| format!("cannot write {}: {error}", path.display()))?;

    let (states, scenarios, path) = (recorder.states(), recorder.scenarios(), path.display());
    if let Err(fault) = outcome {
        eprintln!("the C is broken: {fault}\n{path} has the states that lead there");
        return Ok(ExitCode::FAILURE);
    }
    say(&format!(
        "{path}: {states} states in {scenarios} scenarios, from {lock}\n\
         Compare the Rust lock with them: make replay TRACE={path}"
    ));
    Ok(ExitCode::SUCCESS)
}

/// Fills a nameless file first, so that a run which is cut short leaves `path` as it was.
fn write_whole(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let mut scratch = path.as_os_str().to_owned();
    scratch.push(format!(".{}", std::process::id()));
    let mut file = File::create_new(&scratch)?;
    fs::remove_file(&scratch)?;
    fill(&mut file)?;
    io::Seek::rewind(&mut file)?;
    io::copy(&mut file, &mut File::create(path)?).map(drop)
}

fn drive_into_deadlock(folder: &Path) -> Result<ExitCode, String> {
    let source = Source::inspect(folder)?;
    let outcome = deadlock::run(load(&source)?)?;
    say(&outcome.log.join("\n"));
    let path = source.path().display();
    if outcome.deadlocked {
        say(&format!("DEADLOCK in {path}"));
        return Ok(ExitCode::FAILURE);
    }
    say(&format!("No deadlock in {path}: both CPUs took the lock"));
    Ok(ExitCode::SUCCESS)
}

/// Like `println!`, but a reader that has gone away is no reason to panic.
fn say(text: &str) {
    let _ = writeln!(io::stdout(), "{text}");
}
