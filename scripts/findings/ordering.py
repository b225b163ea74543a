# SPDX-License-Identifier: GPL-2.0
"""Rewrites each finding's litmus test to do what the compiled C does, and runs herd7 on it."""

import re
from dataclasses import dataclass
from pathlib import Path

from cnalab.environment import TOP, LabError
from litmus import herd

from .compiled import HALF_WORD_UPDATE, Compiled

TORN_LOAD = "mixed-two-owners+c.litmus"
STALE_TAIL = Path(__file__).with_name("stale-tail.litmus")


@dataclass(frozen=True)
class Result:
    finding: str
    # What was taken from the compiled C.
    evidence: str
    outcome: str

    @property
    def is_affected(self) -> bool:
        return self.outcome != "Never"


def torn_load(compiled: Compiled, scratch: Path) -> list[Result]:
    if len(compiled.tail_exchange) != 3:
        found = ", ".join(compiled.tail_exchange) or "none"
        raise LabError(f"{TORN_LOAD} needs one kind of 16-bit exchange, but the C has: {found}")
    swap, load, store = (name.upper() for name in compiled.tail_exchange)
    own = {"SWPH": swap, "LDXRH": load, "STXRH": store}
    results = []
    for model, used in ("aarch64-lse", swap), ("aarch64-llsc", f"{load} and {store}"):
        test = TOP / "litmus" / model / TORN_LOAD
        text = HALF_WORD_UPDATE.sub(lambda name: own[name[0]], test.read_text())
        outcome = observe(model, scratch / test.name, text)
        results.append(Result(f"Torn load, {model}", f"xchg_tail() is {used}", outcome))
    return results


def stale_tail(compiled: Compiled, scratch: Path) -> Result:
    text, origin = STALE_TAIL.read_text(), "an earlier load"
    text = re.sub(r"(exchanged = )cmpxchg_relaxed", rf"\1{compiled.wide_cmpxchg}", text)
    if not compiled.wide_returns_load:
        text, origin = text.replace("prev = loaded", "prev = exchanged"), "the cmpxchg"
    evidence = f"xchg_tail() for 16,384 CPUs returns the value of {origin}"
    return Result("Stale tail, lkmm", evidence, observe("lkmm", scratch / STALE_TAIL.name, text))


def observe(model: str, path: Path, text: str) -> str:
    path.write_text(text)
    outcome = herd.observe(model, [path])[0].outcome
    if outcome == "Vacuous":
        raise LabError(f"no execution of {path.name} passes its filter")
    return outcome
