// SPDX-License-Identifier: GPL-2.0

//! Turns options into a list of cases.

use crate::case::{Case, Variant};
use crate::client::Client::{
    self, Interrupt, NoNode, Once, Prepared, Queue, Reacquire, Requeue, Trylock, Twice,
};
use crate::client::Lock;
use crate::options::Options;
use crate::table::Table;
use cna_explore::Model;
use cna_lock::orderings::{Order, Profile, Site, TailSwap};

/// A set of cases.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Suite {
    Quick,
    Full,
    /// The rows of the paper's Dartagnan table.
    Paper,
}

impl Suite {
    pub const ALL: [Self; 3] = [Self::Quick, Self::Full, Self::Paper];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Quick => "quick",
            Self::Full => "full",
            Self::Paper => "paper",
        }
    }
}

/// The models that the shipped orderings must satisfy.
const CURRENT_MODELS: [Model; 4] = [Model::Lkmm, Model::Armv8, Model::Power, Model::Riscv];

/// `upstream` is left out because Arm's model rejects it.
const SHIPPED_PROFILES: [Profile; 2] = [Profile::Fixed, Profile::Minimal];

type Algorithm = (Lock, Variant);

const CNA: Algorithm = (Lock::Cna, Variant::V15);
const ADAPTIVE: Algorithm = (Lock::Cna, Variant::Adaptive);
const TWO_LEVEL: Algorithm = (Lock::Cna, Variant::TwoLevel);
const MCS: Algorithm = (Lock::Mcs, Variant::V15);
const CLASSIC: Algorithm = (Lock::Classic, Variant::V15);

/// An algorithm, a client, its threads and their placement.
type Shape = (Algorithm, Client, usize, &'static [u16]);

/// Small cases come first, so that a violation is found soon and its trace is short.
const QUICK: &[Shape] = &[
    (CNA, Once, 2, &[]),
    (CNA, Queue, 2, &[]),
    (CLASSIC, Once, 2, &[]),
    (CNA, Twice, 2, &[]),
    (CNA, Requeue, 2, &[]),
    (CLASSIC, Twice, 2, &[]),
    (CNA, Trylock, 3, &[]),
    (CNA, NoNode, 3, &[]),
    (CNA, Once, 3, &[]),
    (CNA, Queue, 3, &[]),
    (CLASSIC, Once, 3, &[]),
    (CLASSIC, Prepared, 4, &[]),
    (CNA, Prepared, 4, &[]),
    (ADAPTIVE, Prepared, 4, &[]),
    (TWO_LEVEL, Prepared, 4, &[0, 1, 2, 0]),
    (CNA, Interrupt, 2, &[]),
    (CLASSIC, Interrupt, 2, &[]),
    (CLASSIC, Reacquire, 3, &[]),
    (CLASSIC, Once, 4, &[]),
    (MCS, Once, 4, &[]),
    (MCS, Queue, 4, &[]),
    (MCS, Interrupt, 3, &[]),
    (CNA, Reacquire, 3, &[]),
    (CNA, Prepared, 5, &[0, 0, 1, 1, 0]),
    (ADAPTIVE, Prepared, 5, &[0, 0, 1, 1, 1]),
    (CNA, Once, 4, &[]),
    (CNA, Queue, 4, &[]),
];

/// What the full suite adds.
const FULL: &[Shape] = &[
    (CNA, Requeue, 3, &[]),
    (MCS, Requeue, 4, &[]),
    (CLASSIC, Twice, 3, &[]),
    (CNA, Trylock, 4, &[]),
    (CNA, NoNode, 4, &[]),
    (CLASSIC, Interrupt, 3, &[]),
    (CLASSIC, Reacquire, 4, &[]),
    (CLASSIC, Once, 5, &[]),
    (CNA, Prepared, 5, &[]),
    (TWO_LEVEL, Prepared, 5, &[0, 1, 2, 3, 0]),
    (ADAPTIVE, Queue, 4, &[]),
    (CNA, Interrupt, 3, &[]),
    (MCS, Queue, 5, &[]),
    (CNA, Queue, 5, &[]),
];

fn or_else<'a, T>(chosen: &'a [T], usual: &'a [T]) -> &'a [T] {
    if chosen.is_empty() {
        usual
    } else {
        chosen
    }
}

/// Whether the options pick clients, rather than a suite.
fn is_custom(options: &Options) -> bool {
    !options.clients.is_empty() || options.threads.is_some() || !options.placement.is_empty()
}

/// The cases that `options` ask for.
pub fn cases(options: &Options) -> Result<Vec<Case>, String> {
    let custom = is_custom(options);
    let shapes = match options.suite {
        Some(_) if custom => return Err("--suite chooses its own clients and threads".into()),
        Some(Suite::Paper) => return paper(options),
        Some(Suite::Full) => [QUICK, FULL].concat(),
        None if custom => custom_shapes(options)?,
        None | Some(Suite::Quick) => QUICK.into(),
    };
    let usual_profiles = &SHIPPED_PROFILES[..if custom { 1 } else { 2 }];
    let mut cases: Vec<Case> = Vec::new();
    for shape in shapes {
        let (lock, variant) = shape.0;
        if !or_else(&options.locks, &Lock::ALL).contains(&lock)
            || !or_else(&options.variants, &Variant::ALL).contains(&variant)
        {
            continue;
        }
        for &profile in or_else(&options.profiles, usual_profiles) {
            for &model in or_else(&options.models, &CURRENT_MODELS) {
                cases.push(case(options, shape, options.table(profile), model));
            }
        }
        if !custom && options.leaves_models_and_orderings() {
            let extra = |(profile, model)| case(options, shape, Table::new(profile), model);
            cases.extend(extras(shape).map(extra));
        }
    }
    if cases.is_empty() {
        let rules =
            "only cna has a --policy; classic has no queue, requeue, no-node or trylock client";
        return Err(format!("no case fits: {rules}"));
    }
    Ok(cases)
}

/// What else is claimed: that the paper's fixes do their job, and that `upstream` is right for
/// today's LKMM.
fn extras((_, client, threads, _): Shape) -> impl Iterator<Item = (Profile, Model)> {
    let fixes = (client == Queue).then_some((Profile::Fixed, Model::LkmmOld));
    let upstream = (Profile::Upstream, Model::Lkmm);
    fixes
        .into_iter()
        .chain([upstream])
        .filter(move |_| threads < 5)
}

fn case(options: &Options, shape: Shape, table: Table, model: Model) -> Case {
    let ((lock, variant), client, threads, placement) = shape;
    Case {
        lock,
        variant,
        table,
        model,
        client,
        threads,
        nodes: options.nodes,
        placement: or_else(&options.placement, placement).into(),
        reduce: options.reduce,
        bare_acquire: options.bare_acquire,
        bit_test: options.bit_test,
        liveness_first: options.liveness_first,
    }
}

fn custom_shapes(options: &Options) -> Result<Vec<Shape>, String> {
    let placed = Some(options.placement.len()).filter(|&count| count != 0);
    let threads = options.threads.or(placed);
    if placed.is_some_and(|count| Some(count) != threads || count > cna_explore::MAX_THREADS) {
        return Err("--placement needs one node for each thread".into());
    }
    let mut shapes = Vec::new();
    for &lock in or_else(&options.locks, &[Lock::Cna]) {
        let clients = or_else(&options.clients, &[Queue, Once]);
        for &client in clients.iter().filter(|client| client.suits(lock)) {
            let threads = threads.unwrap_or(client.usual_threads());
            let variants = or_else(&options.variants, &[Variant::V15]).iter();
            let variants =
                variants.filter(|&&variant| lock == Lock::Cna || variant == Variant::V15);
            shapes.extend(variants.map(|&variant| ((lock, variant), client, threads, &[][..])));
        }
    }
    Ok(shapes)
}

/// Four threads enter at the queue and swap the tail with a 32-bit compare-and-swap.
fn paper(options: &Options) -> Result<Vec<Case>, String> {
    if options.locks.len() + options.variants.len() != 0 || !options.leaves_models_and_orderings() {
        return Err("--suite paper chooses its own locks, models and orderings".into());
    }
    let unmodified = Table::new(Profile::Upstream).with_tail_swap(TailSwap::CasLoop);
    let fix_1 = unmodified.with(Site::NodeInit, Order::Full);
    let both_fixes = Table::new(Profile::Paper);
    let rows = [
        (Model::LkmmOld, Lock::Mcs, unmodified),
        (Model::LkmmOld, Lock::Mcs, fix_1),
        (Model::LkmmOld, Lock::Mcs, both_fixes),
        (Model::Armv8, Lock::Mcs, unmodified),
        (Model::Power, Lock::Mcs, unmodified),
        (Model::LkmmOld, Lock::Cna, unmodified),
        (Model::LkmmOld, Lock::Cna, both_fixes),
        (Model::Armv8, Lock::Cna, unmodified),
        (Model::Power, Lock::Cna, unmodified),
    ];
    let row = |(model, lock, table)| Case {
        liveness_first: true,
        bare_acquire: false,
        ..case(options, ((lock, Variant::V15), Queue, 4, &[]), table, model)
    };
    Ok(rows.map(row).into())
}
