// SPDX-License-Identifier: GPL-2.0

//! Runs one thread of the real lock on given inputs, and stops it where they end.

use crate::case::Case;
use crate::client::{Claim, Role};
use crate::lifetimes::{self, Lifetimes, Source};
use crate::locations::{Map, CLOCK_LOCATION, LOCKS, NODES};
use cna_explore::{Access, Digest, Fences, Label, Next, Op, Ordering, Resumed, Slots, MAX_SLOTS};
use cna_lock::word::MAX_NODES;
use std::cell::RefCell;
use std::hash::Hash;
use std::panic;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Once};

/// How often one operation may pass one access outside an await, beyond once for each thread.
const MAX_REPEATS: usize = 4;

/// How often a thread may call the platform at all.
const MAX_CALLS: u32 = 10_000;

static RUNS_STARTED: AtomicU64 = AtomicU64::new(0);
static RUNS_ENDED: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static RECORDER: RefCell<Option<Recorder>> = const { RefCell::new(None) };
}

/// What a run of a thread needs to know.
pub struct Setup {
    pub case: Case,
    pub roles: Vec<Role>,
    pub map: Map,
    /// What a thread runs.
    pub task: fn(),
    /// What an interrupt runs.
    pub handler: fn(),
}

/// A load of the current operation. Its index is its slot.
struct Load {
    /// An index into [`Recorder::requests`].
    request: usize,
    value: u64,
    /// Whether the checker itself unseals it, and so cannot tell when it is used.
    unsealed: bool,
}

/// A round of an await.
#[derive(Clone, Copy, Default, Hash)]
struct Round {
    started: bool,
    wrote: bool,
    interrupted: bool,
}

/// The recorder as it was before a round.
pub struct RoundStart {
    cpu: Cpu,
    consumed: usize,
    calls: u32,
    frame: Frame,
}

/// How far an acquisition has come.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Stage {
    /// None is under way, or it need not be bounded.
    #[default]
    Unwatched,
    /// Nothing in the lock stands for this thread, so it must not loop.
    Arriving,
    /// It is queued, or has the pending bit.
    InLine,
}

/// Where an operation's part of the history starts.
#[derive(Clone, Copy, Default)]
struct Frame {
    history: usize,
    loads: usize,
    requests: usize,
    operations: u32,
}

/// What an interrupt handler must put back.
pub struct Interrupted(Frame, Option<Round>, Stage, Option<&'static str>);

/// The state that outlives an operation.
#[derive(Clone, Copy, Default, Hash)]
pub struct Cpu {
    pub group: Option<u16>,
    pub priority: Option<bool>,
    pub clock: u64,
    pub in_interrupt: bool,
    pub fences: Fences,
    pub increments: [u64; LOCKS],
    pub saw_half_a_write: bool,
    may_be_interrupted: bool,
    depths: [u64; MAX_NODES],
    stage: Stage,
    branched: Slots,
    round: Option<Round>,
}

/// An access, before the recorder adds what it knows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Request {
    pub op: Op,
    pub address: usize,
    pub bytes: u8,
    pub ordering: Ordering,
    pub address_from: Slots,
    pub data_from: Slots,
    pub source: Source,
}

/// One run of one thread.
pub struct Recorder {
    pub setup: Arc<Setup>,
    pub thread: usize,
    pub cpu: Cpu,
    pub marks: u128,
    /// The row of the ordering table that the next access uses.
    pub site: Option<&'static str>,
    inputs: Vec<u64>,
    consumed: usize,
    /// How many inputs lead to the prepared state.
    prepared: usize,
    calls: u32,
    /// The branches and choices of the operations under way. With the values of the loads still
    /// in use, they determine the thread's stack.
    history: Vec<u64>,
    loads: Vec<Load>,
    requests: Vec<Request>,
    frame: Frame,
    /// The await whose failed round is being run again.
    repeating: Option<Source>,
    lifetimes: Arc<Lifetimes>,
}

/// Gives the platform the recorder of the thread being run.
pub fn with<T>(action: impl FnOnce(&mut Recorder) -> T) -> T {
    RECORDER.with_borrow_mut(|recorder| {
        let recorder = recorder.as_mut().expect("the lock runs only in `record`");
        recorder.calls += 1;
        if recorder.calls > MAX_CALLS {
            stop(Next::Fault("loops without touching shared memory".into()));
        }
        action(recorder)
    })
}

/// While a run of the lock is under way, how many have ended.
pub fn runs_ended_if_busy() -> Option<u64> {
    let ended = RUNS_ENDED.load(Relaxed);
    (RUNS_STARTED.load(Relaxed) > ended).then_some(ended)
}

/// Unwinds out of the lock.
pub fn stop(next: Next) -> ! {
    panic::resume_unwind(Box::new(next))
}

/// Runs `thread` on `prefix`, which leads to the prepared state, and then on `inputs`.
/// Returns also what the thread claims by then.
pub fn record(
    setup: &Arc<Setup>,
    thread: usize,
    prefix: &[u64],
    inputs: &[u64],
) -> (Resumed, Claim) {
    silence_panics_of_the_lock();
    let role = setup.roles[thread];
    RECORDER.set(Some(Recorder {
        setup: Arc::clone(setup),
        thread,
        cpu: Cpu::new(role),
        marks: 0,
        site: None,
        inputs: [prefix, inputs].concat(),
        consumed: 0,
        prepared: prefix.len(),
        calls: 0,
        history: Vec::new(),
        loads: Vec::new(),
        requests: Vec::new(),
        frame: Frame::default(),
        repeating: None,
        lifetimes: lifetimes::known(),
    }));
    RUNS_STARTED.fetch_add(1, Relaxed);
    let ended = panic::catch_unwind(setup.task);
    RUNS_ENDED.fetch_add(1, Relaxed);
    let recorder = RECORDER.take().expect("it was set above");
    let next = match ended.map_err(|payload| payload.downcast::<Next>()) {
        Ok(()) if recorder.cpu.depths[0] != u64::from(role.depth) => {
            Next::Fault("ends with the wrong count of nodes in use".into())
        }
        Ok(()) => {
            let cpu = &recorder.cpu;
            Next::Done([&cpu.increments[..], &[cpu.saw_half_a_write.into()]].concat())
        }
        Err(Ok(next)) => recorder.repeating.map_or(*next, keeps_state),
        Err(Err(panic)) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied());
            Next::Fault(format!("panics: {}", text.unwrap_or("no message")))
        }
    };
    let claim = Claim {
        group: recorder.cpu.group.unwrap_or_default(),
        priority: recorder.cpu.priority.unwrap_or_default(),
    };
    (recorder.suspend(next), claim)
}

fn keeps_state(source: Source) -> Next {
    Next::Fault(format!(
        "carries state between the rounds of the await at {source}"
    ))
}

/// They are reported as faults, and only if the model allows the execution.
fn silence_panics_of_the_lock() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if RECORDER.with(|cell| cell.try_borrow().is_ok_and(|recorder| recorder.is_none())) {
                usual(info);
            }
        }));
    });
}

impl Cpu {
    fn new(role: Role) -> Self {
        let mut depths = [0; MAX_NODES];
        depths[0] = role.depth.into();
        Self {
            group: role.group,
            priority: role.priority,
            may_be_interrupted: role.interruptible,
            depths,
            ..Self::default()
        }
    }
}

impl Recorder {
    pub fn case(&self) -> &Case {
        &self.setup.case
    }

    pub fn role(&self) -> Role {
        self.setup.roles[self.thread]
    }

    fn suspend(self, next: Next) -> Resumed {
        let (mut digest, mut live) = (Digest::default(), 0);
        if let Next::Access(_) | Next::Choice(_) = next {
            (&self.cpu, &self.history).hash(&mut digest);
            live = self.cpu.branched;
            if let Next::Access(access) = next {
                live |= access.address | access.data;
            }
            for (slot, load) in self.loads.iter().enumerate() {
                // An interrupted operation stands still at its last request.
                let end = match slot < self.frame.loads {
                    true => self.frame.requests,
                    false => self.requests.len(),
                };
                let source = |request: usize| self.requests[request].source;
                let in_use = load.request == end - 1
                    || (self.lifetimes).outlives(source(load.request), source(end - 1));
                live |= Slots::from(in_use) << slot;
                (in_use || load.unsealed)
                    .then_some(load.value)
                    .hash(&mut digest);
            }
            // A counted loop takes no branch that the platform is told of.
            (self.frame.operations, self.requests.len()).hash(&mut digest);
            if !self.setup.case.reduce {
                self.inputs.hash(&mut digest);
                live = Slots::MAX;
            }
        }
        Resumed {
            next,
            state: digest.take(),
            live,
            marks: self.marks,
        }
    }

    fn input(&mut self, next: impl FnOnce() -> Next) -> u64 {
        let Some(&input) = self.inputs.get(self.consumed) else {
            stop(next())
        };
        self.consumed += 1;
        self.marks = 0;
        input
    }

    /// A number below `count`.
    pub fn choose(&mut self, count: u8) -> u64 {
        let choice = self.input(|| Next::Choice(count));
        self.history.push(choice);
        choice
    }

    /// Notes that the thread is using the values of `slots`.
    pub fn touch(&mut self, slots: Slots) {
        let loads = self.loads.iter().enumerate();
        for (_, load) in loads.filter(|(slot, _)| slots >> slot & 1 != 0) {
            let source = self.requests[load.request].source;
            for later in &self.requests[load.request + 1..] {
                if !self.lifetimes.outlives(source, later.source) {
                    lifetimes::learn(source, later.source);
                }
            }
        }
    }

    pub fn branch(&mut self, slots: Slots, outcome: bool) {
        self.touch(slots);
        self.cpu.branched |= slots;
        self.history.push(outcome.into());
    }

    /// Returns the value loaded, and its slot as a set.
    pub fn access(&mut self, request: &Request) -> (u64, Slots) {
        let Request { op, source, .. } = *request;
        self.requests.push(*request);
        let passes = self.requests[self.frame.requests..].iter();
        let rounds = usize::from(self.case().failed_rounds) + 1;
        if passes.filter(|seen| seen.source == source).count()
            > rounds * (self.case().threads + MAX_REPEATS)
            || self.loads.len() == MAX_SLOTS
        {
            stop(Next::Fault(format!("is in a runaway loop at {source}")));
        }
        if let Some(value) = self.access_private(request) {
            return (value, 0);
        }
        let Some((location, offset)) = self.setup.map.find(request.address, request.bytes) else {
            stop(Next::Fault(format!("makes a wild access at {source}")))
        };

        let access = Access {
            op,
            location,
            offset,
            bytes: request.bytes,
            ordering: request.ordering,
            fences: self.cpu.fences,
            slot: self.loads.len() as u8,
            address: request.address_from,
            data: request.data_from,
            // Nothing tells where an `if` ends, so under LKMM none is given credit.
            control: 0,
            branched: self.cpu.branched,
            follows_own_update: op == Op::Wait && !self.setup.case.bare_acquire,
            starts_round: self.cpu.round.is_some_and(|round| !round.started),
            label: Label {
                source,
                site: self.site.take(),
            },
        };
        let value = self.input(|| Next::Access(access));
        (self.cpu.fences, self.cpu.branched) = (Fences::NONE, 0);
        if let Some(round) = &mut self.cpu.round {
            round.started = true;
            round.wrote |= op.written(value).is_some();
        }
        if location < LOCKS && self.cpu.stage != Stage::Unwatched {
            match (op, op.written(value)) {
                // Only a pending bit that was set in vain is cleared by a store.
                (Op::Store(0), _) => self.cpu.stage = Stage::Arriving,
                (_, Some(new)) if new != value => self.cpu.stage = Stage::InLine,
                _ => {}
            }
        }
        if !op.loads() || self.consumed <= self.prepared {
            return (value, 0);
        }
        self.loads.push(Load {
            request: self.requests.len() - 1,
            value,
            unsealed: location == CLOCK_LOCATION || self.setup.map.locations[location].plain,
        });
        (value, 1 << access.slot)
    }

    /// A CPU's count of nodes is its own, so stays out of the graph.
    fn access_private(&mut self, request: &Request) -> Option<u64> {
        let mut nodes = NODES[self.thread].iter();
        let node = nodes.position(|node| node.depth.as_ptr().addr() == request.address)?;
        let old = self.cpu.depths[node];
        self.cpu.depths[node] = request.op.written(old).unwrap_or(old);
        self.history.push(old);
        self.site = None;
        Some(old)
    }

    /// Where the next entries of the history, the loads and the requests will go.
    fn frame_here(&self) -> Frame {
        Frame {
            history: self.history.len(),
            loads: self.loads.len(),
            requests: self.requests.len(),
            operations: 0,
        }
    }

    fn truncate(&mut self, frame: Frame) {
        self.history.truncate(frame.history);
        self.loads.truncate(frame.loads);
        self.requests.truncate(frame.requests);
    }

    pub fn start_round(&mut self) -> RoundStart {
        let start = RoundStart {
            cpu: self.cpu,
            consumed: self.consumed,
            calls: self.calls,
            frame: self.frame_here(),
        };
        self.cpu.round = Some(Round::default());
        start
    }

    pub fn end_round(&mut self, start: &RoundStart) {
        let inner = self.cpu.round.unwrap_or_default();
        self.cpu.round = start.cpu.round.map(|outer| Round {
            started: outer.started || inner.started,
            wrote: outer.wrote || inner.wrote,
            interrupted: outer.interrupted || inner.interrupted,
        });
    }

    /// Stops the thread if the round that has just failed may not be left out.
    pub fn check_failed_round(&self, source: Source) {
        let fault =
            |what| Next::Fault(format!("{what} in a failed round of the await at {source}"));
        stop(match self.cpu.round.unwrap_or_default() {
            Round { wrote: true, .. } => fault("writes"),
            Round { started: false, .. } => fault("reads nothing"),
            _ if self.cpu.stage == Stage::Arriving => Next::Fault(format!(
                "may loop without bound at {source}, before it has joined the queue"
            )),
            // The round has no effect, so this is an interrupt between two rounds.
            Round {
                interrupted: true, ..
            } => Next::Redundant,
            _ => return,
        })
    }

    /// Goes on after a failed round, with all that it read taken for part of the thread's state.
    pub fn keep_failed_round(&mut self, start: &RoundStart) {
        self.history
            .extend(&self.inputs[start.consumed..self.consumed]);
        self.end_round(start);
    }

    /// Goes back to the `start` of a failed round. Returns what the round asked for.
    pub fn rewind(&mut self, start: &RoundStart, source: Source) -> Vec<Request> {
        let requests = self.requests[start.frame.requests..].to_vec();
        self.truncate(start.frame);
        self.consumed = start.consumed;
        (self.cpu, self.calls) = (start.cpu, start.calls);
        (self.cpu.round, self.repeating) = (Some(Round::default()), Some(source));
        requests
    }

    /// Stops the thread unless the round has failed again, after the same requests as before.
    pub fn check_repeated(&mut self, start: &RoundStart, before: &[Request], failed: bool) {
        let source = self.repeating.take().expect("it was rewound");
        if !failed || self.requests[start.frame.requests..] != *before {
            stop(keeps_state(source));
        }
    }

    /// A thread with no node left has no way to queue, so its wait has no bound.
    pub fn start_acquisition(&mut self) {
        if self.case().bounded_join && self.cpu.depths[0] < MAX_NODES as u64 {
            self.cpu.stage = Stage::Arriving;
        }
    }

    /// Forgets the operation that has returned, since none of its values outlive it.
    pub fn start_operation(&mut self) {
        self.truncate(self.frame);
        self.frame.operations += 1;
        self.cpu.stage = Stage::Unwatched;
    }

    /// Decides whether the thread's interrupt arrives now.
    pub fn enter_interrupt(&mut self) -> Option<Interrupted> {
        if !self.cpu.may_be_interrupted || self.choose(2) == 0 {
            return None;
        }
        (self.cpu.may_be_interrupted, self.cpu.in_interrupt) = (false, true);
        self.history.push(self.frame.operations.into());
        let frame = self.frame_here();
        let outer = std::mem::replace(&mut self.frame, frame);
        let (round, stage) = (self.cpu.round.take(), self.cpu.stage);
        Some(Interrupted(outer, round, stage, self.site.take()))
    }

    pub fn leave_interrupt(&mut self, Interrupted(frame, round, stage, site): Interrupted) {
        (self.frame, self.site) = (frame, site);
        (self.cpu.stage, self.cpu.in_interrupt) = (stage, false);
        self.cpu.round = round.map(|round| Round {
            interrupted: round.started,
            ..round
        });
    }
}
