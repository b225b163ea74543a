// SPDX-License-Identifier: GPL-2.0

//! arm64 with LSE atomics.

use super::{when, Assembly};
use crate::litmus::{Dependency, Instruction};
use cna_explore::{Fences, Op, Ordering};

pub struct AArch64;

impl Assembly for AArch64 {
    const NAME: &str = "AArch64";
    const FINISHED: &str = "X9";
    const SET_FINISHED: &str = "MOV W9,#1";

    fn base(location: usize) -> String {
        format!("X{}", 20 + location)
    }

    fn result(index: usize) -> String {
        format!("X{index}")
    }

    fn code(step: &Instruction, index: usize, skip: &str, end: &str) -> String {
        let fence = match step.fence {
            Fences::ALL => "DMB ISH",
            Fences::WW => "DMB ISHST",
            Fences::RR => "DMB ISHLD",
            _ => "",
        };
        let (base, offset) = (Self::base(step.location), step.offset);
        let value = step
            .constant()
            .map_or(String::new(), |v| constant("W11", v));
        let dependency = match step.dependency {
            Dependency::None => String::new(),
            Dependency::ChosenValue { .. } | Dependency::ChosenFence { .. } => {
                unreachable!("only C hides a dependency")
            }
            Dependency::Address(r) => format!("EOR W12,W{r},W{r}; ADD X10,X10,W12,SXTW"),
            Dependency::FalseData(r) => format!("EOR W12,W{r},W{r}; ADD W11,W11,W12"),
            Dependency::Data(r) => format!("ADD W11,W11,W{r}"),
            Dependency::If { load, zero: true } => format!("CBNZ W{load},{skip}"),
            Dependency::If { load, zero: false } => format!("CBZ W{load},{skip}"),
        };
        let a = when(
            matches!(step.ordering, Ordering::Acquire | Ordering::Full),
            "A",
        );
        let l = when(
            matches!(step.ordering, Ordering::Release | Ordering::Full),
            "L",
        );
        let size = ["B", "H", "", ""][usize::from(step.bytes) - 1];
        let access = match step.op {
            Op::Load => format!("LD{a}R{size} W{index},[X10]"),
            Op::Wait => format!("LD{a}R{size} W{index},[X10]; CBZ W{index},{end}"),
            Op::Store(_) => format!("ST{l}R{size} W11,[X10]"),
            Op::Swap(_) => format!("SWP{a}{l}{size} W11,W{index},[X10]"),
            Op::Or(_) => format!("LDSET{a}{l}{size} W11,W{index},[X10]"),
            Op::Cas { expected, .. } => {
                let expected = constant(&format!("W{index}"), expected);
                format!("{expected}; CAS{a}{l}{size} W{index},W11,[X10]")
            }
        };
        format!("{fence}; ADD X10,{base},#{offset}; {value}; {dependency}; {access}")
    }
}

fn constant(register: &str, value: u64) -> String {
    let low = format!("MOV {register},#{}", value & 0xffff);
    match value >> 16 {
        0 => low,
        high => format!("{low}; MOVK {register},#{high},LSL #16"),
    }
}
