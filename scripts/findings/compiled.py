# SPDX-License-Identifier: GPL-2.0
"""Compiles the C for arm64, and reads from the result what each litmus test turns on."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from cnalab import cache, kernel
from cnalab.c_patch import CPatch
from cnalab.environment import LabError

# The lock exchanges no half-word but the tail.
HALF_WORD_UPDATE = re.compile(r"\b(swpa?l?h|lda?xrh|stl?xrh)\b", re.IGNORECASE)
_VALUE = re.compile(r"%[\w.]+")


@dataclass(frozen=True)
class Compiled:
    # The instructions of the 16-bit tail exchange: that of LSE, then the LL/SC pair.
    tail_exchange: tuple[str, ...]
    # Of xchg_tail() for 16,384 CPUs: the LKMM's name for its compare-and-swap, and whether its
    # result can come from an ordinary load.
    wide_cmpxchg: str
    wide_returns_load: bool


def build(source: CPatch, folder: Path) -> Compiled:
    built = kernel.ensure("arm64")
    source.describe_in(folder)
    command = ["make", "-C", str(built.tree), *built.make_arguments, f"MO={folder}"]
    command += [f"M={Path(__file__).parent / 'probe'}", "slowpath.o", "wide_tail.ll"]
    cache.run_logged("compiling the C for arm64", command, folder / "log")

    dump = ["llvm-objdump", "-D", "--mattr=+lse", str(folder / "slowpath.o")]
    code = subprocess.run(dump, capture_output=True, text=True, check=True).stdout
    exchange = sorted(set(HALF_WORD_UPDATE.findall(code)), key=lambda name: ("xr" in name, name))
    wide = (folder / "wide_tail.ll").read_text().partition("@wide_xchg_tail(")[2]
    wide = wide.partition("\n}")[0]
    return Compiled(tuple(exchange), _cmpxchg_name(wide), _returns_load(wide))


def _cmpxchg_name(function: str) -> str:
    suffixes = {"": "_relaxed", "a": "_acquire", "l": "_release", "al": ""}
    found = re.search(r"\\09cas(a?l?)\\09", function)
    if not found:
        raise LabError("xchg_tail() for 16,384 CPUs has no compare-and-swap")
    return "cmpxchg" + suffixes[found[1]]


def _returns_load(function: str) -> bool:
    """Follows the result back through optimised LLVM code, as far as the accesses to memory."""
    definitions = dict(re.findall(r"(?m)^\s*(%[\w.]+) = (.*)", function))
    reached = set(re.findall(r"(?m)^\s*ret i32 (%[\w.]+)", function))
    pending = list(reached)
    while pending:
        definition = definitions.get(pending.pop(), "")
        if definition.startswith("load "):
            return True
        is_atomic = "asm sideeffect" in definition
        if not is_atomic:
            pending += set(_VALUE.findall(definition)) - reached
            reached.update(pending)
    return False
