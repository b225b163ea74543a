// SPDX-License-Identifier: GPL-2.0

//! The states below which there is nothing to find.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const SHARDS: usize = 256;

/// The most that one fingerprint takes: 17 bytes in a table that has just doubled.
const BYTES_PER_STATE: u64 = 40;

/// The same for a list of [`Depths`], before its items.
const BYTES_PER_DEPTHS: u64 = 112;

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

/// Some cells in rising order, each with a count of its newest writes.
pub type Depths = Arc<[(u16, u8)]>;

#[derive(Default)]
struct Shard {
    fingerprints: HashSet<u128, ByFingerprint>,
    depths: HashMap<u128, Depths, ByFingerprint>,
}

/// What workers share of the states that they have finished.
pub struct Cache {
    shards: [Mutex<Shard>; SHARDS],
    bytes: AtomicU64,
}

impl Cache {
    pub fn new() -> Self {
        Self {
            shards: std::array::from_fn(|_| Mutex::default()),
            bytes: AtomicU64::new(0),
        }
    }

    fn shard(&self, fingerprint: u128) -> MutexGuard<'_, Shard> {
        let shard = &self.shards[(fingerprint >> 64) as usize % SHARDS];
        shard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The most memory that it may be using.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn contains(&self, fingerprint: u128) -> bool {
        self.shard(fingerprint).fingerprints.contains(&fingerprint)
    }

    /// Returns whether it is new.
    pub fn insert(&self, fingerprint: u128) -> bool {
        let is_new = self.shard(fingerprint).fingerprints.insert(fingerprint);
        self.bytes
            .fetch_add(BYTES_PER_STATE * u64::from(is_new), Relaxed);
        is_new
    }

    /// How much of memory has mattered to any finished state with these `threads`.
    pub fn depths(&self, threads: u128) -> Option<Depths> {
        self.shard(threads).depths.get(&threads).cloned()
    }

    /// Adds `reached` to [`Self::depths`], and returns the result.
    pub fn deepen(&self, threads: u128, mut reached: Vec<(u16, u8)>) -> Depths {
        let mut shard = self.shard(threads);
        let known = shard.depths.get(&threads);
        reached.extend(known.iter().flat_map(|known| known.iter()));
        reached.sort_by_key(|&(cell, depth)| (cell, Reverse(depth)));
        reached.dedup_by_key(|&mut (cell, _)| cell);
        if let Some(known) = known.filter(|known| known[..] == reached) {
            return Arc::clone(known);
        }
        let size = |depths: &[_]| BYTES_PER_DEPTHS + size_of_val(depths) as u64;
        let growth = size(&reached) - known.map_or(0, |known| size(known));
        self.bytes.fetch_add(growth, Relaxed);
        let depths = Depths::from(reached);
        shard.depths.insert(threads, Arc::clone(&depths));
        depths
    }
}
