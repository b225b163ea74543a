// SPDX-License-Identifier: GPL-2.0

//! CPUs, the contexts nested on them, and the step that moves one context on.

use crate::memory::{Access, CacheLine, Operation};
use crate::platform::{Action, Request, RestoreRunning, Running};
use crate::world::{Cpu, Settings, World};
use cna_lock::node::{Group, Node};
use cna_lock::step::Step;
use cna_lock::word::{MAX_CPUS, MAX_NODES};
use corosensei::{stack::DefaultStack, Coroutine, CoroutineResult};
use rustc_hash::FxHashMap;
use std::cell::{Ref, RefCell, RefMut};
use std::collections::VecDeque;
use std::{io, mem, rc::Rc};

const STACK_BYTES: usize = 128 << 10;

thread_local! {
    /// Mapping a stack costs more than most contexts do.
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// Names a context. A machine numbers them from 0, in the order of [`Machine::spawn`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ContextId(pub usize);

#[derive(Clone, Copy)]
enum State {
    Ready(Action),
    Spinning,
    Asleep,
    Finished,
}

/// The state of a context whose next step only runs it up to its first real action.
const STARTING: State = State::Ready(Action::Work(0));

struct Context {
    coroutine: Option<Coroutine<u64, Request, ()>>,
    state: State,
    cpu: u32,
    /// The context that this one interrupted.
    outer: Option<ContextId>,
    interrupted: bool,
    in_round: bool,
    /// The lines that the round has read, and how often each had been invalidated.
    reads: Vec<(CacheLine, u64)>,
    /// The same for the round that the last [`Request::Relax`] ended.
    earlier_reads: Vec<(CacheLine, u64)>,
}

#[derive(Default)]
struct LineHistory {
    invalidations: u64,
    spinners: Vec<ContextId>,
}

/// A multiprocessor that moves only when told to, by one action of one context.
pub struct Machine {
    contexts: Vec<Context>,
    world: Rc<RefCell<World>>,
    innermost: FxHashMap<u32, ContextId>,
    lines: FxHashMap<CacheLine, LineHistory>,
    woken: VecDeque<ContextId>,
}

impl Machine {
    /// A machine with no CPUs yet.
    pub fn new(settings: Settings) -> Self {
        Self {
            contexts: Vec::new(),
            world: Rc::new(RefCell::new(World {
                settings,
                cpus: FxHashMap::default(),
                notes: Vec::new(),
            })),
            innermost: FxHashMap::default(),
            lines: FxHashMap::default(),
            woken: VecDeque::new(),
        }
    }

    /// Adds a CPU. Its number must be new, and below [`MAX_CPUS`].
    pub fn add_cpu(&mut self, cpu: u32, group: Group) {
        assert!(cpu < MAX_CPUS && self.nodes(cpu).is_none());
        let cpus = &mut self.world.borrow_mut().cpus;
        cpus.insert(cpu, Cpu::new(cpu, group));
    }

    /// The queue nodes of `cpu`, if there is such a CPU.
    pub fn nodes(&self, cpu: u32) -> Option<&'static [Node; MAX_NODES]> {
        Some(&self.world.borrow().cpus.get(&cpu)?.nodes.queue.0)
    }

    /// The clock, the coins and the rest.
    pub fn settings(&mut self) -> RefMut<'_, Settings> {
        RefMut::map(self.world.borrow_mut(), |world| &mut world.settings)
    }

    /// Starts `program` on `cpu`. Whatever was running there is frozen until it returns.
    ///
    /// Fails if the host has no room for another stack.
    pub fn spawn(
        &mut self,
        cpu: u32,
        priority: bool,
        program: impl FnOnce() + 'static,
    ) -> io::Result<ContextId> {
        let spare = SPARE_STACKS.with_borrow_mut(Vec::pop);
        let stack = spare.map_or_else(|| DefaultStack::new(STACK_BYTES), Ok)?;
        let world = Rc::clone(&self.world);
        let coroutine = Coroutine::with_stack(stack, move |yielder, _| {
            let cpu = world.borrow().cpus[&cpu];
            let running = Running {
                yielder,
                world: &world,
                cpu,
                priority,
            };
            running.run(program);
        });

        let id = ContextId(self.contexts.len());
        let outer = self.innermost.insert(cpu, id);
        if let Some(outer) = outer {
            self.contexts[outer.0].interrupted = true;
        }
        self.contexts.push(Context {
            coroutine: Some(coroutine),
            state: STARTING,
            cpu,
            outer,
            interrupted: false,
            in_round: false,
            reads: Vec::new(),
            earlier_reads: Vec::new(),
        });
        self.woken.push_back(id);
        Ok(id)
    }

    /// The context that has `cpu` now, unless it is idle.
    pub fn innermost(&self, cpu: u32) -> Option<ContextId> {
        self.innermost.get(&cpu).copied()
    }

    /// What `id` does next. `None` while it spins in vain, sleeps or is interrupted, and at its end.
    pub fn next_action(&self, id: ContextId) -> Option<Action> {
        let context = &self.contexts[id.0];
        match context.state {
            State::Ready(action) if !context.interrupted => Some(action),
            _ => None,
        }
    }

    /// Takes the oldest report of a context that may have gained a [`Self::next_action`].
    pub fn take_woken(&mut self) -> Option<ContextId> {
        self.woken.pop_front()
    }

    /// Ends a [`Scheduled::sleep`](crate::Scheduled::sleep).
    pub fn wake(&mut self, id: ContextId) {
        assert!(matches!(self.contexts[id.0].state, State::Asleep));
        self.contexts[id.0].state = STARTING;
        self.woken.push_back(id);
    }

    /// Carries out the next action of `id`, and runs it up to the one after.
    pub fn step(&mut self, id: ContextId) {
        let found = match self.next_action(id).expect("the context can move") {
            Action::Access(access) => self.perform(id, access),
            Action::Prefetch(line) => {
                self.invalidate(line);
                0
            }
            Action::Fence(_) | Action::Work(_) => 0,
        };
        self.resume(id, found);
    }

    /// A planted fault: like [`Self::step`], but an access writes nothing.
    pub fn step_losing_write(&mut self, id: ContextId) {
        if let State::Ready(Action::Access(access)) = &mut self.contexts[id.0].state {
            access.operation = Operation::Load;
        }
        self.step(id);
    }

    /// A planted fault: like [`Self::step`], but an access narrower than a pointer reports `found`.
    pub fn step_misreading(&mut self, id: ContextId, found: u32) {
        match self.next_action(id) {
            Some(Action::Access(access)) if access.bytes < size_of::<usize>() => {
                self.perform(id, access);
                self.resume(id, found.into());
            }
            _ => self.step(id),
        }
    }

    /// The branches that the lock took during the latest step.
    pub fn notes(&self) -> Ref<'_, [Step]> {
        Ref::map(self.world.borrow(), |world| world.notes.as_slice())
    }

    fn perform(&mut self, id: ContextId, access: Access) -> u64 {
        // SAFETY: The access is to a place that the stopped coroutine still borrows.
        let found = unsafe { access.perform() };
        if access.operation != Operation::Load {
            self.invalidate(access.line());
        }
        let context = &mut self.contexts[id.0];
        if context.in_round {
            let history = self.lines.entry(access.line()).or_default();
            context.reads.push((access.line(), history.invalidations));
        }
        found
    }

    /// Sends the line's spinners round again, as losing their copies would, changed or not.
    fn invalidate(&mut self, line: CacheLine) {
        let history = self.lines.entry(line).or_default();
        history.invalidations += 1;
        for spinner in history.spinners.drain(..) {
            let state = &mut self.contexts[spinner.0].state;
            if let State::Spinning = state {
                *state = STARTING;
                self.woken.push_back(spinner);
            }
        }
    }

    fn resume(&mut self, id: ContextId, found: u64) {
        let _restore = RestoreRunning::save();
        self.world.borrow_mut().notes.clear();
        let context = &mut self.contexts[id.0];
        let coroutine = context.coroutine.as_mut().expect("it has not finished");
        self.contexts[id.0].state = loop {
            match coroutine.resume(found) {
                CoroutineResult::Yield(Request::Step(action)) => break State::Ready(action),
                CoroutineResult::Yield(Request::BeginRound) => {
                    context.in_round = true;
                    context.reads.clear();
                }
                CoroutineResult::Yield(Request::EndRound) => context.in_round = false,
                CoroutineResult::Yield(Request::AwaitChange) => break self.await_change(id),
                CoroutineResult::Yield(Request::Relax) => break self.relax(id),
                CoroutineResult::Yield(Request::Sleep) => break State::Asleep,
                CoroutineResult::Return(()) => break self.finish(id),
            }
        };
    }

    /// One round may be part of a bounded wait, or may have relinked nodes with plain stores. Only
    /// a round that repeats the last one is in vain.
    fn relax(&mut self, id: ContextId) -> State {
        let context = &self.contexts[id.0];
        let in_vain = !context.reads.is_empty() && context.reads == context.earlier_reads;
        let state = if in_vain {
            self.await_change(id)
        } else {
            STARTING
        };
        let context = &mut self.contexts[id.0];
        mem::swap(&mut context.reads, &mut context.earlier_reads);
        context.reads.clear();
        state
    }

    fn await_change(&mut self, id: ContextId) -> State {
        for (line, invalidations) in &self.contexts[id.0].reads {
            let history = self.lines.entry(*line).or_default();
            if history.invalidations != *invalidations {
                return STARTING;
            }
            if !history.spinners.contains(&id) {
                history.spinners.push(id);
            }
        }
        State::Spinning
    }

    fn finish(&mut self, id: ContextId) -> State {
        let context = &mut self.contexts[id.0];
        let stack = mem::take(&mut context.coroutine).map(Coroutine::into_stack);
        SPARE_STACKS.with_borrow_mut(|spare| spare.extend(stack));
        if let Some(outer) = context.outer {
            self.innermost.insert(context.cpu, outer);
            self.contexts[outer.0].interrupted = false;
            self.woken.push_back(outer);
        } else {
            self.innermost.remove(&context.cpu);
        }
        State::Finished
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // Dropping a coroutine unwinds it, which switches to its stack.
        let _restore = RestoreRunning::save();
        self.contexts.clear();
    }
}
