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
use cna_explore::{Fences, Model, Op, Ordering};

/// An instruction set.
///
/// A thread that fails a wait or a store-conditional jumps to its `end` label. Only one that gets
/// there without jumping sets [`Self::FINISHED`], and the test's filter asks for that.
trait Assembly {
    const NAME: &str;
    /// The variants that herd7 needs for mixed sizes.
    const MIXED: &str = "mixed";
    const FINISHED: &str;
    const SET_FINISHED: &str;

    /// The register that holds the address of `location`.
    fn base(location: usize) -> String;

    /// The register that instruction `index` loads.
    fn result(index: usize) -> String;

    /// The code for instruction `index`, separated by semicolons. `skip` labels its end.
    fn code(step: &Instruction, index: usize, skip: &str, end: &str) -> String;
}

/// Whether herd7 has a meaning for `litmus` under `model`.
pub fn can_express(litmus: &Litmus, model: Model) -> bool {
    // herd7 does not split a store-conditional into bytes.
    let is_exclusive = |step: &Instruction| {
        step.updates() && (step.bytes < 4 || matches!(step.op, Op::Cas { .. }))
    };
    match model {
        _ if !litmus.is_mixed() => true,
        Model::Riscv => !litmus.instructions().any(is_exclusive),
        _ => model.has_mixed_sizes(),
    }
}

/// A line for each primitive on each instruction set: the model, the operation, the order and the
/// code, separated by tabs.
pub fn instructions() -> String {
    let cas = Op::Cas {
        expected: 0,
        new: 1,
    };
    let (relaxed, acquire, release) = (Ordering::Relaxed, Ordering::Acquire, Ordering::Release);
    let all = [relaxed, acquire, release, Ordering::Full];
    let accesses: [(_, _, &[_]); 6] = [
        ("load", Op::Load, &[relaxed, acquire]),
        ("wait", Op::Wait, &[relaxed, acquire]),
        ("store", Op::Store(1), &[relaxed, release]),
        ("swap", Op::Swap(1), &all),
        ("fetch_or", Op::Or(1), &all),
        ("cas", cas, &all),
    ];
    let mut primitives = Vec::new();
    for (name, op, orderings) in accesses {
        for &ordering in orderings {
            let step = Instruction {
                ordering,
                ..Instruction::new(op, 0)
            };
            primitives.push((format!("{name}\t{ordering:?}"), step));
        }
    }
    for (order, fence) in [("Wmb", Fences::WW), ("Full", Fences::ALL)] {
        let step = Instruction {
            fence,
            ..Instruction::new(Op::Load, 0)
        };
        primitives.push((format!("fence+load\t{order}"), step));
    }
    let mut text = String::new();
    for (name, step) in primitives {
        for (model, code) in [
            (
                Model::Armv8,
                aarch64::AArch64::code(&step, 0, "skip", "end"),
            ),
            (Model::Power, power::Power::code(&step, 0, "skip", "end")),
            (Model::Riscv, riscv::RiscV::code(&step, 0, "skip", "end")),
        ] {
            text += &format!("{}\t{name}\t{code}\n", model.name());
        }
    }
    text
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
        text += &format!("Variant={}\n", A::MIXED);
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
