// SPDX-License-Identifier: GPL-2.0

//! An execution that goes wrong, as text and for Graphviz.

use super::execution::{Performed, WriteId, INITIAL};
use super::program::{Access, Fences, Op, Ordering, Program};
use std::collections::BTreeSet;
use std::fmt::{self, Display, Write};

/// The property that an execution breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    /// The program rejects the outcome.
    Safety,
    /// Every unfinished thread waits, and will see nothing new.
    Hang,
    /// Two plain accesses race.
    Race,
    /// A thread goes wrong by itself.
    Fault,
    /// A thread is overtaken more often than it may be. Only [`Counterexample::sequential`] has it.
    Fairness,
}

impl Violation {
    /// The name used in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Safety => "safety",
            Self::Hang => "liveness",
            Self::Race => "data race",
            Self::Fault => "fault",
            Self::Fairness => "fairness",
        }
    }
}

/// One access.
#[derive(Clone, Debug)]
struct Line {
    thread: usize,
    what: String,
    source: String,
    reads_from: Vec<usize>,
    overwritten_by: Vec<usize>,
    /// Whether it shows the violation.
    to_blame: bool,
}

/// An execution that the model allows, and what is wrong with it.
#[derive(Clone, Debug)]
pub struct Counterexample {
    /// The property that it breaks.
    pub violation: Violation,
    /// How.
    pub summary: String,
    lines: Vec<Line>,
}

impl Counterexample {
    /// `blamed` are the accesses of `trace` that show the violation.
    pub(crate) fn new(
        program: &dyn Program,
        trace: &[Performed],
        coherence: &[Vec<WriteId>],
        (violation, summary): (Violation, String),
        blamed: &[usize],
    ) -> Self {
        let writer = |id| {
            let writes = |step: &Performed| step.write.is_some_and(|(_, own)| own == id);
            trace.iter().position(writes).filter(|_| id != INITIAL)
        };
        let distinct = |ids: Vec<WriteId>| {
            let mut accesses: Vec<_> = ids.into_iter().filter_map(writer).collect();
            accesses.sort_unstable();
            accesses.dedup();
            accesses
        };
        let line = |(index, step): (usize, &Performed)| {
            let cells = step.span.cells();
            let sources = step.read.filter(|_| step.access.op.loads());
            let sources = sources.map_or(Vec::new(), |(_, ids)| ids[..cells.len()].to_vec());
            let successor = |cell: usize| {
                let (_, id) = step.write?;
                let pair = coherence[cell].windows(2).find(|pair| pair[0] == id)?;
                Some(pair[1])
            };
            let value = |bits| step.span.extract(bits);
            let (found, written) = (step.read.map(|it| it.0), step.write.map(|it| it.0));
            Line {
                reads_from: distinct(sources),
                overwritten_by: distinct(cells.filter_map(successor).collect()),
                to_blame: blamed.contains(&index),
                ..Line::new(
                    program,
                    step.thread,
                    &step.access,
                    found.map(value),
                    written.map(value),
                )
            }
        };
        let lines = trace.iter().enumerate().map(line).collect();
        Self {
            violation,
            summary,
            lines,
        }
    }

    /// An execution whose `steps` happened one at a time. Each is a thread, its access, and the
    /// value of the whole location just before. `blamed` are those that show the violation.
    pub fn sequential(
        program: &dyn Program,
        steps: &[(usize, Access, u64)],
        violation: Violation,
        summary: String,
        blamed: &[usize],
    ) -> Self {
        let mut lines: Vec<Line> = Vec::new();
        let mut last_writers = vec![[None; 8]; program.locations().len()];
        for (index, (thread, access, bits)) in steps.iter().enumerate() {
            let found = bits >> (8 * access.offset) & u64::MAX >> (64 - 8 * access.bytes);
            let written = access.op.written(found);
            let mut line = Line::new(program, *thread, access, Some(found), written);
            line.to_blame = blamed.contains(&index);

            let bytes = &mut last_writers[access.location][access.offset.into()..];
            let bytes = &mut bytes[..access.bytes.into()];
            let previous: BTreeSet<usize> = bytes.iter().flatten().copied().collect();
            if access.op.loads() {
                line.reads_from.extend(&previous);
            }
            if written.is_some() {
                bytes.fill(Some(index));
                for earlier in previous {
                    lines[earlier].overwritten_by.push(index);
                }
            }
            lines.push(line);
        }
        Self {
            violation,
            summary,
            lines,
        }
    }

    /// The execution graph in Graphviz's language.
    pub fn to_dot(&self) -> String {
        let mut dot = String::new();
        self.write_dot(&mut dot).expect("a string takes any text");
        dot
    }

    fn write_dot(&self, dot: &mut String) -> fmt::Result {
        writeln!(dot, "digraph execution {{")?;
        writeln!(dot, "  label={:?}; labelloc=t; newrank=true;", self.summary)?;
        writeln!(dot, "  node [shape=box, fontname=monospace, fontsize=10];")?;
        let threads = self.lines.iter().map(|line| line.thread + 1).max();
        for thread in 0..threads.unwrap_or(0) {
            writeln!(
                dot,
                "  subgraph cluster_{thread} {{ label=\"CPU {thread}\";"
            )?;
            let mut previous = None;
            let own = self.lines.iter().enumerate();
            for (index, line) in own.filter(|(_, line)| line.thread == thread) {
                let text = format!("#{index} {}\n{}", line.what, line.source);
                let color = if line.to_blame { "red" } else { "black" };
                writeln!(dot, "    e{index} [label={text:?}, color={color}];")?;
                if let Some(previous) = previous.replace(index) {
                    writeln!(dot, "    e{previous} -> e{index} [color=gray];")?;
                }
            }
            writeln!(dot, "  }}")?;
        }
        for (index, line) in self.lines.iter().enumerate() {
            let rf = line.reads_from.iter().map(|&w| (w, index, "darkgreen"));
            let co = line.overwritten_by.iter().map(|&w| (index, w, "orange"));
            for (from, to, color) in rf.chain(co) {
                if self.lines[from].thread != self.lines[to].thread {
                    writeln!(dot, "  e{from} -> e{to} [color={color}, constraint=false];")?;
                }
            }
        }
        writeln!(dot, "}}")
    }
}

impl Line {
    fn new(
        program: &dyn Program,
        thread: usize,
        access: &Access,
        found: Option<u64>,
        written: Option<u64>,
    ) -> Self {
        let label = access.label;
        let file = label.source.file().rsplit('/').next().unwrap_or_default();
        let site = label.site.map_or(String::new(), |site| format!(" {site}"));
        Self {
            thread,
            what: describe(program, access, found, written),
            source: format!("{file}:{}{site}", label.source.line()),
            reads_from: Vec::new(),
            overwritten_by: Vec::new(),
            to_blame: false,
        }
    }
}

fn describe(
    program: &dyn Program,
    access: &Access,
    found: Option<u64>,
    written: Option<u64>,
) -> String {
    let location = &program.locations()[access.location];
    let show = |value| program.show(access.location, access.offset, access.bytes, value);
    let fence = match access.fences {
        Fences::NONE => "",
        Fences::RR => "smp_rmb; ",
        Fences::WW => "smp_wmb; ",
        Fences::ALL => "smp_mb; ",
        _ => "smp_rmb; smp_wmb; ",
    };
    let op = match access.op {
        Op::Load | Op::Wait => "load",
        Op::Store(_) => "store",
        Op::Swap(_) => "xchg",
        Op::Or(_) => "fetch_or",
        Op::Cas { .. } if written.is_none() => "failed cas",
        Op::Cas { .. } => "cas",
    };
    let ordering = match access.ordering {
        Ordering::Relaxed => "",
        Ordering::Acquire => ".acquire",
        Ordering::Release => ".release",
        Ordering::Full => ".full",
    };
    let part = if access.bytes == location.bytes {
        String::new()
    } else {
        format!("[{}..{}]", access.offset, access.offset + access.bytes)
    };
    let values = [found.filter(|_| access.op.loads()), written];
    let values: Vec<_> = values.into_iter().flatten().map(show).collect();
    let (name, values) = (&location.name, values.join(" -> "));
    format!("{fence}{op}{ordering} {name}{part} = {values}")
}

impl Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} violation: {}", self.violation.name(), self.summary)?;
        let width = self.lines.iter().map(|line| line.what.len()).max();
        let width = width.unwrap_or(0);
        for (index, line) in self.lines.iter().enumerate() {
            // The list mostly runs in coherence order, so only the exceptions are worth a note.
            let earlier = line.overwritten_by.iter().filter(|&&other| other < index);
            let notes = line.reads_from.iter().map(|w| format!("from #{w}"));
            let notes = notes.chain(earlier.map(|w| format!("overwritten by #{w}")));
            let notes = notes.collect::<Vec<_>>().join(", ");
            let mark = if line.to_blame { '!' } else { ' ' };
            let (cpu, what, source) = (line.thread, &line.what, &line.source);
            let number = format!("#{index}");
            writeln!(
                f,
                "{mark} {number:>4} cpu{cpu}  {what:width$}  {notes:18}  {source}"
            )?;
        }
        Ok(())
    }
}
