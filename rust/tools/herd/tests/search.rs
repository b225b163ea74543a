// SPDX-License-Identifier: GPL-2.0

//! Executions that a search could miss. None of these tests needs herd7.

use cna_explore::Op::{Cas, Load, Store};
use cna_explore::{Fences, Location, Model, Op, Program, Resumed};
use cna_herd::generate::generate;
use cna_herd::litmus::{Dependency, Instruction, Litmus, CHOSEN};
use cna_herd::search::{Behaviour, Searched};

const X: usize = 0;
const Y: usize = 1;
const PLAIN: usize = 2;

/// Programs for each model in a seeded test.
const SEEDS: u64 = 300;

fn at(location: usize, op: Op) -> Instruction {
    Instruction::new(op, location)
}

fn part(offset: u8, bytes: u8, step: Instruction) -> Instruction {
    Instruction {
        offset,
        bytes,
        ..step
    }
}

fn after(fence: Fences, step: Instruction) -> Instruction {
    Instruction { fence, ..step }
}

fn with(dependency: Dependency, step: Instruction) -> Instruction {
    Instruction { dependency, ..step }
}

fn behaviour(program: &dyn Program, model: Model) -> Behaviour {
    Searched::new(program, model).unwrap().behaviour()
}

/// Whether the loads of `threads` can return `loaded`.
fn allows(model: Model, threads: [&[Instruction]; 2], loaded: &[u64]) -> bool {
    let location = |index: usize| Location {
        name: ["x", "y", "z"][index].into(),
        bytes: 4,
        cuts: &[1, 2],
        initial: 0,
        plain: index == PLAIN,
    };
    let litmus = Litmus {
        name: "test".into(),
        locations: (0..3).map(location).collect(),
        threads: threads.map(<[_]>::to_vec).into(),
    };
    let outcomes = behaviour(&litmus, model).outcomes;
    outcomes.iter().any(|outcome| outcome.starts_with(loaded))
}

/// The thread that closes a load-buffering cycle: it loads `y`, and then stores 1 to `x`.
fn closing() -> [Instruction; 2] {
    [at(Y, Load), after(Fences::ALL, at(X, Store(1)))]
}

#[test]
fn forwarding_orders_only_the_bytes_that_are_forwarded() {
    let ending_at = |offset| {
        [
            at(X, Load),
            with(Dependency::FalseData(0), part(0, 1, at(Y, Store(1)))),
            Instruction {
                reported: false,
                ..at(Y, Load)
            },
            part(offset, 1, at(Y, Store(2))),
        ]
    };
    for model in [Model::Armv8, Model::Riscv] {
        assert!(allows(model, [&ending_at(1), &closing()], &[1, 0x200]));
        assert!(!allows(model, [&ending_at(0), &closing()], &[1, 2]));
    }
}

#[test]
fn a_write_barrier_does_not_order_a_cas_that_fails() {
    let expecting = |expected| {
        [
            at(X, Cas { expected, new: 2 }),
            after(Fences::WW, at(Y, Store(1))),
        ]
    };
    assert!(allows(Model::Armv8, [&expecting(0), &closing()], &[1, 1]));
    assert!(!allows(Model::Armv8, [&expecting(1), &closing()], &[1, 1]));
}

#[test]
fn each_cpu_may_see_its_own_byte_of_a_word_first() {
    let [low, high] = [0, 1].map(|offset| [part(offset, 1, at(X, Store(1))), at(X, Load)]);
    assert!(allows(Model::Riscv, [&low, &high], &[0x1, 0x100]));
    assert!(allows(Model::Armv8, [&low, &high], &[0x1, 0x100]));
    assert!(!allows(Model::Sc, [&low, &high], &[0x1, 0x100]));
}

#[test]
fn an_aligned_store_does_not_tear() {
    let writer = [part(1, 1, at(X, Store(1))), part(0, 2, at(X, Store(1)))];
    for model in [Model::Armv8, Model::Riscv] {
        assert!(allows(model, [&writer, &[at(X, Load)]], &[0x100]));
        assert!(!allows(model, [&writer, &[at(X, Load)]], &[0x101]));
    }
}

#[test]
fn the_lkmm_lets_a_store_overtake_the_load_that_chose_its_value() {
    let chosen = Dependency::ChosenValue {
        load: 0,
        zero: false,
    };
    let chooser = [at(X, Load), with(chosen, at(Y, Store(0)))];
    let copier = [at(Y, Load), with(Dependency::Data(0), at(X, Store(1)))];
    assert!(allows(
        Model::Lkmm,
        [&chooser, &copier],
        &[CHOSEN + 1, CHOSEN]
    ));
    assert!(!allows(
        Model::Armv8,
        [&chooser, &copier],
        &[CHOSEN + 1, CHOSEN]
    ));
}

#[test]
fn the_lkmm_lets_a_store_overtake_the_load_that_skipped_a_fence() {
    let fencing_if = |zero| {
        [
            at(X, Load),
            with(Dependency::ChosenFence { load: 0, zero }, at(Y, Store(1))),
        ]
    };
    assert!(allows(
        Model::Lkmm,
        [&fencing_if(true), &closing()],
        &[1, 1]
    ));
    assert!(!allows(
        Model::Lkmm,
        [&fencing_if(false), &closing()],
        &[1, 1]
    ));
}

#[test]
fn only_an_address_dependency_passes_through_a_plain_store() {
    let through = |dependency| {
        [
            at(X, Load),
            with(dependency, at(PLAIN, Store(1))),
            after(Fences::WW, at(Y, Store(1))),
        ]
    };
    let [data, address] = [Dependency::FalseData(0), Dependency::Address(0)].map(through);
    assert!(allows(Model::Lkmm, [&data, &closing()], &[1, 1]));
    assert!(!allows(Model::Lkmm, [&address, &closing()], &[1, 1]));
}

#[test]
fn brute_force_finds_nothing_that_the_search_misses() {
    for model in Model::ALL {
        let mut compared = 0;
        for test in (0..SEEDS).map(|seed| generate(model, seed)) {
            let searched = Searched::new(&test, model).unwrap();
            let found = searched.behaviour();
            if let Some(all) = searched.completed(&test, model) {
                assert_eq!(found, all, "{} under {}", test.name, model.name());
                compared += 1;
            }
        }
        assert!(compared > SEEDS / 2);
    }
}

/// A program that, like the lock, offers no guesses.
struct Assuming<'a>(&'a Litmus);

impl Program for Assuming<'_> {
    fn threads(&self) -> usize {
        self.0.threads()
    }

    fn locations(&self) -> &[Location] {
        self.0.locations()
    }

    fn resume(&self, thread: usize, inputs: &[u64]) -> Resumed {
        self.0.resume(thread, inputs)
    }

    fn guesses(&self, _location: usize) -> Option<Vec<u64>> {
        None
    }
}

/// Whether the LKMM sees every dependency of `test`.
fn hides_no_dependency(test: &Litmus) -> bool {
    let is_plain = |step: &Instruction| test.locations[step.location].plain;
    test.threads.iter().all(|code| {
        code.iter().all(|step| match step.dependency {
            Dependency::None => true,
            Dependency::ChosenValue { .. } | Dependency::ChosenFence { .. } => false,
            named => !is_plain(step) && named.load().is_none_or(|load| !is_plain(&code[load])),
        })
    })
}

#[test]
fn the_assumption_loses_nothing_unless_a_dependency_is_hidden() {
    let tests = (0..4 * SEEDS).map(|seed| generate(Model::Lkmm, seed));
    for test in tests.filter(hides_no_dependency) {
        let literal = behaviour(&test, Model::Lkmm);
        let assuming = behaviour(&Assuming(&test), Model::Lkmm);
        assert_eq!(literal.races, assuming.races, "{}", test.name);
        assert!(literal.races || literal == assuming, "{}", test.name);
    }
}
