// SPDX-License-Identifier: GPL-2.0

//! The locks under test, behind one interface so that each pays the same for it.

use super::context::MAX_RUN_LOCKS;
#[cfg(CNA_C_PATCH)]
use crate::linux::c_patch::slowpath::{self as c_slowpath, CBackend};
use crate::linux::spinlock::{word_of, IrqsOff, Queued};
use crate::linux::{cpu::Pinned, dump, raw_spinlock::RawSpin, variant::Factory};
use crate::lock::classic::{ClassicLock, ClassicNode};
use crate::lock::{qspinlock::Policy, Platform};
use core::{marker::PhantomData, ptr};
use kernel::sync::lock::{Backend, Lock};
use kernel::sync::{Arc, LockClassKey};
use kernel::{interrupt::local_interrupt_disable, prelude::*};

/// How to take a lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Approach {
    Wait,
    WaitWithIrqsOff,
    Try,
}

pub(super) trait AnyLock: Send + Sync {
    /// Runs `section` with the lock held. Returns false if a trylock failed.
    fn hold(&self, approach: Approach, section: &mut dyn FnMut()) -> bool;

    /// Whether nobody holds or awaits the lock.
    fn is_free(&self) -> bool;

    /// Logs what can be seen of the lock's state, without taking it.
    fn dump(&self) {
        pr_err!(
            "  the lock is {}\n",
            if self.is_free() { "free" } else { "taken" }
        );
    }
}

/// Makes the lock with this index and name. Each index has a lockdep class of its own.
pub(super) struct NewLock(pub(super) usize, pub(super) &'static CStr);

static CLASSES: [LockClassKey; MAX_RUN_LOCKS] = [const {
    // SAFETY: The keys are static, and so never dropped.
    unsafe { LockClassKey::new_static() }
}; MAX_RUN_LOCKS];

impl NewLock {
    fn with_backend<B: Backend + 'static>(self) -> Result<Arc<dyn AnyLock>>
    where
        Lock<(), B>: AnyLock,
    {
        let lock = Lock::<(), B>::new((), self.1, Pin::static_ref(&CLASSES[self.0]));
        let lock: Arc<Lock<(), B>> = Arc::pin_init(lock, GFP_KERNEL)?;
        Ok(lock)
    }
}

impl Factory for NewLock {
    type Output = Result<Arc<dyn AnyLock>>;

    fn queued<P: Platform + 'static, Q: Policy<P> + 'static>(self) -> Self::Output {
        self.with_backend::<Queued<P, Q>>()
    }

    fn classic<P: Platform + 'static>(self) -> Self::Output {
        let lock = Classic::<P>(ClassicLock::new(), PhantomData);
        let lock: Arc<Classic<P>> = Arc::new(lock, GFP_KERNEL)?;
        Ok(lock)
    }

    fn kernel(self) -> Self::Output {
        self.with_backend::<RawSpin>()
    }

    fn c_patch(self) -> Self::Output {
        #[cfg(CNA_C_PATCH)]
        return self.with_backend::<CBackend>();
        #[cfg(not(CNA_C_PATCH))]
        Err(EINVAL)
    }
}

/// A `Lock<(), B>` is nothing but its state, as `Lock::from_raw` promises.
fn state_of<B: Backend>(lock: &Lock<(), B>) -> *mut B::State {
    ptr::from_ref(lock).cast_mut().cast()
}

fn hold_guard<B: Backend<GuardState = ()>>(
    lock: &Lock<(), B>,
    approach: Approach,
    section: &mut dyn FnMut(),
) -> bool {
    match approach {
        Approach::Wait => {
            let _guard = lock.lock();
            section();
        }
        Approach::WaitWithIrqsOff => {
            // SAFETY: The state is initialised, and `IrqsOff<B>` shares it with `B`.
            let _guard = unsafe { Lock::<(), IrqsOff<B>>::from_raw(state_of(lock)) }.lock();
            section();
        }
        Approach::Try => {
            let Some(_guard) = lock.try_lock() else {
                return false;
            };
            section();
        }
    }
    true
}

impl<P: Platform, Q: Policy<P>> AnyLock for Lock<(), Queued<P, Q>> {
    fn hold(&self, approach: Approach, section: &mut dyn FnMut()) -> bool {
        hold_guard(self, approach, section)
    }

    fn is_free(&self) -> bool {
        // SAFETY: The state is initialised, and outlives the call.
        !unsafe { word_of(state_of(self)) }.is_locked::<P>()
    }

    fn dump(&self) {
        // SAFETY: The state is initialised, and outlives the call.
        dump::Nodes(P::node).dump(unsafe { word_of(state_of(self)) });
    }
}

#[cfg(CNA_C_PATCH)]
impl AnyLock for Lock<(), CBackend> {
    fn hold(&self, approach: Approach, section: &mut dyn FnMut()) -> bool {
        hold_guard(self, approach, section)
    }

    fn is_free(&self) -> bool {
        // SAFETY: The state is initialised, and outlives the call.
        !c_slowpath::is_locked(unsafe { word_of(state_of(self)) })
    }
}

impl AnyLock for Lock<(), RawSpin> {
    fn hold(&self, approach: Approach, section: &mut dyn FnMut()) -> bool {
        hold_guard(self, approach, section)
    }

    fn is_free(&self) -> bool {
        // SAFETY: The state is initialised.
        !unsafe { RawSpin::is_locked(state_of(self)) }
    }
}

/// The classic lock needs its caller's node at unlock, which `Backend` has no place for.
struct Classic<P>(ClassicLock, PhantomData<fn() -> P>);

impl<P: Platform> AnyLock for Classic<P> {
    /// It has no trylock, so [`Approach::Try`] waits.
    fn hold(&self, approach: Approach, section: &mut dyn FnMut()) -> bool {
        #[repr(align(128))]
        struct OwnCacheLine(ClassicNode);

        let _pinned = Pinned::new();
        let _irqs_off = (approach == Approach::WaitWithIrqsOff).then(local_interrupt_disable);
        let node = OwnCacheLine(ClassicNode::new());
        // SAFETY: Other CPUs use the node only between `lock` and the return of `unlock`.
        let node = unsafe { &*ptr::from_ref(&node.0) };
        self.0.lock::<P>(node);
        section();
        self.0.unlock::<P>(node);
        true
    }

    fn is_free(&self) -> bool {
        self.0.tail::<P>().get().test(|tail| tail.is_none())
    }
}
