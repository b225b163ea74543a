// SPDX-License-Identifier: GPL-2.0

//! Asks the checker's search, and its brute force, what a program can do.

use cna_explore::{
    enumerate, explore, Budget, Counters, Enumerated, Goal, Model, Program, Verdict,
};
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

/// The most combinations of runs that brute force tries. More would take seconds.
const MAX_COMBINATIONS: usize = 5_000;

/// What a model allows of one test.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Behaviour {
    /// The values loaded, thread by thread, and then the final memory.
    pub outcomes: BTreeSet<Vec<u64>>,
    /// Whether some execution has a data race.
    pub races: bool,
}

/// What the search found.
pub struct Searched {
    found: Enumerated,
    /// Whether it let a store overtake a load.
    pub promised: bool,
}

impl Searched {
    /// Runs the search on `test`. Fails if it does not finish.
    pub fn new(test: &dyn Program, model: Model) -> Result<Self, String> {
        let budget = Budget {
            jobs: 1,
            deadline: None,
            memory: 1 << 30,
        };
        let counters = Counters::default();
        let report = explore(test, model, Goal::Outcomes, budget, &counters);
        if !matches!(report.verdict, Verdict::Verified) {
            return Err(format!("the search ended as {:?}", report.verdict));
        }
        let (outcomes, races) = (report.outcomes, report.races);
        Ok(Self {
            found: Enumerated { outcomes, races },
            promised: counters.promises.load(Relaxed) != 0,
        })
    }

    /// What has been found.
    pub fn behaviour(&self) -> Behaviour {
        let outcomes = self.found.outcomes.iter();
        let outcomes = outcomes.map(|it| [it.results.concat(), it.memory.clone()].concat());
        Behaviour {
            outcomes: outcomes.collect(),
            races: self.found.races,
        }
    }

    /// The same, and whatever brute force adds. `None` if `test` is too large for that.
    pub fn completed(mut self, test: &dyn Program, model: Model) -> Option<Behaviour> {
        enumerate(test, model, MAX_COMBINATIONS, &mut self.found).then(|| self.behaviour())
    }
}
