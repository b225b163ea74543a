# SPDX-License-Identifier: GPL-2.0
"""Counts what one acquisition executes, and lays the counts out for the manual."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from litmus.table import Table

from . import CostError, paths, subjects
from .expectation import Event
from .isa import Isa
from .stage import Stage
from .targets import BASELINE

PROFILES = ("upstream", "fixed", "minimal")


@dataclass(frozen=True)
class Row:
    policy: str
    path: str
    # The path of the C that it stands beside.
    c_path: str
    # The most that `upstream` should execute, as a multiple of the C.
    target: float

    @property
    def title(self) -> str:
        return f"{self.policy}: {self.path}"


ROWS = (
    Row("cna", "uncontended", "uncontended", 1.0),
    Row("mcs", "pending", "pending", 1.0),
    Row("cna", "pending", "pending", 1.0),
    Row("mcs", "queued alone", "queued alone", 1.0),
    Row("mcs", "queued", "queued", 1.0),
    Row("cna", "queued", "queued", 1.25),
    Row("cna", "local found", "queued", 1.25),
    Row("cna", "secondary passed", "queued", 1.25),
)
# The row whose barriers are named.
DETAILED = ROWS[4]


@dataclass(frozen=True)
class Count:
    instructions: int
    # How many run from the load that finds the lock free to the store that frees it again.
    held: int
    barriers: tuple[str, ...]

    @staticmethod
    def of(isa: Isa, events: Sequence[Event]) -> "Count":
        barriers = tuple(event.token for event in events if isa.is_barrier(event.token))
        at = {event.site: index for index, event in enumerate(events)}
        won = max(at.get(site, 0) for site in ("FastLock", "PendingWait", "HeadWait"))
        return Count(len(events), at["Unlock"] - won + 1, barriers)

    def __str__(self) -> str:
        return f"{self.instructions} / {len(self.barriers)}"


# By row, then by profile or "C".
Counts = Mapping[Row, Mapping[str, Count]]


def measure(stage: Stage, table: Table) -> Counts:
    for site in ("FastLock", "Unlock"):
        if len({column.orders[site] for column in table.columns.values()}) > 1:
            raise CostError(f"the profiles differ at {site}, so they cannot share cna_spin_lock()")

    def count(subject: subjects.Subject, name: str) -> Count:
        path = next(path for path in paths.of(subject.policy) if path.name == name)
        return Count.of(stage.cpu.isa, stage.run(subject, path, table.columns[subject.profile]))

    return {
        row: {"C": count(subjects.c(BASELINE), row.c_path)}
        | {name: count(subjects.exported(row.policy, name), row.path) for name in PROFILES}
        for row in ROWS
    }


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    for row in (rule, rows[0], rule, *rows[1:], rule):
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
    yield ""


def _tally(barriers: Sequence[str]) -> str:
    counted = sorted(Counter(barriers).items())
    return ", ".join(f"{times} ``{name}``" for name, times in counted)


def render(title: str, counts: Counts) -> str:
    """A section of reStructuredText."""
    rows = [["Path", "C", "upstream", "Ratio", "Target", "fixed", "minimal", "Held"]]
    for row, by in counts.items():
        ratio = by["upstream"].instructions / by["C"].instructions
        verdict = f"{row.target:.2f}, " + ("met" if ratio <= row.target else "missed")
        c, upstream, *others = (str(by[name]) for name in ("C", *PROFILES))
        held = f"{by['upstream'].held} : {by['C'].held}"
        rows.append([row.title, c, upstream, f"{ratio:.2f}", verdict, *others, held])
    named = [["Build", f'Barriers of "{DETAILED.title}"']]
    named += [[name, _tally(count.barriers)] for name, count in counts[DETAILED].items()]
    return "\n".join([title, "-" * len(title), "", *_table(rows), *_table(named)])
