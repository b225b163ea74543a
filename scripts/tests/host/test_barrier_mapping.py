# SPDX-License-Identifier: GPL-2.0
"""The checker gives each primitive the instructions that the compiled lock is held to.

herd7 ties the checker's mapping to cna-herd's assembly, and the disassembly test ties the module to
`litmus.instructions`. This compares those two tables.
"""

import subprocess

import pytest

from cnalab.environment import TOP
from litmus.instructions import LOOP_TEST, PRIMITIVES, mnemonics

MACHINES = {"armv8": "aarch64-lse", "power": "ppc", "riscv": "riscv"}
ARITHMETIC = {"add", "addi", "li", "mov", "or", "cmpwi"}
BRANCHES = {"beq", "bne", "cbz"}
# cna-herd adds an offset in a register.
INDEXED = {"lwzx": "lwz", "stwx": "stw"}


def accesses_and_barriers(code):
    lines = [line.strip().lower() for line in code.split(";") if line.strip()]
    names = [line if line.startswith(("dmb", "fence")) else line.split()[0] for line in lines]
    names = [INDEXED.get(name, name.replace(".aq.rl", ".aqrl")) for name in names]
    return [name for name in names if name not in ARITHMETIC | BRANCHES]


def compiled(model, op, order):
    names = [name for name in mnemonics(MACHINES[model], op, order) if name != LOOP_TEST]
    # The kernel patches the isync of an acquiring atomic into lwsync as it boots.
    return ["lwsync" if name == "isync" else name for name in names]


@pytest.fixture(scope="module")
def checked():
    cargo = ["cargo", "run", "--manifest-path", "rust/Cargo.toml", "--locked", "--release"]
    command = [*cargo, "--quiet", "--bin", "cna-herd", "--", "--instructions"]
    rows = (
        line.split("\t")
        for line in subprocess.check_output(command, cwd=TOP, text=True).splitlines()
    )
    return {(model, op, order): accesses_and_barriers(code) for model, op, order, code in rows}


@pytest.mark.parametrize("model", MACHINES)
def test_each_primitive_has_the_same_instructions(checked, model):
    load = compiled(model, "load", "Relaxed")
    for op, order in PRIMITIVES.keys() - {("fence", "Relaxed")}:
        if op == "fence":
            assert checked[model, "fence+load", order] == compiled(model, op, order) + load
        else:
            assert checked[model, op, order] == compiled(model, op, order), (op, order)


@pytest.mark.parametrize("model", MACHINES)
def test_a_missing_barrier_would_show(checked, model):
    assert checked[model, "swap", "Relaxed"] != compiled(model, "swap", "Release")
