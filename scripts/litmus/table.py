# SPDX-License-Identifier: GPL-2.0
"""Reads the ordering table that the lock exports."""

import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from . import LitmusError

SOURCE = Path("rust/lock/orderings.rs")
EXPORTER = Path("rust/lock/examples/export_table.rs")
PROFILES = ("fixed", "upstream", "minimal", "paper")
TAIL_SWAPS = ("Exchange", "CasOnce", "CasLoop")

# For each kind of access, its orders and what lies one step below each.
ONE_STEP_WEAKER: dict[str, dict[str, tuple[str, ...]]] = {
    "Load": {"Relaxed": (), "Acquire": ("Relaxed",)},
    "Store": {"Relaxed": (), "Release": ("Relaxed",)},
    "Fence": {"Relaxed": (), "Wmb": ("Relaxed",), "Full": ("Wmb",)},
    "Update": {
        "Relaxed": (),
        "Acquire": ("Relaxed",),
        "Release": ("Relaxed",),
        "Full": ("Acquire", "Release"),
    },
}


@dataclass(frozen=True)
class Column:
    """The order of every site, and how the tail is swapped."""

    orders: dict[str, str]
    tail_swap: str

    def tail_operation(self, is_queue_empty: bool, is_busy: bool) -> str:
        """How a waiter becomes the tail of a word that does not change under it."""
        tries_once = self.tail_swap == "CasOnce" and is_queue_empty and is_busy
        return "cas" if tries_once or self.tail_swap == "CasLoop" else "swap"


@dataclass(frozen=True)
class Table:
    access: dict[str, str]
    columns: dict[str, Column]

    def steps_down(self, site: str, order: str) -> tuple[str, ...]:
        return ONE_STEP_WEAKER[self.access[site]][order]

    def is_weaker(self, site: str, order: str, than: str) -> bool:
        return any(
            step == order or self.is_weaker(site, order, step)
            for step in self.steps_down(site, than)
        )

    def require(self, site: str, order: str) -> None:
        if site not in self.access:
            raise LitmusError(f"{SOURCE} has no site {site}")
        if order not in ONE_STEP_WEAKER[self.access[site]]:
            raise LitmusError(f"{site} is a {self.access[site]} site and cannot be {order}")


def read(top: Path) -> Table:
    (_, _, *profiles), (_, _, *tail_swaps), *rows = _export(top, (top / SOURCE).read_bytes())
    if tuple(profiles) != PROFILES:
        raise LitmusError(f"{SOURCE} has the profiles {profiles}; add any new one to PROFILES")
    table = Table({}, {p: Column({}, swap) for p, swap in zip(profiles, tail_swaps, strict=True)})
    for site, table.access[site], *orders in rows:
        for profile, order in zip(profiles, orders, strict=True):
            table.require(site, order)
            table.columns[profile].orders[site] = order
    return table


@cache
def _export(top: Path, _source: bytes) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch) / "export"
        command: list[str | Path] = ["rustc", "--edition=2021", top / EXPORTER, "-o", program]
        built = subprocess.run(command, capture_output=True, text=True, check=False)
        if built.returncode:
            raise LitmusError(f"{SOURCE} does not compile:\n{built.stderr}")
        text = subprocess.run([program], capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in text.splitlines()]
