// SPDX-License-Identifier: GPL-2.0

//! A lock over any backend, and a mutex for a static.

use crate::{bindings, from_closure, prelude::*, types::NotThreadSafe, types::Opaque};
use core::cell::UnsafeCell;
use core::ops::{Deref, DerefMut};

pub struct LockClassKey(Opaque<bindings::lock_class_key>);

// SAFETY: Only lockdep looks inside, under its own lock.
unsafe impl Sync for LockClassKey {}

impl LockClassKey {
    pub const unsafe fn new_static() -> Self {
        Self(Opaque::uninit())
    }
}

#[macro_export]
macro_rules! static_lock_class {
    () => {{
        // SAFETY: The key is static.
        static KEY: $crate::sync::LockClassKey =
            unsafe { $crate::sync::LockClassKey::new_static() };
        ::core::pin::Pin::static_ref(&KEY)
    }};
}

#[macro_export]
macro_rules! optional_name {
    () => {
        $crate::optional_name!(concat!(file!(), ":", line!()))
    };
    ($name:expr) => {
        const {
            match ::core::ffi::CStr::from_bytes_with_nul(concat!($name, "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => panic!("a lock's name cannot hold a zero byte"),
            }
        }
    };
}

pub unsafe trait Backend {
    type State;
    type GuardState;

    unsafe fn init(
        state: *mut Self::State,
        name: *const c_char,
        key: *mut bindings::lock_class_key,
    );
    #[must_use]
    unsafe fn lock(state: *mut Self::State) -> Self::GuardState;
    unsafe fn try_lock(state: *mut Self::State) -> Option<Self::GuardState>;
    unsafe fn unlock(state: *mut Self::State, guard: &Self::GuardState);
    unsafe fn relock(state: *mut Self::State, guard: &mut Self::GuardState) {
        // SAFETY: The caller's promises are those that `lock` needs.
        *guard = unsafe { Self::lock(state) };
    }
    unsafe fn assert_is_held(state: *mut Self::State);
}

/// # Invariants
///
/// `state` has been initialised.
#[repr(C)]
pub struct Lock<T, B: Backend> {
    state: Opaque<B::State>,
    data: UnsafeCell<T>,
}

// SAFETY: The backend lets one thread at a time reach the `T`.
unsafe impl<T: Send, B: Backend> Send for Lock<T, B> {}
// SAFETY: As above.
unsafe impl<T: Send, B: Backend> Sync for Lock<T, B> {}

impl<T, B: Backend> Lock<T, B> {
    pub fn new(
        data: T,
        name: &'static CStr,
        key: Pin<&'static LockClassKey>,
    ) -> impl PinInit<Self> {
        // SAFETY: This fills in both fields, and the name and the key last for ever.
        unsafe {
            from_closure(move |slot: *mut Self| {
                (&raw mut (*slot).data).write(UnsafeCell::new(data));
                B::init(slot.cast(), name.as_char_ptr(), key.0.get());
            })
        }
    }

    #[inline(always)]
    pub fn lock(&self) -> Guard<'_, T, B> {
        // SAFETY: By the invariant.
        Guard(self, unsafe { B::lock(self.state.get()) }, NotThreadSafe)
    }

    #[inline(always)]
    pub fn try_lock(&self) -> Option<Guard<'_, T, B>> {
        // SAFETY: By the invariant.
        let state = unsafe { B::try_lock(self.state.get()) }?;
        Some(Guard(self, state, NotThreadSafe))
    }
}

impl<B: Backend> Lock<(), B> {
    pub unsafe fn from_raw<'a>(state: *mut B::State) -> &'a Self {
        // SAFETY: Such a lock is nothing but its state, which the caller has initialised.
        unsafe { &*state.cast() }
    }
}

/// # Invariants
///
/// This thread holds the lock.
#[must_use]
pub struct Guard<'a, T, B: Backend>(&'a Lock<T, B>, B::GuardState, NotThreadSafe);

impl<T, B: Backend> Deref for Guard<'_, T, B> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the invariant.
        unsafe { &*self.0.data.get() }
    }
}

impl<T: Unpin, B: Backend> DerefMut for Guard<'_, T, B> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the invariant.
        unsafe { &mut *self.0.data.get() }
    }
}

impl<T, B: Backend> Drop for Guard<'_, T, B> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { B::unlock(self.0.state.get(), &self.1) };
    }
}

pub struct Mutex;

// SAFETY: A mutex has one holder at a time. Each function passes its caller's promises on.
#[allow(unsafe_op_in_unsafe_fn)]
unsafe impl Backend for Mutex {
    type State = bindings::mutex;
    type GuardState = ();

    unsafe fn init(
        state: *mut Self::State,
        name: *const c_char,
        key: *mut bindings::lock_class_key,
    ) {
        bindings::cna_mutex_init(state, name, key);
    }

    unsafe fn lock(state: *mut Self::State) {
        bindings::cna_mutex_lock(state);
    }

    unsafe fn try_lock(state: *mut Self::State) -> Option<()> {
        bindings::cna_mutex_trylock(state).then_some(())
    }

    unsafe fn unlock(state: *mut Self::State, (): &()) {
        bindings::mutex_unlock(state);
    }

    unsafe fn assert_is_held(_state: *mut Self::State) {}
}

pub struct GlobalLock<T>(Lock<T, Mutex>, &'static CStr, LockClassKey);

impl<T> GlobalLock<T> {
    /// Nothing may lock it before [`Self::init`].
    pub const unsafe fn new(data: T, name: &'static CStr) -> Self {
        let state = Opaque::uninit();
        let data = UnsafeCell::new(data);
        Self(Lock { state, data }, name, LockClassKey(Opaque::uninit()))
    }

    pub unsafe fn init(&'static self) {
        let Self(lock, name, key) = self;
        // SAFETY: The caller does this once, before any other use.
        unsafe { Mutex::init(lock.state.get(), name.as_char_ptr(), key.0.get()) };
    }

    pub fn lock(&'static self) -> Guard<'static, T, Mutex> {
        self.0.lock()
    }
}

#[macro_export]
macro_rules! global_lock {
    (unsafe(uninit) static $name:ident: Mutex<$type:ty> = $value:expr;) => {
        static $name: $crate::sync::lock::GlobalLock<$type> = {
            let (value, name) = ($value, $crate::optional_name!(stringify!($name)));
            // SAFETY: By the promise that `unsafe(uninit)` makes.
            unsafe { $crate::sync::lock::GlobalLock::new(value, name) }
        };
    };
}
