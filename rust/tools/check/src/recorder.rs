// SPDX-License-Identifier: GPL-2.0

//! Runs one thread of the real lock on given inputs, and stops it where they end.

use crate::arena::{LOCKS, NODES};
use crate::client::{self, Role};
use crate::lifetimes::{self, Source};
use crate::subject::Setup;
use cna_explore::{Access, Digest, Fences, Label, Next, Op, Ordering, Resumed, Slots, MAX_SLOTS};
use cna_lock::word::MAX_NODES;
use std::cell::RefCell;
use std::hash::Hash;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Once};

/// How often one operation may pass one access outside an await. No queue here is this long.
const MAX_REPEATS: usize = 8;

/// How often a thread may call the platform at all.
const MAX_CALLS: u32 = 10_000;

static RUNS_STARTED: AtomicU64 = AtomicU64::new(0);
static RUNS_ENDED: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static RECORDER: RefCell<Option<Recorder>> = const { RefCell::new(None) };
}

/// A load of the current operation. Its index is its slot.
struct Load {
    source: Source,
    value: u64,
    /// How many accesses the thread had made, counting this one.
    time: usize,
    branched_on: bool,
    /// Whether an interrupt came while its value was at hand.
    interrupted: bool,
}

/// A round of an await.
#[derive(Clone, Copy, Default, Hash)]
pub struct Round {
    started: bool,
    wrote: bool,
    interrupted: bool,
}

/// Where an operation's part of the history starts.
#[derive(Clone, Copy, Default)]
struct Frame {
    history: usize,
    loads: usize,
    sources: usize,
    operations: u32,
}

/// What an interrupt handler must put back.
pub struct Interrupted(Frame, Option<Round>, Option<&'static str>);

/// The state that outlives an operation.
#[derive(Default, Hash)]
pub struct Cpu {
    pub group: Option<u16>,
    pub clock: u64,
    pub in_interrupt: bool,
    pub fences: Fences,
    may_be_interrupted: bool,
    depths: [u64; MAX_NODES],
    acquisitions: [u64; LOCKS],
    branched: Slots,
    round: Option<Round>,
}

/// An access, before the recorder adds what it knows.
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
    accesses: usize,
    calls: u32,
    /// The branches and choices of the operations under way. With the values of the loads still
    /// in use, they determine the thread's stack.
    history: Vec<u64>,
    loads: Vec<Load>,
    sources: Vec<Source>,
    frame: Frame,
    long_lived: Vec<Source>,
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
pub fn record(setup: &Arc<Setup>, thread: usize, prefix: &[u64], inputs: &[u64]) -> Resumed {
    silence_panics_of_the_lock();
    let role = setup.roles[thread];
    RECORDER.set(Some(Recorder {
        setup: Arc::clone(setup),
        thread,
        cpu: Cpu::new(role, thread),
        marks: 0,
        site: None,
        inputs: [prefix, inputs].concat(),
        consumed: 0,
        prepared: prefix.len(),
        accesses: 0,
        calls: 0,
        history: Vec::new(),
        loads: Vec::new(),
        sources: Vec::new(),
        frame: Frame::default(),
        long_lived: lifetimes::long_lived(),
    }));
    RUNS_STARTED.fetch_add(1, Relaxed);
    let ended = panic::catch_unwind(AssertUnwindSafe(|| client::run(setup.case.lock, role)));
    RUNS_ENDED.fetch_add(1, Relaxed);
    let recorder = RECORDER.take().expect("it was set above");
    let next = match ended.map_err(|payload| payload.downcast::<Next>()) {
        Ok(()) if recorder.cpu.depths[0] != u64::from(role.depth) => {
            Next::Fault("ends with the wrong count of nodes in use".into())
        }
        Ok(()) => Next::Done(recorder.cpu.acquisitions.into()),
        Err(Ok(next)) => *next,
        Err(Err(panic)) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied());
            Next::Fault(format!("panics: {}", text.unwrap_or("no message")))
        }
    };
    recorder.suspend(next)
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
    fn new(role: Role, thread: usize) -> Self {
        let mut depths = [0; MAX_NODES];
        depths[0] = role.depth.into();
        Self {
            // Nodes differ only in name, so one thread can stay on the first.
            group: role.group.or((thread == 0).then_some(0)),
            may_be_interrupted: role.interruptible,
            depths,
            ..Self::default()
        }
    }
}

impl Recorder {
    fn suspend(self, next: Next) -> Resumed {
        let (mut digest, mut live) = (Digest::default(), 0);
        if let Next::Access(_) | Next::Choice(_) = next {
            (&self.cpu, &self.history).hash(&mut digest);
            live = self.cpu.branched;
            if let Next::Access(access) = next {
                live |= access.address | access.data;
            }
            for (slot, load) in self.loads.iter().enumerate() {
                let at_hand = load.time == self.accesses && matches!(next, Next::Choice(_));
                let in_use = at_hand || load.interrupted || self.long_lived.contains(&load.source);
                live |= Slots::from(in_use) << slot;
                // A value that was never branched on may have been unsealed instead.
                (in_use || !load.branched_on)
                    .then_some(load.value)
                    .hash(&mut digest);
            }
            // A counted loop takes no branch that the platform is told of.
            (self.frame.operations, self.sources.len()).hash(&mut digest);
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
            if load.time != self.accesses && !self.long_lived.contains(&load.source) {
                lifetimes::learn(load.source);
            }
        }
    }

    pub fn branch(&mut self, slots: Slots, outcome: bool) {
        self.touch(slots);
        for (slot, load) in self.loads.iter_mut().enumerate() {
            load.branched_on |= slots >> slot & 1 != 0;
        }
        self.cpu.branched |= slots;
        self.history.push(outcome.into());
    }

    /// Returns the value loaded, and its slot as a set.
    pub fn access(&mut self, request: &Request) -> (u64, Slots) {
        let Request { op, source, .. } = *request;
        self.sources.push(source);
        let passes = self.sources[self.frame.sources..].iter();
        if passes.filter(|&&seen| seen == source).count() > MAX_REPEATS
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
        self.accesses += 1;
        (self.cpu.fences, self.cpu.branched) = (Fences::NONE, 0);
        if let Some(round) = &mut self.cpu.round {
            round.started = true;
            round.wrote |= op.written(value).is_some();
        }
        if !op.loads() || self.consumed <= self.prepared {
            return (value, 0);
        }
        self.loads.push(Load {
            source,
            value,
            time: self.accesses,
            branched_on: false,
            interrupted: false,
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

    /// Returns the round that this one is nested in.
    pub fn start_round(&mut self) -> Option<Round> {
        self.cpu.round.replace(Round::default())
    }

    pub fn end_round(&mut self, outer: Option<Round>) {
        let inner = self.cpu.round.unwrap_or_default();
        self.cpu.round = outer.map(|outer| Round {
            started: outer.started || inner.started,
            wrote: outer.wrote || inner.wrote,
            interrupted: outer.interrupted || inner.interrupted,
        });
    }

    pub fn fail_round(&self, source: Source) -> ! {
        let fault =
            |what| Next::Fault(format!("{what} in a failed round of the await at {source}"));
        stop(match self.cpu.round.unwrap_or_default() {
            Round { wrote: true, .. } => fault("writes"),
            Round { started: false, .. } => fault("reads nothing"),
            // The round has no effect, so this is an interrupt between two rounds.
            Round {
                interrupted: true, ..
            } => Next::Redundant,
            _ => Next::Stall,
        })
    }

    /// Forgets the operation that has returned, since none of its values outlive it.
    pub fn start_operation(&mut self) {
        self.history.truncate(self.frame.history);
        self.loads.truncate(self.frame.loads);
        self.sources.truncate(self.frame.sources);
        self.frame.operations += 1;
    }

    pub fn enter_critical_section(&mut self, lock: usize) {
        self.start_operation();
        self.cpu.acquisitions[lock] += 1;
    }

    /// Decides whether the thread's interrupt arrives now.
    pub fn enter_interrupt(&mut self) -> Option<Interrupted> {
        if !self.cpu.may_be_interrupted || self.choose(2) == 0 {
            return None;
        }
        (self.cpu.may_be_interrupted, self.cpu.in_interrupt) = (false, true);
        if let Some(load) = self.loads.last_mut() {
            load.interrupted = load.time == self.accesses;
        }
        self.history.push(self.frame.operations.into());
        let frame = Frame {
            history: self.history.len(),
            loads: self.loads.len(),
            sources: self.sources.len(),
            operations: 0,
        };
        let outer = std::mem::replace(&mut self.frame, frame);
        Some(Interrupted(outer, self.cpu.round.take(), self.site.take()))
    }

    pub fn leave_interrupt(&mut self, Interrupted(frame, round, site): Interrupted) {
        (self.frame, self.site, self.cpu.in_interrupt) = (frame, site, false);
        self.cpu.round = round.map(|round| Round {
            interrupted: round.started,
            ..round
        });
    }
}
