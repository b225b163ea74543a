# SPDX-License-Identifier: GPL-2.0
"""Holds executed instructions against those that the litmus tests assume for a path."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from litmus import instructions
from litmus.instructions import LOOP_TEST
from litmus.table import Column

from . import CostError
from .isa import Isa
from .paths import Path, Step, spelled_out

# The kernel rewrites these at boot.
PATCHED = {"isync": "lwsync"}


class Mismatch(CostError):
    """The machine code is not what the ordering table asks for."""


@dataclass(frozen=True)
class Event:
    """One executed instruction."""

    address: int
    text: str
    token: str
    # The lock or the field of a node that it accesses, if any.
    place: str
    # Whether it lies in a function that the lock called, such as the clock.
    is_callee: bool
    # The site whose first access this is, if any.
    site: str = ""

    def __str__(self) -> str:
        return f"'{self.text}'" + f" on {self.place}" * bool(self.place)


def _x86(op: str, order: str) -> list[str]:
    """x86 has no litmus tests: of these orders, only a full fence needs an instruction."""
    return {
        "fence": ["lock add (%rsp)"] * (order == "Full"),
        "load": ["load"],
        "wait": ["load", LOOP_TEST],
        "store": ["store"],
        "swap": ["xchg"],
        "cas": ["lock cmpxchg"],
        "fetch_or": ["lock bts", "load"],
    }[op]


def tokens(model: str, step: Step, column: Column) -> list[str]:
    order = column.orders[step.site] if step.site else "Relaxed"
    if model == "x86":
        return _x86(step.op, order)
    if model == "riscv" and (step.op, step.site) == ("swap", "TailSwap"):
        return _riscv_half_swap(order)
    return instructions.mnemonics(model, step.op, order)


def _riscv_half_swap(order: str) -> list[str]:
    """Without Zabha this is a loop on the whole word, fenced as a compare-and-swap is."""
    return instructions.mnemonics("riscv", "cas", order)


class Expectation:
    """Takes a path's events in order, and raises `Mismatch` at the first that is out of place."""

    def __init__(self, isa: Isa, model: str, path: Path, column: Column) -> None:
        self._isa = isa
        self._column = column
        self._steps = deque(
            (step, wanted)
            for step in spelled_out(path, column)
            if (wanted := tokens(model, step, column))
        )
        # How many tokens of the first step have been seen.
        self._seen = 0
        # A failed compare-and-swap need not reach these.
        self._optional: list[str] = []

    def take(self, event: Event) -> Step | None:
        """Returns the step if this is its first access, before which its value must be staged."""
        isa, token = self._isa, event.token
        if event.is_callee:
            return None
        step, wanted = self._steps[0] if self._steps else (None, [""])
        want = wanted[self._seen]
        if want == LOOP_TEST and isa.is_conditional_branch(token):
            self._advance(1)
            return None
        if not (event.place or isa.is_fence(token)):
            return None

        is_wanted = token in (want, PATCHED.get(want))
        if step and is_wanted and event.place in ("", step.place):
            is_first = bool(event.place) and not any(map(isa.is_access, wanted[: self._seen]))
            self._optional = wanted[self._seen + 1 :] if step.fails and is_first else []
            self._advance(1 + len(self._optional))
            return step if is_first else None
        if any(token in (one, PATCHED.get(one)) for one in self._optional if isa.is_fence(one)):
            self._optional = []
            return None

        is_rival = step and event.place == step.place and isa.writes(token) == isa.writes(want)
        if self._seen or is_rival or event.place == "lock" or isa.is_barrier(token):
            raise self._mismatch(str(event))
        return None

    def check(self, events: Iterable[Event]) -> None:
        for event in events:
            self.take(event)
        self.finish()

    def finish(self) -> None:
        if self._steps:
            raise self._mismatch("the end of the path")

    def _advance(self, count: int) -> None:
        self._seen += count
        if self._seen == len(self._steps[0][1]):
            self._steps.popleft()
            self._seen = 0

    def _mismatch(self, found: str) -> Mismatch:
        if not self._steps:
            return Mismatch(f"expected nothing more, found {found}")
        step, wanted = self._steps[0]
        what = f"{step.site} ({self._column.orders[step.site]})" if step.site else f"a {step.op}"
        where = f" on {step.place}" * bool(step.place)
        return Mismatch(f"{what}{where} is '{'; '.join(wanted)}', but found {found}")
