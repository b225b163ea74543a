// SPDX-License-Identifier: GPL-2.0

//! Cells: the units of coherence. The Arm and RISC-V models split a location into several.

use super::model::Model;
use super::program::{Access, Location, Op};
use std::ops::Range;

/// The most cells in one location.
pub const MAX_PARTS: usize = 4;

/// A unit of coherence.
pub struct Cell {
    pub location: usize,
    /// Which of its location's cells this is.
    pub part: usize,
    /// The bits of the location that it holds.
    pub mask: u64,
}

/// The cells of a program.
pub struct Layout {
    pub cells: Vec<Cell>,
    /// Each location's cells.
    pub of_location: Vec<Range<usize>>,
    /// The width of the narrowest read-modify-write instruction.
    narrowest_update: u8,
}

/// The cells and bits that an access touches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    first: usize,
    count: usize,
    shift: u32,
    mask: u64,
    /// Whether its cells are wider than the access.
    pub widened: bool,
}

fn mask_of(bytes: Range<u8>) -> u64 {
    (u64::MAX >> (64 - 8 * bytes.len())) << (8 * bytes.start)
}

impl Layout {
    pub fn new(locations: &[Location], model: Model) -> Self {
        let (mut cells, mut of_location) = (Vec::new(), Vec::new());
        for (index, location) in locations.iter().enumerate() {
            let cuts = if model.has_mixed_sizes() {
                location.cuts
            } else {
                &[]
            };
            let bounds = [&[0], cuts, &[location.bytes]].concat();
            let first = cells.len();
            cells.extend(bounds.windows(2).enumerate().map(|(part, ends)| Cell {
                location: index,
                part,
                mask: mask_of(ends[0]..ends[1]),
            }));
            of_location.push(first..cells.len());
        }
        Self {
            cells,
            of_location,
            // Without Zabha, the kernel updates a byte by a loop on the word that holds it.
            narrowest_update: if model == Model::Riscv { 4 } else { 1 },
        }
    }

    pub fn span(&self, access: &Access) -> Span {
        let mask = mask_of(access.offset..access.offset + access.bytes);
        let bytes = match access.op {
            Op::Load | Op::Wait | Op::Store(_) => access.bytes,
            Op::Swap(_) | Op::Or(_) | Op::Cas { .. } => access.bytes.max(self.narrowest_update),
        };
        let start = if bytes == access.bytes {
            access.offset
        } else {
            access.offset / bytes * bytes
        };
        let reach = mask_of(start..start + bytes);
        let touched = || {
            self.of_location[access.location]
                .clone()
                .filter(|&cell| self.cells[cell].mask & reach != 0)
        };
        Span {
            first: touched().next().expect("an access lies in its location"),
            count: touched().count(),
            shift: 8 * u32::from(access.offset),
            mask,
            widened: touched().any(|cell| self.cells[cell].mask & !mask != 0),
        }
    }
}

impl Span {
    pub fn cells(self) -> Range<usize> {
        self.first..self.first + self.count
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first < other.cells().end && other.first < self.cells().end
    }

    /// Whether it has every cell of `other`.
    pub fn covers(self, other: Self) -> bool {
        self.first <= other.first && other.cells().end <= self.cells().end
    }

    /// Whether `op` reads these cells: a widened store does.
    pub fn is_read_by(self, op: Op) -> bool {
        op.loads() || self.widened
    }

    /// What the access sees of its location's `bits`.
    pub fn extract(self, bits: u64) -> u64 {
        (bits & self.mask) >> self.shift
    }

    /// The inverse of [`Self::extract`], with the location's other bits clear.
    pub fn place(self, value: u64) -> u64 {
        (value << self.shift) & self.mask
    }

    /// What `op` leaves in cells that held `bits`, if it writes.
    pub fn apply(self, op: Op, bits: u64) -> Option<u64> {
        let new = op.written(self.extract(bits))?;
        Some(bits & !self.mask | self.place(new))
    }
}
