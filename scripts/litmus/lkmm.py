# SPDX-License-Identifier: GPL-2.0
"""Writes a test in the C of the kernel's memory model, and reads its primitives back."""

import re

from . import header
from .models import LKMM
from .shapes import Cpu, Shape
from .steps import Address, Step, Value, Word
from .suite import Test

_FENCES = {"Relaxed": "barrier", "Wmb": "smp_wmb", "Full": "smp_mb"}
_SUFFIXES = {"Relaxed": "_relaxed", "Acquire": "_acquire", "Release": "_release", "Full": ""}


def write(test: Test) -> str:
    shape = test.shape
    notes = []
    if any(isinstance(step.old or step.new, Word) for step in shape.steps):
        notes.append("The digits of the lock word are its tail, pending and locked fields.")
    if any(step.op == "fetch_or" for step in shape.steps):
        notes.append("An addition stands for atomic_fetch_or(), which the model of 6.1 lacks.")
    # klitmus7 needs the type of every location.
    initial = "".join(f"\t{_declaration(shape, location)};\n" for location in shape.locations)
    conditions = [
        f"{'~' * (step.op == 'cas_fails')}{number}:{step.register}={_value(step.old)}"
        for number, cpu in enumerate(test.cpus)
        for step in cpu.steps
        if step.old is not None
    ] + [f"{place}={_value(value)}" for place, value in shape.final.items()]
    scenario = " /\\ ".join(conditions)
    bad = " \\/ ".join(f"{place}={_value(value)}" for place, value in shape.bad.items())
    return "\n".join(
        [
            f"C {test.name}\n",
            header.comment(test, LKMM, notes),
            f"{{\n{initial}}}\n",
            *(_process(shape, number, cpu) for number, cpu in enumerate(test.cpus)),
            f"filter ({scenario})\nexists ({bad})\n",
        ]
    )


def marked_orders(text: str) -> list[tuple[str, str]]:
    """Each site marked in a test's body, with the order of the primitive on its line."""
    marked = re.findall(r"^\t+(?:\w+ = )?(\w+)\(.*; /\* (\w+) \*/$", text, re.M)
    return [(site, _order_of(primitive)) for primitive, site in marked]


def _order_of(primitive: str) -> str:
    if re.fullmatch(r"smp_mb|(atomic_)?(xchg|cmpxchg|fetch_add)", primitive):
        return "Full"
    last = primitive.rpartition("_")[2].capitalize()
    return last if last in ("Acquire", "Release", "Wmb") else "Relaxed"


def _value(value: Value | None) -> str:
    if isinstance(value, Address):
        return value.of
    return str(value.digits if isinstance(value, Word) else value)


def _declaration(shape: Shape, location: str) -> str:
    value, kind = shape.initial.get(location, 0), shape.kind(location)
    if kind is Word:
        return f"atomic_t {location} = ATOMIC_INIT({_value(value)})"
    if kind is Address:
        return f"void *{location} = {'&' * isinstance(value, Address)}{_value(value)}"
    return f"int {location} = {value}"


def _pointer_to(shape: Shape, location: str) -> str:
    return {Word: "atomic_t *", Address: "void **", int: "int *"}[shape.kind(location)]


def _process(shape: Shape, number: int, cpu: Cpu) -> str:
    declarations, body, depth = [], [], 1
    named: list[str] = []
    reached_through: dict[str, str] = {}
    for index, step in enumerate(cpu.steps):
        pointer = reached_through.get(step.location, step.location)
        named += [step.location] if step.location and pointer == step.location else []
        named += [v.of for v in (step.old, step.new) if isinstance(v, Address)]
        if step.register:
            declarations.append(f"\t{_register_type(shape, step)}{step.register};")
        mark = f" /* {step.site} */" if step.site else ""
        assignment = f"{step.register} = " if step.register else ""
        body.append("\t" * depth + f"{assignment}{_call(shape, step, pointer)};{mark}")
        if step.branches and index + 1 < len(cpu.steps):
            mark = f" /* {step.dependency} */" if step.dependency else ""
            body.append("\t" * depth + f"if ({_condition(step)}) {{{mark}")
            depth += 1
        if step.follows:
            reached_through[step.follows] = step.register
    body += ["\t" * level + "}" for level in reversed(range(depth))]
    parameters = ", ".join(_pointer_to(shape, name) + name for name in dict.fromkeys(named))
    gap = [""] if declarations else []
    return "\n".join([f"P{number}({parameters})", "{", *declarations, *gap, *body, ""])


def _register_type(shape: Shape, step: Step) -> str:
    if isinstance(step.old, Address):
        return _pointer_to(shape, step.old.of)
    return "void *" if shape.kind(step.location) is Address else "int "


def _condition(step: Step) -> str:
    if step.follows:
        return step.register
    return f"{step.register} {'!=' if step.op == 'cas_fails' else '=='} {_value(step.old)}"


def _call(shape: Shape, step: Step, pointer: str) -> str:
    is_word = shape.kind(step.location) is Word
    old, new, suffix = _value(step.old), _value(step.new), _SUFFIXES.get(step.order)
    atomic, is_relaxed = "atomic_" * is_word, step.order == "Relaxed"
    match step.op:
        case "fence":
            return f"{_FENCES[step.order]}()"
        case "plain":
            return f"*{pointer} = {new}"
        case "store" if is_word:
            return f"atomic_set{'' if is_relaxed else suffix}({pointer}, {new})"
        case "store":
            return f"{'WRITE_ONCE(*' if is_relaxed else 'smp_store_release('}{pointer}, {new})"
        case "swap":
            return f"{atomic}xchg{suffix}({pointer}, {new})"
        case "cas" | "cas_fails":
            return f"{atomic}cmpxchg{suffix}({pointer}, {old}, {new})"
        case "fetch_or":
            return f"atomic_fetch_add{suffix}({new}, {pointer})"
        case _ if is_word:
            return f"atomic_read{'' if is_relaxed else suffix}({pointer})"
        case _:
            return f"{'READ_ONCE(*' if is_relaxed else 'smp_load_acquire('}{pointer})"
