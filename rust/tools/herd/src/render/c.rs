// SPDX-License-Identifier: GPL-2.0

//! The kernel's C.

use crate::litmus::{Dependency, Instruction, Litmus, CHOSEN};
use cna_explore::{Fences, Op, Ordering};

pub fn render(litmus: &Litmus) -> (String, Vec<String>) {
    let mut text = format!("C {}\n{{}}\n", litmus.name);
    let parameters = litmus.locations.iter();
    let parameters: Vec<_> = parameters.map(|at| format!("int *{}", at.name)).collect();
    for (thread, code) in litmus.threads.iter().enumerate() {
        text += &format!("P{thread}({})\n{{\n", parameters.join(", "));
        for index in 0..code.len() {
            text += &format!("\tint r{index} = 0;\n");
        }
        text += "\tint r8 = 0;\n\tint r9 = 0;\n";
        for (index, step) in code.iter().enumerate() {
            text += &format!("\t{}\n", statement(litmus, step, index));
        }
        // What follows a wait stands inside its `if`.
        let waits = code.iter().filter(|step| step.op == Op::Wait).count();
        text += &format!("\tr9 = 1;\n{}\n", "}".repeat(waits + 1));
    }
    super::finish(text, litmus, |index| format!("r{index}"), "r9")
}

fn statement(litmus: &Litmus, step: &Instruction, index: usize) -> String {
    let location = &litmus.locations[step.location];
    let (mut at, mut value) = (
        location.name.clone(),
        step.constant().unwrap_or(0).to_string(),
    );
    let test = |load, zero| format!("if (r{load} {} 0)", if zero { "==" } else { "!=" });
    let mut before = String::new();
    match step.dependency {
        Dependency::ChosenValue { load, zero } => {
            let (test, chosen) = (test(load, zero), step.constant().unwrap_or(0) + CHOSEN);
            before = format!("r8 = {value}; {test} {{ r8 = {chosen}; }} ");
            value = "r8".into();
        }
        Dependency::ChosenFence { load, zero } => {
            before = format!("{} {{ smp_mb(); }} ", test(load, zero));
        }
        Dependency::Address(load) => at = format!("({at} + (r{load} ^ r{load}))"),
        Dependency::FalseData(load) => value += &format!(" + (r{load} ^ r{load})"),
        Dependency::Data(load) => value += &format!(" + r{load}"),
        Dependency::None | Dependency::If { .. } => {}
    }
    let suffix = match step.ordering {
        Ordering::Relaxed => "_relaxed",
        Ordering::Acquire => "_acquire",
        Ordering::Release => "_release",
        Ordering::Full => "",
    };
    let relaxed = step.ordering == Ordering::Relaxed;
    let mut call = match step.op {
        Op::Load if location.plain => format!("r{index} = *{at};"),
        Op::Store(_) if location.plain => format!("*{at} = {value};"),
        Op::Load | Op::Wait if relaxed => format!("r{index} = READ_ONCE(*{at});"),
        Op::Load | Op::Wait => format!("r{index} = smp_load_acquire({at});"),
        Op::Store(_) if relaxed => format!("WRITE_ONCE(*{at}, {value});"),
        Op::Store(_) => format!("smp_store_release({at}, {value});"),
        Op::Swap(_) => format!("r{index} = xchg{suffix}({at}, {value});"),
        // Linux 6.1's macros lack atomic_fetch_or().
        Op::Or(_) => format!("r{index} = fetch_or{suffix}({at}, {value});"),
        Op::Cas { expected, .. } => {
            format!("r{index} = cmpxchg{suffix}({at}, {expected}, {value});")
        }
    };
    if let Dependency::If { load, zero } = step.dependency {
        call = format!("{} {{ {call} }}", test(load, zero));
    }
    if step.op == Op::Wait {
        call += &format!(" if (r{index} != 0) {{");
    }
    let fence = match step.fence {
        Fences::ALL => "smp_mb(); ",
        Fences::WW => "smp_wmb(); ",
        Fences::RR => "smp_rmb(); ",
        _ => "",
    };
    format!("{fence}{before}{call}")
}
