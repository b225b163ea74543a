// SPDX-License-Identifier: GPL-2.0

//! Follows every path of one thread, as far as a store could still overtake a doubtful load.
//!
//! Any load on the way may be going to read a write that is not yet in the graph. On hardware its
//! value cannot matter to an overtaking store, as a branch on it would order the store. The LKMM
//! allows more. Either the program then lists values to guess, or the walk *assumes* that a store
//! follows every load that decides whether it happens, what it stores or which fences precede it.

use super::doubts::{behind, Doubts, Order, Passed, Passing};
use super::outlook::{Outlook, Values};
use super::{Prospect, Store};
use crate::layout::Span;
use crate::program::{Access, Label, Next, Op};
use crate::search::automaton::{Automaton, NodeId};
use crate::search::memory::Positions;
use crate::search::thread::location_bit;
use crate::search::{Limit, Search, Stop, POLL_INTERVAL};
use smallvec::SmallVec;

/// One run ahead.
pub struct Walk<'a, 'p> {
    search: &'a Search<'p>,
    automaton: &'a mut Automaton<'p>,
    outlook: Outlook<'a>,
    /// The cells that it has looked at.
    cells: Vec<usize>,
    path: Vec<Passed>,
    steps: u64,
}

/// Where the thread has got to.
#[derive(Clone, Copy)]
struct Ahead {
    node: NodeId,
    in_first_segment: bool,
    /// Its standing promises that it has yet to come across.
    owed: u64,
    doubts: Doubts,
    order: Order,
}

/// What lies beyond some point of the walk.
#[derive(Default)]
struct Found {
    keeps_promises: bool,
    locations: u128,
    /// The stores, and the doubtful loads that each may overtake.
    stores: Vec<(Store, Label, Doubts)>,
    /// Whether there may be more stores beyond.
    cut_short: bool,
}

/// One way to get past an access.
struct Turn {
    node: NodeId,
    written: Option<u64>,
    /// The values that lead this way.
    found: SmallVec<[u64; 4]>,
    /// In each cell, the oldest source of any of them.
    floors: Positions,
}

type Turns = SmallVec<[Turn; 4]>;

impl Found {
    fn add(&mut self, store: Store, label: Label, overtaken: Doubts) {
        let mut stores = self.stores.iter_mut();
        match stores.find(|known| known.0 == store && known.1 == label) {
            Some(known) => known.2 |= overtaken,
            None => self.stores.push((store, label, overtaken)),
        }
    }

    fn merge(&mut self, other: &Self) {
        self.keeps_promises |= other.keeps_promises;
        self.locations |= other.locations;
        self.cut_short |= other.cut_short;
        if self.stores.is_empty() {
            self.stores.clone_from(&other.stores);
        } else {
            for &(store, label, overtaken) in &other.stores {
                self.add(store, label, overtaken);
            }
        }
    }

    fn may_reach(&self, location: usize, label: Label) -> bool {
        let mut stores = self.stores.iter();
        self.cut_short || stores.any(|known| known.0.location == location && known.1 == label)
    }
}

/// A value on which `access` fails, if it is a compare-and-swap and a harmless value is known.
fn failing_value(access: &Access) -> Option<u64> {
    match access.op {
        Op::Cas { expected: 1.., .. } => Some(0),
        // Any other 64-bit value could be taken for a pointer.
        Op::Cas { .. } if access.bytes < 8 => Some(1),
        _ => None,
    }
}

fn add_turn(turns: &mut Turns, node: NodeId, written: Option<u64>, value: (u64, Positions)) {
    let (found, floors) = value;
    let mut known = turns.iter_mut();
    match known.find(|turn| (turn.node, turn.written) == (node, written)) {
        Some(turn) => {
            turn.found.push(found);
            turn.floors = std::array::from_fn(|index| turn.floors[index].min(floors[index]));
        }
        None => turns.push(Turn {
            node,
            written,
            found: SmallVec::from_slice(&[found]),
            floors,
        }),
    }
}

impl<'a, 'p> Walk<'a, 'p> {
    pub fn new(
        search: &'a Search<'p>,
        automaton: &'a mut Automaton<'p>,
        outlook: Outlook<'a>,
    ) -> Self {
        Self {
            search,
            automaton,
            outlook,
            cells: Vec::new(),
            path: Vec::new(),
            steps: 0,
        }
    }

    pub fn run(mut self, node: NodeId) -> Result<Prospect, Box<Stop>> {
        let found = self.go_on(Ahead {
            node,
            in_first_segment: true,
            owed: self.outlook.owed(),
            doubts: 0,
            order: Order::default(),
        })?;
        let mut overtakers = Vec::new();
        for (store, _, overtaken) in found.stores {
            if overtaken != 0 && !overtakers.contains(&store) {
                overtakers.push(store);
            }
        }
        Ok(Prospect {
            keeps_promises: found.keeps_promises,
            locations: found.locations,
            overtakers,
            cells: self.cells,
        })
    }

    fn go_on(&mut self, ahead: Ahead) -> Result<Found, Box<Stop>> {
        self.steps += 1;
        if self.steps % POLL_INTERVAL == 1 {
            self.search.check_budget()?;
        }
        let node = &self.automaton.nodes[ahead.node];
        if let Some((&access, span)) = node.access() {
            return self.access(ahead, &access, span);
        }
        let mut found = Found {
            keeps_promises: ahead.owed == 0,
            // A fault may be an artefact of the values tried, so it shows no dependency.
            cut_short: matches!(node.next, Next::Fault(_) | Next::Redundant),
            ..Found::default()
        };
        if let Next::Choice(count) = node.next {
            for input in 0..count.into() {
                let node = self.automaton.follow(ahead.node, input).node;
                found.merge(&self.go_on(Ahead { node, ..ahead })?);
            }
        }
        Ok(found)
    }

    fn access(&mut self, mut at: Ahead, access: &Access, span: Span) -> Result<Found, Box<Stop>> {
        let (model, reads) = (self.search.model, span.is_read_by(access.op));
        if !model.is_lkmm() {
            at.order.before_stores |= behind(access.branched, &self.path);
        }
        // A compare-and-swap is taken for a failure until its value is known.
        let lowered = model.lower(access, !reads, span.widened);
        at.order.fence(lowered.before);
        let in_doubt = at.doubts & !at.order.before_stores != 0;
        let may_overtake = in_doubt || at.in_first_segment;
        let mut found = Found {
            keeps_promises: at.owed == 0,
            cut_short: !may_overtake,
            ..Found::default()
        };
        if found.keeps_promises && !may_overtake {
            return Ok(found);
        }

        let mut doubt = 0;
        if reads && at.in_first_segment {
            doubt = at.doubts.checked_add(1).ok_or(Limit::GraphSize)?;
            at.doubts |= doubt;
        }
        if reads && in_doubt {
            found.locations = location_bit(access.location);
        }
        let mut branches: SmallVec<[Found; 4]> = SmallVec::new();
        for turn in self.turns(at.node, access, span) {
            branches.push(self.take_turn(at, access, span, doubt, &turn)?);
        }
        branches.retain(|branch| branch.keeps_promises);
        branches.iter().for_each(|branch| found.merge(branch));

        if self.search.assumes_branches_order() {
            for (store, label, overtaken) in &mut found.stores {
                let reached = |branch: &Found| branch.may_reach(store.location, *label);
                if *overtaken & doubt != 0 && !branches.iter().all(reached) {
                    *overtaken &= !doubt;
                }
            }
        }
        Ok(found)
    }

    /// Whether `access` is a compare-and-swap that is tried again until it succeeds.
    fn retries(&mut self, node: NodeId, access: &Access) -> bool {
        let failed = failing_value(access).map(|value| self.automaton.follow(node, value).node);
        failed.is_some_and(|node| self.automaton.nodes[node].next == Next::Stall)
    }

    fn turns(&mut self, node: NodeId, access: &Access, span: Span) -> Turns {
        for cell in span.cells() {
            if !self.cells.contains(&cell) {
                self.cells.push(cell);
            }
        }
        let mut values: Values = self.outlook.values(access.op, span, &self.path);
        let floors = Outlook::floors(span, &self.path);
        if span.is_read_by(access.op) {
            let guesses = self.search.guesses(access.location).iter();
            values.extend(guesses.map(|&bits| (bits, floors)));
        }

        // The value yet to come may turn a compare-and-swap either way. A failure orders less,
        // and a success leaves a value for later loads.
        let mut fails_blindly = false;
        if let Op::Cas { expected, .. } = access.op {
            let succeeds = |value: &(u64, _)| span.extract(value.0) == expected;
            let (always, ever) = (values.iter().all(succeeds), values.iter().any(succeeds));
            let failing = failing_value(access).filter(|_| always);
            let other = if ever { failing } else { Some(expected) };
            values.extend(other.map(|value| (span.place(value), floors)));
            fails_blindly = always && failing.is_none();
        }

        let mut turns = Turns::new();
        for (bits, floors) in values {
            let loaded = access.op.loads().then(|| span.extract(bits));
            let next = self.automaton.follow(node, loaded.unwrap_or(0)).node;
            add_turn(
                &mut turns,
                next,
                span.apply(access.op, bits),
                (bits, floors),
            );
            if fails_blindly {
                add_turn(&mut turns, next, None, (bits, floors));
            }
        }
        turns
    }

    fn take_turn(
        &mut self,
        mut ahead: Ahead,
        access: &Access,
        span: Span,
        doubt: Doubts,
        turn: &Turn,
    ) -> Result<Found, Box<Stop>> {
        let (search, reads) = (self.search, span.is_read_by(access.op));
        let (plain, assumes) = (
            search.is_plain(access.location),
            search.assumes_branches_order(),
        );
        let passing = Passing {
            access,
            span,
            floors: turn.floors,
            written: turn.written,
            lowered: (search.model).lower(access, turn.written.is_some(), span.widened),
            plain,
            // See `Worker::is_needless` for why a plain load can then be treated as a marked one.
            read_orders: reads && (!plain || assumes),
            doubt,
        };
        let passed = ahead.order.pass(&passing, &self.path);
        if assumes && doubt != 0 && self.retries(ahead.node, access) {
            ahead.order.before_stores |= passed.value;
        }
        let written = turn.written.filter(|_| ahead.owed != 0);
        let kept = written.and_then(|bits| self.outlook.promise_kept(ahead.owed, span, bits));
        let overtaken = kept.map_or(ahead.doubts & !passed.write, |_| 0);
        ahead.owed &= !kept.unwrap_or(0);
        ahead.in_first_segment &= turn.written.is_none();
        ahead.node = turn.node;

        self.path.push(passed);
        let mut found = self.go_on(ahead)?;
        self.path.pop();
        if let (Some(bits), true) = (turn.written, found.keeps_promises) {
            for &old in &turn.found {
                let store = Store {
                    location: access.location,
                    span,
                    bits,
                    replaces: reads.then_some(old),
                };
                found.add(store, access.label, overtaken);
            }
        }
        Ok(found)
    }
}
