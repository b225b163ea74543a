// SPDX-License-Identifier: GPL-2.0

//! Runs herd7 and reads its answers.

use super::litmus::{Instruction, Litmus};
use super::render::{can_express, render};
use super::search::Behaviour;
use cna_explore::{Model, Op};
use std::collections::HashMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// The most [`effort`] that is asked of herd7 for one test. It then takes about a second.
const MAX_EFFORT: u64 = 10_000;

/// Whether herd7 can answer for `test`, and soon.
pub fn can_take(test: &Litmus, model: Model) -> bool {
    can_express(test, model) && effort(test, model) <= MAX_EFFORT
}

/// Roughly how many executions herd7 tries: each source of each load, and each order of each byte.
fn effort(test: &Litmus, model: Model) -> u64 {
    let unit = test
        .instructions()
        .map(|step| step.bytes)
        .min()
        .unwrap_or(4);
    let mut effort = 1u64;
    for location in 0..test.locations.len() {
        let there = || {
            test.instructions()
                .filter(move |step| step.location == location)
        };
        let stores = || there().filter(|step| step.constant().is_some());
        for step in there().filter(|step| step.op.loads()) {
            let sources = stores().filter(|store| store.overlaps(step));
            let (narrower, others): (Vec<&Instruction>, _) =
                sources.partition(|it| it.bytes < step.bytes);
            effort *= (1 + others.len() as u64) << narrower.len();
        }
        for byte in (0..4).step_by(unit.into()) {
            let here = stores().filter(|it| (it.offset..it.offset + it.bytes).contains(&byte));
            effort = effort.saturating_mul(here.count().max(1) as u64);
        }
    }
    // Each of Arm's executions costs more, and a CAS there has several.
    let updates = test.instructions().filter(|step| step.updates()).count();
    match model {
        Model::Armv8 => effort.saturating_mul((20 * u64::from(4 / unit)) << updates),
        _ => effort.saturating_mul(4 * u64::from(4 / unit)),
    }
}

/// Whether herd7 may forbid more of `test` than the checker, whose axioms for Arm leave out the
/// "pick" dependency from a CAS, through a load of what it stored, to a later store.
pub fn is_stricter(test: &Litmus, model: Model) -> bool {
    let reloads = |code: &Vec<Instruction>| {
        let mut steps = code.iter().enumerate();
        steps.any(|(index, cas)| {
            matches!(cas.op, Op::Cas { .. })
                && code[index + 1..]
                    .iter()
                    .any(|it| it.op.loads() && it.overlaps(cas))
        })
    };
    model == Model::Armv8 && test.threads.iter().any(reloads)
}

/// Runs herd7 once on all of `tests`, which it writes to `folder`.
pub fn ask(
    model: Model,
    tests: &[Litmus],
    folder: &Path,
) -> Result<Vec<Behaviour>, Box<dyn Error>> {
    let mut command = command(model, folder)?;
    let mut results = Vec::new();
    for test in tests {
        let (text, names) = render(test, model);
        let path = path_of(test, folder);
        fs::write(&path, text)?;
        command.arg(path);
        results.push(names);
    }
    let output = command
        .output()
        .map_err(|error| format!("cannot run herd7: {error}"))?;
    let (stdout, stderr) = (
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr),
    );
    let answers = stdout.split("Test ").filter_map(|s| s.split_once(' '));
    let answers: HashMap<_, _> = answers.collect();
    let behaviour = |(test, names): (&Litmus, &Vec<String>)| {
        let answer = answers.get(test.name.as_str());
        let parsed = answer.and_then(|answer| parse(answer, names));
        let answer = answer.unwrap_or(&"");
        parsed.ok_or_else(|| format!("herd7 failed on {}:\n{answer}{stderr}", test.name).into())
    };
    tests.iter().zip(&results).map(behaviour).collect()
}

/// Where `test` is written.
pub fn path_of(test: &Litmus, folder: &Path) -> PathBuf {
    folder.join(format!("{}.litmus", test.name))
}

fn command(model: Model, folder: &Path) -> Result<Command, Box<dyn Error>> {
    let mut command = Command::new("herd7");
    let (tree, tags) = match model {
        Model::Lkmm => (
            "linux/tools/memory-model",
            ["MB", "ONCE", "ACQUIRE", "RELEASE"],
        ),
        Model::LkmmOld => ("lkmm-old", ["mb", "once", "acquire", "release"]),
        Model::Sc => {
            command.args(["-model", "sc.cat"]);
            return Ok(command);
        }
        Model::Riscv => {
            let path = folder.join("riscv-mixed.cat");
            fs::write(&path, include_str!("riscv-mixed.cat"))?;
            command.arg("-model").arg(path);
            return Ok(command);
        }
        Model::Armv8 | Model::Power => return Ok(command),
    };
    let sources = env::var_os("CNA_SOURCES").ok_or("CNA_SOURCES is unset: use scripts/lab")?;
    let tree = Path::new(&sources).join(tree);
    let mut macros = fs::read_to_string(tree.join("linux-kernel.def"))?;
    for (suffix, tag) in ["", "_relaxed", "_acquire", "_release"].iter().zip(tags) {
        macros += &format!("fetch_or{suffix}(X,V) __atomic_fetch_op{{{tag}}}(X,|,V)\n");
    }
    let path = folder.join("macros.def");
    fs::write(&path, macros)?;
    command.current_dir(tree);
    command
        .args(["-conf", "linux-kernel.cfg", "-macros"])
        .arg(path);
    Ok(command)
}

fn parse(answer: &str, names: &[String]) -> Option<Behaviour> {
    let mut lines = answer.lines().skip(1);
    let count = lines.next()?.strip_prefix("States ")?.parse().ok()?;
    let outcome = |line: &str| {
        let pairs = line.split(';').filter_map(|pair| pair.split_once('='));
        let values: HashMap<_, _> = pairs
            .map(|(name, value)| (name.trim_matches([' ', '[', ']']), value))
            .collect();
        let value = |name: &String| values.get(name.as_str())?.parse().ok();
        names.iter().map(value).collect::<Option<Vec<u64>>>()
    };
    Some(Behaviour {
        outcomes: lines.take(count).map(outcome).collect::<Option<_>>()?,
        races: answer.contains("Flag data-race"),
    })
}
