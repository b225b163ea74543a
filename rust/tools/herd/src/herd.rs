// SPDX-License-Identifier: GPL-2.0

//! Runs herd7 and reads its answers.

use super::litmus::Litmus;
use super::render::render;
use cna_explore::Model;
use std::collections::{BTreeSet, HashMap};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// What a model allows of one test.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Behaviour {
    /// The values loaded, thread by thread, and then the final memory.
    pub outcomes: BTreeSet<Vec<u64>>,
    pub races: bool,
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
        Model::Armv8 | Model::Power | Model::Riscv => return Ok(command),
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
