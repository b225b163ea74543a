// SPDX-License-Identifier: GPL-2.0

//! The states below which there is nothing to find.

use std::collections::HashSet;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::{Mutex, MutexGuard, PoisonError};

const SHARDS: usize = 256;

/// The most that one fingerprint takes: 17 bytes in a table that has just doubled.
pub const BYTES_PER_STATE: u64 = 40;

/// Fingerprints need no more hashing.
#[derive(Default)]
pub struct LowHalf(u64);

impl Hasher for LowHalf {
    fn write(&mut self, _bytes: &[u8]) {
        unreachable!("only fingerprints are hashed");
    }

    fn write_u128(&mut self, fingerprint: u128) {
        self.0 = fingerprint as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The hasher for a table whose keys are fingerprints.
pub type ByFingerprint = BuildHasherDefault<LowHalf>;

type Shard = HashSet<u128, ByFingerprint>;

/// A set of fingerprints that workers share.
pub struct Cache([Mutex<Shard>; SHARDS]);

impl Cache {
    pub fn new() -> Self {
        Self(std::array::from_fn(|_| Mutex::default()))
    }

    fn shard(&self, fingerprint: u128) -> MutexGuard<'_, Shard> {
        let shard = &self.0[(fingerprint >> 64) as usize % SHARDS];
        shard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn contains(&self, fingerprint: u128) -> bool {
        self.shard(fingerprint).contains(&fingerprint)
    }

    /// Returns whether it is new.
    pub fn insert(&self, fingerprint: u128) -> bool {
        self.shard(fingerprint).insert(fingerprint)
    }
}
