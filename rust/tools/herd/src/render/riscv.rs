// SPDX-License-Identifier: GPL-2.0

//! riscv64 without Zacas.

use super::{when, Assembly};
use crate::litmus::{Dependency, Instruction};
use cna_explore::{Fences, Op, Ordering};

pub struct RiscV;

impl Assembly for RiscV {
    const NAME: &str = "RISCV";
    const MIXED: &str = "mixed,splittedrmw";
    const FINISHED: &str = "x9";
    const SET_FINISHED: &str = "li x9,1";

    fn base(location: usize) -> String {
        format!("x{}", 20 + location)
    }

    fn result(index: usize) -> String {
        format!("x{}", 1 + index)
    }

    fn code(step: &Instruction, index: usize, skip: &str, end: &str) -> String {
        let fence = match step.fence {
            Fences::ALL => "fence rw,rw",
            Fences::WW => "fence w,w",
            Fences::RR => "fence r,r",
            _ => "",
        };
        let (base, r) = (Self::base(step.location), Self::result(index));
        let (value, offset) = (step.constant().unwrap_or(0), step.offset);
        let zero_of = |load| format!("xor x12,{0},{0}", Self::result(load));
        let dependency = match step.dependency {
            Dependency::None => String::new(),
            Dependency::ChosenValue { .. } | Dependency::ChosenFence { .. } => {
                unreachable!("only C hides a dependency")
            }
            Dependency::Address(load) => format!("{}; add x10,x10,x12", zero_of(load)),
            Dependency::FalseData(load) => format!("{}; add x11,x11,x12", zero_of(load)),
            // herd7 does not always truncate what a narrow store writes.
            Dependency::Data(load) => {
                let (addend, mask) = (Self::result(load), u32::MAX >> (32 - 8 * step.bytes));
                format!("add x11,x11,{addend}; li x12,{mask}; and x11,x11,x12")
            }
            Dependency::If { load, zero } => {
                let branch = if zero { "bne" } else { "beq" };
                format!("{branch} {},x0,{skip}", Self::result(load))
            }
        };
        let full = step.ordering == Ordering::Full;
        let (aqrl, rl) = (when(full, ".aq.rl"), when(full, ".rl"));
        let (load, store) = match step.bytes {
            1 => ("lbu", "sb"),
            2 => ("lhu", "sh"),
            _ => ("lw", "sw"),
        };
        let access = match step.op {
            Op::Load => format!("{load} {r},0(x10)"),
            Op::Wait => format!("{load} {r},0(x10); beq {r},x0,{end}"),
            Op::Store(_) => format!("{store} x11,0(x10)"),
            Op::Swap(_) => format!("amoswap.w{aqrl} {r},x11,(x10)"),
            Op::Or(_) => format!("amoor.w{aqrl} {r},x11,(x10)"),
            Op::Cas { expected, .. } => format!(
                "li x13,{expected}; lr.w {r},0(x10); bne {r},x13,{skip}; \
                 sc.w{rl} x14,x11,0(x10); bne x14,x0,{end}; {}",
                when(full, "fence rw,rw")
            ),
        };
        let release = when(step.ordering == Ordering::Release, "fence rw,w");
        let acquire = match (step.ordering, step.op) {
            (Ordering::Acquire, Op::Wait) => "fence r,r",
            (Ordering::Acquire, _) => "fence r,rw",
            _ => "",
        };
        format!(
            "{fence}; addi x10,{base},{offset}; li x11,{value}; {dependency}; \
             {release}; {access}; {acquire}"
        )
    }
}
