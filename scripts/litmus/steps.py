# SPDX-License-Identifier: GPL-2.0
"""The steps that a shape's CPUs take. litmus/README.rst gives the syntax."""

import re
from dataclasses import dataclass, replace

from . import LitmusError
from .table import Column, Table

# The dependencies that the lock relies on. Each needs a pair, as a barrier does.
DEPENDENCIES = {
    "TailToLink": "The tail that ``TailSwap`` replaced gives the address of the ``Link`` store.",
    "LinkToNode": "A CNA head reads its successor's node through the link.",
    "ClassicLinkToNode": "After ``ClassicLateNext``, the owner reads that node through the link.",
}

# For each operation: the kind of site that it can be, and its operands.
_SYNTAX = {
    "fence": ("Fence", ()),
    "plain": (None, ("location", "new")),
    "store": ("Store", ("location", "new")),
    "load": ("Load", ("location",)),
    "see": ("Load", ("location", "old")),
    "wait": ("Load", ("location", "old")),
    "swap": ("Update", ("location", "old", "new")),
    "swap_tail": ("Update", ("location", "old", "new")),
    "fetch_or": ("Update", ("location", "old", "new")),
    "cas": ("Update", ("location", "old", "new")),
    "cas_fails": ("Update", ("location", "old", "new")),
}
_STEP = re.compile(
    r"(?:(?P<register>\w+) = )?(?P<op>\w+)(?P<operands>(?: [^\s@~]+)*)"
    r"(?: @(?P<site>\w+))?(?: ~(?P<dependency>\w+))?"
)


@dataclass(frozen=True)
class Word:
    """A value of the lock word."""

    tail: int
    pending: int
    locked: int

    @property
    def digits(self) -> int:
        """The word as three decimal digits, since herd7's C has no hexadecimal."""
        return 100 * self.tail + 10 * self.pending + self.locked

    @property
    def bits(self) -> int:
        return self.tail << 18 | self.pending << 8 | self.locked


@dataclass(frozen=True)
class Address:
    of: str


Value = int | Word | Address


def parse_value(text: str) -> Value:
    if text.isdecimal():
        return int(text)
    if re.fullmatch(r"&\w+", text):
        return Address(text[1:])
    if word := re.fullmatch(r"\((\d),([01]),([01])\)", text):
        return Word(*map(int, word.groups()))
    raise LitmusError(f"'{text}' is not a number, an &address or a (tail,pending,locked) word")


@dataclass(frozen=True)
class Step:
    """One access. If it has an `old` value, the scenario goes on only when it reads that."""

    op: str
    register: str = ""
    location: str = ""
    old: Value | None = None
    new: Value | None = None
    site: str = ""
    dependency: str = ""
    order: str = "Relaxed"
    is_cut: bool = False

    @property
    def branches(self) -> bool:
        return self.old is not None and not self.is_cut

    @property
    def follows(self) -> str:
        """The location that later steps reach through the pointer that this one reads."""
        if isinstance(self.old, Address) and self.branches and not self.op.startswith("cas"):
            return self.old.of
        return ""

    def under(self, column: Column, cut: str) -> "Step":
        """The step as a profile carries it out, with the dependency `cut` taken away."""
        op = self.op
        if op == "swap_tail" and isinstance(old := self.old, Word):
            op = column.tail_operation(not old.tail, bool(old.pending or old.locked))
        order = column.orders[self.site] if self.site else "Relaxed"
        return replace(self, op=op, order=order, is_cut=bool(cut) and cut == self.dependency)


def parse_step(line: str, table: Table) -> Step:
    match = _STEP.fullmatch(" ".join(line.split()))
    if not match or match["op"] not in _SYNTAX:
        raise LitmusError(f"cannot read the step '{line}'")
    op, register, operands, site, dependency = (
        match[part] or "" for part in ("op", "register", "operands", "site", "dependency")
    )
    access, names = _SYNTAX[op]
    if len(operands.split()) != len(names):
        raise LitmusError(f"'{line}': {op} takes {', '.join(names) or 'no operands'}")
    if bool(register) != (access in ("Load", "Update")):
        raise LitmusError(f"'{line}': a step has a register if and only if it reads")
    if site and (site not in table.access or table.access[site] != access):
        raise LitmusError(f"'{line}': the table has no site {site} that a {op} can be")
    if dependency and dependency not in DEPENDENCIES:
        raise LitmusError(f"'{line}': the dependencies are {', '.join(DEPENDENCIES)}")
    given = dict(zip(names, operands.split(), strict=True))
    old, new = (parse_value(given[name]) if name in given else None for name in ("old", "new"))
    if op == "swap_tail" and not isinstance(old, Word):
        raise LitmusError(f"'{line}': swap_tail takes (tail,pending,locked) words")
    return Step(op, register, given.get("location", ""), old, new, site, dependency)
