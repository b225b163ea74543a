// SPDX-License-Identifier: GPL-2.0

//! Logs a stuck lock's word and both of its queues.
//!
//! It runs in a timer while waiters may still be moving, so it allocates nothing and trusts no
//! link: every walk is bounded.

use super::{cpu, platform::Kernel};
use crate::lock::node::{Grant, Node, NodeRef};
use crate::lock::qspinlock::QSpinLock;
use crate::lock::word::{Tail, Word, MAX_NODES};
use core::{iter::successors, ptr};
use kernel::prelude::*;

/// Enough to diagnose with, and few enough to print from an interrupt.
const MAX_LISTED: usize = 32;

/// Finds a node among those that a lock queues on.
#[derive(Clone, Copy)]
pub(crate) struct Nodes(pub(crate) fn(Tail) -> &'static Node);

impl Nodes {
    pub(crate) fn dump(self, lock: &QSpinLock) {
        let word = lock.word::<Kernel>().get().into_parts().0;
        let (bits, pending, locked) = (word.0, word.has_pending(), word.has_owner());
        pr_err!("  lock word {bits:#010x}: pending {pending}, locked {locked}\n");

        // The word names only the tail, so this queue has to be traced backwards.
        let primary = successors(word.tail(), |&node| {
            self.in_use()
                .find(|&earlier| self.next(earlier) == Some(node))
        });
        let primary = primary.take(self.in_use().count());
        self.list("primary queue, last first", primary.clone());

        let last = primary
            .clone()
            .last()
            .and_then(|head| self.grant(head).secondary_tail());
        let secondary = successors(last.and_then(|last| self.next(last)), |&node| {
            self.next(node).filter(|_| Some(node) != last)
        });
        let secondary = secondary.take(self.in_use().count());
        self.list("secondary queue", secondary.clone());

        let reached = Iterator::chain(primary, secondary).take(2 * MAX_LISTED);
        let others = self
            .in_use()
            .filter(|&node| !reached.clone().any(|other| other == node));
        self.list(
            "in neither list (lost, or waiting for another lock)",
            others,
        );
    }

    fn list(self, title: &str, nodes: impl Iterator<Item = Tail>) {
        let mut nodes = nodes.take(MAX_LISTED).peekable();
        pr_err!(
            "  {title}:{}\n",
            if nodes.peek().is_none() { " empty" } else { "" }
        );
        for node in nodes {
            let (cpu, depth) = (node.cpu(), node.depth());
            let role = if self.grant(node) == Grant::WAITING {
                "waiting"
            } else {
                "head"
            };
            match self.next(node) {
                Some(next) => pr_err!(
                    "    cpu {cpu} node {depth}: {role}, next cpu {}\n",
                    next.cpu()
                ),
                None => pr_err!("    cpu {cpu} node {depth}: {role}\n"),
            }
        }
    }

    fn in_use(self) -> impl Iterator<Item = Tail> + Clone {
        cpu::possible().flat_map(move |cpu| {
            let tail = move |depth| Word::queued(cpu.id(), depth).tail();
            let depth = tail(0).map_or(0, |first| self.node(first).depth().get().into_parts().0);
            (0..depth.min(MAX_NODES as u32)).filter_map(tail)
        })
    }

    fn node(self, tail: Tail) -> NodeRef<Kernel> {
        self.0(tail).into()
    }

    fn grant(self, tail: Tail) -> Grant {
        self.node(tail).grant().get().into_parts().0
    }

    fn next(self, tail: Tail) -> Option<Tail> {
        let next: &Node = self.node(tail).next().get().into_parts().0?;
        self.in_use().find(|&other| ptr::eq(self.0(other), next))
    }
}
