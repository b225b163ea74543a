// SPDX-License-Identifier: GPL-2.0

//! The models' axioms, evaluated on a whole graph. Names follow each model's cat file.

// Parentheses would bury the relations. From the tightest, operators bind as `*`, `-`, `&`, `|`.
#![allow(clippy::precedence)]

mod armv8;
mod lkmm;
mod power;
mod riscv;

use super::execution::Execution;
use super::model::Model;

/// What a model says of an execution.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ruling {
    Forbidden,
    Allowed,
    /// Allowed, but these two accesses of the trace race.
    Race(usize, usize),
}

pub fn rule(model: Model, x: &Execution) -> Ruling {
    let com = &x.rf | &x.co | &x.fr;
    let coherent = (&x.po_loc | &com).is_acyclic();
    let atomic = (&x.fre * &x.coe & &x.rmw).is_empty();
    let allowed = coherent
        && atomic
        && match model {
            Model::Lkmm | Model::LkmmOld => return lkmm::rule(x, model == Model::Lkmm),
            Model::Armv8 => armv8::allows(x),
            Model::Power => power::allows(x),
            Model::Riscv => riscv::allows(x),
            Model::Sc => (&x.po | com).is_acyclic(),
        };
    if allowed {
        Ruling::Allowed
    } else {
        Ruling::Forbidden
    }
}
