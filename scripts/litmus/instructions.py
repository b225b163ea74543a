# SPDX-License-Identifier: GPL-2.0
"""The instructions of each kernel primitive, from arch/*/include/asm of Linux 7.3.

In a template, `{at}` is the address, `{got}` the value read, `{old}` the value expected, `{new}`
the operand and `{tmp}` and `{status}` are scratch. `{size}` is the suffix for the width. A failed
comparison jumps to `{differs}`, and a failed store-conditional to `{retry}`.
"""

from collections.abc import Callable
from dataclasses import dataclass

# The kernel's name for each operation and order that the lock can ask for.
PRIMITIVES = {
    ("load", "Relaxed"): "READ_ONCE",
    ("load", "Acquire"): "smp_load_acquire",
    ("wait", "Relaxed"): "smp_cond_load_relaxed",
    ("wait", "Acquire"): "smp_cond_load_acquire",
    ("store", "Relaxed"): "WRITE_ONCE",
    ("store", "Release"): "smp_store_release",
    ("fence", "Relaxed"): "barrier",
    ("fence", "Wmb"): "smp_wmb",
    ("fence", "Full"): "smp_mb",
} | {
    (op, order): name + ("" if order == "Full" else f"_{order.lower()}")
    for op, name in (("swap", "xchg"), ("cas", "try_cmpxchg"), ("fetch_or", "atomic_fetch_or"))
    for order in ("Relaxed", "Acquire", "Release", "Full")
}

# Stands, in a wait, for the test that ends the loop.
LOOP_TEST = "branch"


@dataclass(frozen=True)
class Machine:
    title: str
    herd_name: str
    sequence: Callable[[str, str], list[str]]
    # By width in bytes: the suffix of a load or store, that of an update, and a register's prefix.
    widths: dict[int, tuple[str, str, str]]
    # Jumps to `{differs}` if `{got}` is not `{old}`, if it is, and if it is null.
    jump_unless_equal: list[str]
    jump_if_equal: list[str]
    jump_if_null: list[str]
    set_to_one: str


def _arm_common(op: str, order: str) -> list[str]:
    if op == "fence":
        return {"Relaxed": [], "Wmb": ["DMB ISHST"], "Full": ["DMB ISH"]}[order]
    if op == "store":
        return [("STLR" if order == "Release" else "STR") + "{size} {new},[{at}]"]
    load = ("LDAR" if order == "Acquire" else "LDR") + "{size} {got},[{at}]"
    return [load, LOOP_TEST] if op == "wait" else [load]


def _arm_lse(op: str, order: str) -> list[str]:
    suffix = {"Acquire": "A", "Release": "L", "Full": "AL"}.get(order, "") + "{size}"
    return {
        "swap": [f"SWP{suffix} {{new}},{{got}},[{{at}}]"],
        "cas": ["MOV {got},{old}", f"CAS{suffix} {{got}},{{new}},[{{at}}]"],
        "fetch_or": [f"LDSET{suffix} {{new}},{{got}},[{{at}}]"],
    }.get(op) or _arm_common(op, order)


def _arm_llsc(op: str, order: str) -> list[str]:
    between = {
        "swap": [],
        "cas": ["EOR {tmp},{got},{old}", "CBNZ {tmp},{differs}"],
        "fetch_or": ["ORR {tmp},{got},{new}"],
    }
    if op not in between:
        return _arm_common(op, order)
    stored = "{tmp}" if op == "fetch_or" else "{new}"
    store = "STLXR" if order in ("Release", "Full") else "STXR"
    return [
        ("LDAXR" if order == "Acquire" else "LDXR") + "{size} {got},[{at}]",
        *between[op],
        f"{store}{{size}} {{status}},{stored},[{{at}}]",
        "CBNZ {status},{retry}",
        *["DMB ISH"] * (order == "Full"),
    ]


def _ppc(op: str, order: str) -> list[str]:
    load, reserve = "lwz {got},0({at})", "lwarx {got},r0,{at}"
    commit = ["stwcx. {new},r0,{at}", "bne {retry}"]
    core = {
        "fence": [],
        "load": [load],
        "wait": [load, LOOP_TEST],
        "store": ["stw {new},0({at})"],
        "swap": [reserve, *commit],
        "cas": [reserve, "cmpw {got},{old}", "bne {differs}", *commit],
        "fetch_or": [reserve, "or {tmp},{new},{got}", "stwcx. {tmp},r0,{at}", "bne {retry}"],
    }[op]
    return {
        "Relaxed": core,
        "Wmb": ["lwsync"],
        "Acquire": [*core, "lwsync" if op in ("load", "wait") else "isync"],
        "Release": ["lwsync", *core],
        "Full": ["sync", *core, "sync"] if core else ["sync"],
    }[order]


def _riscv(op: str, order: str) -> list[str]:
    is_full = order == "Full"
    load, both = "l{size} {got},0({at})", ".aq.rl" * is_full
    core = {
        "fence": ["fence rw,rw"] * is_full,
        "load": [load],
        "wait": [load, LOOP_TEST],
        "store": ["s{size} {new},0({at})"],
        "swap": [f"amoswap{{size}}{both} {{got}},{{new}},0({{at}})"],
        "fetch_or": [f"amoor{{size}}{both} {{got}},{{new}},0({{at}})"],
        "cas": [
            "lr{size} {got},0({at})",
            "bne {got},{old},{differs}",
            f"sc{{size}}{'.rl' * is_full} {{status}},{{new}},0({{at}})",
            "bne {status},x0,{retry}",
            *["fence rw,rw"] * is_full,
        ],
    }[op]
    return {
        "Wmb": ["fence w,w"],
        "Acquire": [*core, "fence r,r" if op == "wait" else "fence r,rw"],
        "Release": ["fence rw,w", *core],
    }.get(order, core)


def _arm(title: str, sequence: Callable[[str, str], list[str]]) -> Machine:
    widths = {2: ("H", "H", "W"), 4: ("", "", "W"), 8: ("", "", "X")}
    unless, when = (["CMP {got},{old}", f"B.{code} {{differs}}"] for code in ("NE", "EQ"))
    null = ["CBZ {got},{differs}"]
    return Machine(title, "AArch64", sequence, widths, unless, when, null, "MOV {got},#1")


MACHINES = {
    "aarch64-lse": _arm("AArch64, LSE", _arm_lse),
    "aarch64-llsc": _arm("AArch64, LL/SC", _arm_llsc),
    "ppc": Machine(
        "PPC",
        "PPC",
        _ppc,
        {4: ("", "", "r"), 8: ("", "", "r")},
        ["cmpw {got},{old}", "bne {differs}"],
        ["cmpw {got},{old}", "beq {differs}"],
        ["cmpwi {got},0", "beq {differs}"],
        "li {got},1",
    ),
    "riscv": Machine(
        "RISC-V",
        "RISCV",
        _riscv,
        {4: ("w", ".w", "x"), 8: ("d", ".d", "x")},
        ["bne {got},{old},{differs}"],
        ["beq {got},{old},{differs}"],
        ["beq {got},x0,{differs}"],
        "li {got},1",
    ),
}


def mnemonics(model: str, op: str, order: str) -> list[str]:
    """The accesses and barriers of a primitive at 32 bits, as a disassembler spells them."""
    machine = MACHINES[model]
    size = machine.widths[4][op in ("swap", "cas", "fetch_or")]
    names = []
    for line in machine.sequence(op, order):
        name = line.split()[0].format(size=size).lower().replace(".aq.rl", ".aqrl")
        if name in ("dmb", "fence"):
            names.append(line.lower())
        elif name not in ("mov", "eor", "orr", "or", "cmpw", "cbnz", "bne"):
            names.append(name)
    return names
