// SPDX-License-Identifier: GPL-2.0

//! Checks that the search finds all that herd7, or brute force, allows of seeded random programs.

use cna_explore::Model;
use cna_herd::generate::generate;
use cna_herd::litmus::Litmus;
use cna_herd::search::{Behaviour, Searched};
use cna_herd::{herd, render};
use lexopt::prelude::*;
use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::{fs, path};

const USAGE: &str = "\
usage: cna-herd [--brute-force] [--model NAME]... [--count N] [--seed FIRST] FOLDER
       cna-herd --instructions";

/// Tests for each run of herd7.
const BATCH: usize = 100;

struct Options {
    brute_force: bool,
    models: Vec<Model>,
    count: usize,
    seed: u64,
    folder: PathBuf,
}

/// How many tests showed what.
#[derive(Default)]
struct Tally {
    programs: usize,
    different: usize,
    outcomes: usize,
    weak: usize,
    promising: usize,
    long: usize,
    mixed: usize,
    racy: usize,
    looser: usize,
}

/// Returns `None` if the command line asks for the instructions.
fn options() -> Result<Option<Options>, Box<dyn Error>> {
    let (mut models, mut count, mut seed, mut folder) = (Vec::new(), 1000, 0u32, None);
    let (mut parser, mut brute_force) = (lexopt::Parser::from_env(), false);
    while let Some(argument) = parser.next()? {
        match argument {
            Long("instructions") if std::env::args_os().len() == 2 => return Ok(None),
            Long("brute-force") => brute_force = true,
            Long("model") => {
                let name = parser.value()?;
                let model = Model::ALL.into_iter().find(|model| name == model.name());
                models.push(model.ok_or(format!("unknown model {name:?}"))?);
            }
            Long("count") => count = parser.value()?.parse()?,
            Long("seed") => seed = parser.value()?.parse()?,
            Value(path) if folder.is_none() => folder = Some(path::absolute(path)?),
            _ => return Err(format!("{}\n{USAGE}", argument.unexpected()).into()),
        }
    }
    if count == 0 {
        return Err("--count must be at least 1".into());
    }
    if models.is_empty() {
        models = Model::ALL.into();
    }
    Ok(Some(Options {
        brute_force,
        models,
        count,
        seed: seed.into(),
        folder: folder.ok_or(USAGE)?,
    }))
}

/// The comparison under one model.
struct Comparison<'a> {
    model: Model,
    options: &'a Options,
    folder: PathBuf,
    tally: Tally,
}

impl Comparison<'_> {
    /// Compares the first programs, from the seed on, that the other side can take.
    fn run(&mut self) -> Result<(), Box<dyn Error>> {
        let (model, count) = (self.model, self.options.count);
        fs::create_dir_all(&self.folder)
            .map_err(|error| format!("cannot create {}: {error}", self.folder.display()))?;
        let mut tests = (self.options.seed..).map(|seed| generate(model, seed));
        while self.tally.programs < count {
            let room = BATCH.min(count - self.tally.programs);
            if self.options.brute_force {
                for test in tests.by_ref().take(room) {
                    let searched = Searched::new(&test, model)?;
                    let (ours, promised) = (searched.behaviour(), searched.promised);
                    if let Some(theirs) = searched.completed(&test, model) {
                        self.add(&test, &ours, promised, &theirs)?;
                    }
                }
            } else {
                let suitable = tests.by_ref().filter(|test| herd::can_take(test, model));
                let batch: Vec<_> = suitable.take(room).collect();
                for (test, theirs) in batch.iter().zip(herd::ask(model, &batch, &self.folder)?) {
                    let searched = Searched::new(test, model)?;
                    self.add(test, &searched.behaviour(), searched.promised, &theirs)?;
                }
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        test: &Litmus,
        ours: &Behaviour,
        promised: bool,
        theirs: &Behaviour,
    ) -> Result<(), Box<dyn Error>> {
        let (model, tally) = (self.model, &mut self.tally);
        let sequential = Searched::new(test, Model::Sc)?.behaviour();
        tally.programs += 1;
        tally.outcomes += theirs.outcomes.len();
        tally.weak += usize::from(theirs.outcomes != sequential.outcomes);
        tally.promising += usize::from(promised);
        tally.long += usize::from(test.threads.iter().any(|code| code.len() > 3));
        tally.mixed += usize::from(test.is_mixed());
        tally.racy += usize::from(theirs.races);
        if ours == theirs {
            return Ok(());
        }
        if herd::is_stricter(test, model) && theirs.outcomes.is_subset(&ours.outcomes) {
            tally.looser += 1;
            return Ok(());
        }
        tally.different += 1;
        if render::can_express(test, model) {
            let path = herd::path_of(test, &self.folder);
            fs::write(&path, render::render(test, model).0)?;
            println!("{} differs", path.display());
        } else {
            println!("{} differs: {:#?}", test.name, test.threads);
        }
        let judge = if self.options.brute_force {
            "brute force"
        } else {
            "herd7"
        };
        for (name, one, other) in [(judge, theirs, ours), ("the search", ours, theirs)] {
            let only: Vec<_> = one.outcomes.difference(&other.outcomes).collect();
            println!("  only {name}: {only:?}; race: {}", one.races);
        }
        Ok(())
    }
}

fn run() -> Result<bool, Box<dyn Error>> {
    let Some(options) = options()? else {
        print!("{}", render::instructions());
        return Ok(true);
    };
    let mut agree = true;
    for &model in &options.models {
        let mut comparison = Comparison {
            model,
            options: &options,
            folder: options.folder.join(model.name()),
            tally: Tally::default(),
        };
        comparison.run()?;
        let tally = comparison.tally;
        println!(
            "{:8} {} of {} programs differ ({} outcomes; {} programs are not SC, {} try load \
             buffering, {} have a long thread, {} mix sizes, {} race, {} are knowingly looser here)",
            model.name(),
            tally.different,
            tally.programs,
            tally.outcomes,
            tally.weak,
            tally.promising,
            tally.long,
            tally.mixed,
            tally.racy,
            tally.looser,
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
