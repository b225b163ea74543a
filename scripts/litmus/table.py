# SPDX-License-Identifier: GPL-2.0
"""Reads the ordering table from the lock's source."""

import re
from dataclasses import dataclass
from pathlib import Path

from . import LitmusError

SOURCE = Path("rust/lock/orderings.rs")
PROFILES = ("fixed", "upstream", "minimal")
TAIL_SWAPS = ("Exchange", "CasLoop")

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
    text = re.sub(r"//.*", "", (top / SOURCE).read_text())
    block = re.search(r"^sites! \{(.*?)^\}", text, re.M | re.S)
    if not block:
        raise LitmusError(f"{SOURCE} has no sites! block")
    swaps = _tail_swaps(text)
    table = Table({}, {profile: Column({}, swaps[profile]) for profile in PROFILES})
    for row in filter(None, map(str.strip, block[1].split(";"))):
        words = re.findall(r"\w+", row)
        if len(words) != 2 + len(PROFILES) or words[1] not in ONE_STEP_WEAKER:
            raise LitmusError(f"{SOURCE}: cannot read the row '{row}'")
        site, table.access[words[0]], *orders = words
        for profile, order in zip(PROFILES, orders, strict=True):
            table.require(site, order)
            table.columns[profile].orders[site] = order
    return table


def _tail_swaps(text: str) -> dict[str, str]:
    swaps = {
        profile.lower(): kind
        for profiles, kind in re.findall(r"^(.*) => TailSwap::(\w+),", text, re.M)
        for profile in re.findall(r"Self::(\w+)", profiles)
    }
    for profile in PROFILES:
        if swaps.get(profile) not in TAIL_SWAPS:
            raise LitmusError(f"{SOURCE}: cannot tell how the {profile} profile swaps the tail")
    return swaps
