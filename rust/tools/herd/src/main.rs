// SPDX-License-Identifier: GPL-2.0

//! Checks that the checker and herd7 allow the same outcomes of seeded random programs.

mod generate;
mod herd;
mod litmus;
mod render;

use cna_explore::{explore, Budget, Counters, Goal, Model, Verdict};
use herd::Behaviour;
use lexopt::prelude::*;
use litmus::Litmus;
use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, path};

const USAGE: &str = "usage: cna-herd [--model NAME]... [--count N] [--seed FIRST] FOLDER";

/// Tests for each run of herd7.
const BATCH: usize = 100;

struct Options {
    models: Vec<Model>,
    count: u64,
    seed: u64,
    folder: PathBuf,
}

/// How many tests showed what.
#[derive(Default)]
struct Tally {
    different: u64,
    outcomes: usize,
    weak: u64,
    promising: u64,
    racy: u64,
    racy_subset: u64,
    mixed: u64,
}

fn options() -> Result<Options, Box<dyn Error>> {
    let (mut models, mut count, mut seed, mut folder) = (Vec::new(), 1000, 0u32, None);
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("model") => {
                let name = parser.value()?;
                let model = Model::ALL.into_iter().find(|model| name == model.name());
                models.push(model.ok_or(format!("unknown model {name:?}"))?);
            }
            Long("count") => count = parser.value()?.parse::<u32>()?,
            Long("seed") => seed = parser.value()?.parse()?,
            Value(path) if folder.is_none() => folder = Some(path::absolute(path)?),
            _ => return Err(argument.unexpected().into()),
        }
    }
    if models.is_empty() {
        models = Model::ALL.into();
    }
    Ok(Options {
        models,
        count: count.into(),
        seed: seed.into(),
        folder: folder.ok_or(USAGE)?,
    })
}

/// What the checker allows, and whether it tried load buffering.
fn check(test: &Litmus, model: Model) -> Result<(Behaviour, bool), String> {
    let budget = Budget {
        jobs: 1,
        deadline: None,
        memory: 1 << 30,
    };
    let counters = Counters::default();
    let report = explore(test, model, Goal::Outcomes, budget, &counters);
    if !matches!(report.verdict, Verdict::Verified) {
        return Err(format!("{}: {:?}", test.name, report.verdict));
    }
    let outcomes = report.outcomes.into_iter();
    let outcomes = outcomes.map(|outcome| [outcome.results.concat(), outcome.memory].concat());
    let behaviour = Behaviour {
        outcomes: outcomes.collect(),
        races: report.races,
    };
    Ok((behaviour, counters.promises.load(Relaxed) != 0))
}

fn compare(model: Model, options: &Options) -> Result<Tally, Box<dyn Error>> {
    let folder = options.folder.join(model.name());
    fs::create_dir_all(&folder)?;
    let seeds = options.seed..options.seed + options.count;
    let tests: Vec<_> = seeds.map(|seed| generate::generate(model, seed)).collect();
    let mut tally = Tally::default();
    for batch in tests.chunks(BATCH) {
        for (test, theirs) in batch.iter().zip(herd::ask(model, batch, &folder)?) {
            let (ours, promising) = check(test, model)?;
            tally.outcomes += theirs.outcomes.len();
            tally.weak += u64::from(theirs.outcomes != check(test, Model::Sc)?.0.outcomes);
            tally.promising += u64::from(promising);
            tally.racy += u64::from(theirs.races);
            tally.mixed += u64::from(test.is_mixed());
            // A race leaves the outcome undefined, and the checker stops at finding it.
            let race_agrees =
                ours.races && theirs.races && ours.outcomes.is_subset(&theirs.outcomes);
            tally.racy_subset += u64::from(race_agrees && ours != theirs);
            if ours != theirs && !race_agrees {
                tally.different += 1;
                println!("{} differs", herd::path_of(test, &folder).display());
                for (name, one, other) in [("herd7", &theirs, &ours), ("checker", &ours, &theirs)] {
                    let only: Vec<_> = one.outcomes.difference(&other.outcomes).collect();
                    println!("  only {name}: {only:?}; race: {}", one.races);
                }
            }
        }
    }
    Ok(tally)
}

fn run() -> Result<bool, Box<dyn Error>> {
    let options = options()?;
    let mut agree = true;
    for &model in &options.models {
        let tally = compare(model, &options)?;
        println!(
            "{:8} {} of {} programs differ ({} outcomes; {} programs are not SC, \
             {} try load buffering, {} mix sizes, {} race, of which {} have fewer outcomes here)",
            model.name(),
            tally.different,
            options.count,
            tally.outcomes,
            tally.weak,
            tally.promising,
            tally.mixed,
            tally.racy,
            tally.racy_subset,
        );
        agree &= tally.different == 0;
    }
    Ok(agree)
}

fn main() -> ExitCode {
    match run() {
        Ok(agree) => ExitCode::from(u8::from(!agree)),
        Err(error) => {
            eprintln!("cna-herd: {error}");
            ExitCode::from(2)
        }
    }
}
