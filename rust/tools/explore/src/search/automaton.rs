// SPDX-License-Identifier: GPL-2.0

//! Remembers what the threads do, so that the program runs once for each state and input.

use crate::digest::Digest;
use crate::layout::{Layout, Span};
use crate::program::{Access, Next, Program, Slots};
use std::collections::HashMap;
use std::hash::Hash;

/// An index into [`Automaton::nodes`].
pub type NodeId = usize;

/// A state of one thread.
pub struct Node {
    pub next: Next,
    /// Set if `next` is an access.
    span: Option<Span>,
    pub live: Slots,
    /// The same on every worker.
    pub fingerprint: u128,
    thread: usize,
    /// One way to get here.
    inputs: Vec<u64>,
    edges: Vec<(u64, Edge)>,
}

/// Where an input leads.
#[derive(Clone, Copy)]
pub struct Edge {
    pub node: NodeId,
    pub marks: u128,
}

/// The part of the threads' state machines that has been needed so far.
pub struct Automaton<'a> {
    program: &'a dyn Program,
    layout: &'a Layout,
    pub nodes: Vec<Node>,
    by_fingerprint: HashMap<u128, NodeId>,
}

impl Node {
    /// The next access and its cells, if an access is next.
    pub fn access(&self) -> Option<(&Access, Span)> {
        match &self.next {
            Next::Access(access) => Some((access, self.span?)),
            _ => None,
        }
    }
}

impl<'a> Automaton<'a> {
    pub fn new(program: &'a dyn Program, layout: &'a Layout) -> Self {
        Self {
            program,
            layout,
            nodes: Vec::new(),
            by_fingerprint: HashMap::new(),
        }
    }

    /// Runs the program to find where `inputs` lead.
    pub fn discover(&mut self, thread: usize, inputs: Vec<u64>) -> Edge {
        let resumed = self.program.resume(thread, &inputs);
        let mut digest = Digest::default();
        (thread, resumed.state, resumed.live, &resumed.next).hash(&mut digest);
        let fingerprint = digest.take();
        let node = *self.by_fingerprint.entry(fingerprint).or_insert_with(|| {
            let span = match &resumed.next {
                Next::Access(access) => Some(self.layout.span(access)),
                _ => None,
            };
            self.nodes.push(Node {
                next: resumed.next,
                span,
                live: resumed.live,
                fingerprint,
                thread,
                inputs,
                edges: Vec::new(),
            });
            self.nodes.len() - 1
        });
        let marks = resumed.marks;
        Edge { node, marks }
    }

    pub fn follow(&mut self, from: NodeId, input: u64) -> Edge {
        let node = &self.nodes[from];
        if let Some(&(_, edge)) = node.edges.iter().find(|(known, _)| *known == input) {
            return edge;
        }
        let edge = self.discover(node.thread, [&node.inputs[..], &[input]].concat());
        self.nodes[from].edges.push((input, edge));
        edge
    }
}
