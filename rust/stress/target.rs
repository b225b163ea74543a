// SPDX-License-Identifier: GPL-2.0

//! A lock together with the data that shows whether it excludes.

use super::statistics::Plain;
use super::subject::Subject;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::{prelude::*, sync::Arc};

/// Written only with the lock held.
///
/// It sits beside the lock, not in it: a broken lock would hand out two `&mut` to its contents.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Protected {
    /// The holder's token, or 0.
    owner: Plain,
    pub(super) entries: Plain,
    exits: Plain,
    /// The last holder's node and group, each plus one.
    last_node: Plain,
    last_group: Plain,
    pub(super) node_changes: Plain,
    pub(super) group_changes: Plain,
    local_run: Plain,
    pub(super) longest_local_run: Plain,
}

pub(super) struct Target {
    pub(super) name: &'static CStr,
    pub(super) lock: Arc<dyn Subject>,
    pub(super) data: Protected,
    pub(super) violations: Atomic<u64>,
}

impl Target {
    pub(super) fn new(name: &'static CStr, lock: Arc<dyn Subject>) -> Self {
        Self {
            name,
            lock,
            data: Protected::default(),
            violations: Atomic::new(0),
        }
    }

    /// Runs `work` as a critical section, checking that the holder `token` has it to itself.
    #[inline]
    pub(super) fn occupy(&self, token: u64, work: impl FnOnce()) {
        let data = &self.data;
        let (entries, exits) = (data.entries.get(), data.exits.get());
        let found_empty = data.owner.get() == 0 && entries == exits;
        data.owner.set(token);
        data.entries.set(entries + 1);

        work();

        let left_alone = data.owner.get() == token;
        // Catching up with `entries` keeps one violation from being counted for ever.
        data.exits.set(data.entries.get());
        data.owner.set(0);
        if !(found_empty && left_alone) {
            self.violations.add(1, Relaxed);
        }
    }

    /// Notes where the holder is.
    #[inline]
    pub(super) fn record_holder(&self, node: u32, group: u16) {
        let data = &self.data;
        let moved = |last: &Plain, now: u64| {
            let before = last.get();
            last.set(now + 1);
            (before != 0).then_some(before != now + 1)
        };
        if moved(&data.last_group, group.into()) == Some(true) {
            data.group_changes.increment();
        }
        match moved(&data.last_node, node.into()) {
            Some(true) => {
                data.node_changes.increment();
                data.local_run.set(0);
            }
            Some(false) => {
                data.local_run.increment();
                data.longest_local_run.raise_to(data.local_run.get());
            }
            None => {}
        }
    }
}
