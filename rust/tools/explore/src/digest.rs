// SPDX-License-Identifier: GPL-2.0

//! 128-bit fingerprints of states.

use std::hash::Hasher;
use xxhash_rust::xxh3::xxh3_128;

/// Gathers the parts of a state, then hashes them in one go.
#[derive(Default)]
pub struct Digest(Vec<u8>);

impl Digest {
    /// Adds `words`.
    #[inline]
    pub fn add<const N: usize>(&mut self, words: [u64; N]) {
        self.0
            .extend_from_slice(words.map(u64::to_ne_bytes).as_flattened());
    }

    /// Adds `words`.
    #[inline]
    pub fn add_wide<const N: usize>(&mut self, words: [u128; N]) {
        self.0
            .extend_from_slice(words.map(u128::to_ne_bytes).as_flattened());
    }

    /// Returns the fingerprint, and starts afresh.
    pub fn take(&mut self) -> u128 {
        let fingerprint = xxh3_128(&self.0);
        self.0.clear();
        fingerprint
    }
}

impl Hasher for Digest {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        xxh3_128(&self.0) as u64
    }
}
