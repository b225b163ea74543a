// SPDX-License-Identifier: GPL-2.0

//! Writes programs in herd7's languages.
//!
//! The assembly is the kernel's for each primitive. It is spelt out here apart from the checker's
//! mappings, so that the comparison covers those too.

mod aarch64;
mod c;
mod power;
mod riscv;

use super::litmus::{Instruction, Litmus};
use cna_explore::Model;

/// An instruction set.
///
/// A thread that fails a wait or a store-conditional jumps to its `end` label. Only one that gets
/// there without jumping sets [`Self::FINISHED`], and the test's filter asks for that.
trait Assembly {
    const NAME: &str;
    const FINISHED: &str;
    const SET_FINISHED: &str;

    /// The register that holds the address of `location`.
    fn base(location: usize) -> String;

    /// The register that instruction `index` loads.
    fn result(index: usize) -> String;

    /// The code for instruction `index`, separated by semicolons. `skip` labels its end.
    fn code(step: &Instruction, index: usize, skip: &str, end: &str) -> String;
}

/// The text of the test, and the names of its results in the order of an outcome.
pub fn render(litmus: &Litmus, model: Model) -> (String, Vec<String>) {
    match model {
        Model::Lkmm | Model::LkmmOld => c::render(litmus),
        Model::Armv8 => assemble::<aarch64::AArch64>(litmus),
        Model::Power | Model::Sc => assemble::<power::Power>(litmus),
        Model::Riscv => assemble::<riscv::RiscV>(litmus),
    }
}

fn finish(
    mut text: String,
    litmus: &Litmus,
    result: fn(usize) -> String,
    finished: &str,
) -> (String, Vec<String>) {
    let registers = litmus.loads().map(|(t, i)| format!("{t}:{}", result(i)));
    let memory = litmus.locations.iter().map(|at| at.name.clone());
    let names: Vec<_> = registers.chain(memory).collect();
    let filter = (0..litmus.threads.len()).map(|thread| format!("{thread}:{finished}=1"));
    text += &format!(
        "locations [{};]\nfilter ({})\nexists (x=0)\n",
        names.join("; "),
        filter.collect::<Vec<_>>().join(" /\\ ")
    );
    (text, names)
}

fn assemble<A: Assembly>(litmus: &Litmus) -> (String, Vec<String>) {
    let mut text = format!("{} {}\n", A::NAME, litmus.name);
    if litmus.is_mixed() {
        text += "Variant=mixed\n";
    }
    text += "{\n";
    for (index, location) in litmus.locations.iter().enumerate() {
        for thread in 0..litmus.threads.len() {
            text += &format!("{thread}:{}={}; ", A::base(index), location.name);
        }
        text += "\n";
    }
    text += "}\n";

    let column = |(thread, code): (usize, &Vec<Instruction>)| {
        let end = format!("End{thread}");
        let mut lines = format!("P{thread};");
        for (index, step) in code.iter().enumerate() {
            let skip = format!("Skip{thread}{index}");
            lines += &format!("{}; {skip}:;", A::code(step, index, &skip, &end));
        }
        lines += &format!("{}; {end}:", A::SET_FINISHED);
        let lines = lines.split(';').map(str::trim).filter(|s| !s.is_empty());
        lines.map(String::from).collect::<Vec<_>>()
    };
    let columns: Vec<_> = litmus.threads.iter().enumerate().map(column).collect();
    for row in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
        let cells = columns.iter().map(|column| column.get(row));
        let cells = cells.map(|cell| format!("{:24}", cell.map_or("", String::as_str)));
        text += &format!("{};\n", cells.collect::<Vec<_>>().join("| "));
    }
    finish(text, litmus, A::result, A::FINISHED)
}

/// `text`, if `condition` holds.
fn when(condition: bool, text: &str) -> &str {
    if condition {
        text
    } else {
        ""
    }
}
