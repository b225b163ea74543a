# SPDX-License-Identifier: GPL-2.0
"""The table of `make bench-cost C_PATCH=folder`."""

import manual
from litmus.table import PROFILES, Table

from .. import paths, subjects
from ..counts import DEFAULT, Count
from .stage import CStage, as_c

ROWS = (
    "uncontended",
    "pending",
    "queued alone",
    "queued",
    "late successor",
    "local found",
    "secondary passed",
    "remote parked",
    "secondary overdue",
    "secondary spliced",
)

# By path: the C's count, and the Rust's.
Counts = dict[str, tuple[Count, Count]]


def measure(stage: CStage, table: Table) -> Counts:
    known = {path.name: path for path in paths.of("cna")}
    # The C's own barriers come first, so that an error is put in their terms.
    columns = [table.columns[name] for name in sorted(PROFILES, key="upstream".__ne__)]
    counts = {}
    for name in ROWS:
        if c_path := as_c(known[name], stage.has_cna):
            c = stage.run_c(c_path, columns)
            rust = stage.run(subjects.exported(), known[name], table.columns[DEFAULT])
            counts[name] = Count.of(stage.cpu.isa, c), Count.of(stage.cpu.isa, rust)
    return counts


def render(title: str, counts: Counts) -> str:
    rows = [[title, "C", "Rust", "Ratio", "Held, C", "Held, Rust"]]
    for name, (c, rust) in counts.items():
        ratio = f"{rust.instructions / c.instructions:.2f}"
        rows.append([name, str(c), str(rust), ratio, str(c.held), str(rust.held)])
    return manual.table(rows)
