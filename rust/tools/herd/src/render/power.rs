// SPDX-License-Identifier: GPL-2.0

//! 64-bit powerpc, after boot-time patching.

use super::{when, Assembly};
use crate::litmus::{Dependency, Instruction};
use cna_explore::{Fences, Op, Ordering};

pub struct Power;

impl Assembly for Power {
    const NAME: &str = "PPC";
    const FINISHED: &str = "r9";
    const SET_FINISHED: &str = "li r9,1";

    fn base(location: usize) -> String {
        format!("r{}", 20 + location)
    }

    fn result(index: usize) -> String {
        format!("r{}", 1 + index)
    }

    fn code(step: &Instruction, index: usize, skip: &str, end: &str) -> String {
        let fence = match step.fence {
            Fences::NONE => "",
            Fences::ALL => "sync",
            _ => "lwsync",
        };
        let (base, r) = (Self::base(step.location), Self::result(index));
        let value = step.constant().unwrap_or(0);
        let zero_of = |load| format!("xor r12,{0},{0}", Self::result(load));
        let dependency = match step.dependency {
            Dependency::None => String::new(),
            Dependency::ChosenValue { .. } | Dependency::ChosenFence { .. } => {
                unreachable!("only C hides a dependency")
            }
            Dependency::Address(load) => format!("{}; mr r10,r12", zero_of(load)),
            Dependency::FalseData(load) => format!("{}; add r11,r11,r12", zero_of(load)),
            Dependency::Data(load) => format!("add r11,r11,{}", Self::result(load)),
            Dependency::If { load, zero } => {
                let branch = if zero { "bne" } else { "beq" };
                format!("cmpwi {},0; {branch} {skip}", Self::result(load))
            }
        };
        let reserve = format!("lwarx {r},r10,{base}");
        let commit = format!("stwcx. r11,r10,{base}; bne {end}");
        let access = match step.op {
            Op::Load => format!("lwzx {r},r10,{base}"),
            Op::Wait => format!("lwzx {r},r10,{base}; cmpwi {r},0; beq {end}"),
            Op::Store(_) => format!("stwx r11,r10,{base}"),
            Op::Swap(_) => format!("{reserve}; {commit}"),
            Op::Or(_) => format!("{reserve}; or r11,r11,{r}; {commit}"),
            Op::Cas { expected, .. } => {
                format!("{reserve}; cmpwi {r},{expected}; bne {skip}; {commit}")
            }
        };
        let sync = when(step.ordering == Ordering::Full, "sync");
        let release = when(step.ordering == Ordering::Release, "lwsync");
        let acquire = when(step.ordering == Ordering::Acquire, "lwsync");
        format!(
            "{fence}; li r10,0; li r11,{value}; {dependency}; \
             {sync}{release}; {access}; {sync}{acquire}"
        )
    }
}
