# SPDX-License-Identifier: GPL-2.0
"""Writes a test in the instructions that the kernel emits for a machine."""

from itertools import zip_longest

from . import LitmusError, header
from .instructions import LOOP_TEST, MACHINES, Machine
from .shapes import Shape
from .steps import Address, Step, Value, Word
from .suite import Test

_OPS = {"plain": "store", "see": "load", "cas_fails": "cas"}
_FIRST_REGISTER = 5


def write(test: Test, model: str) -> str:
    shape, machine = test.shape, MACHINES[model]
    if shape.mixed and machine.herd_name != "AArch64":
        raise LitmusError(f"{shape.name}: only the AArch64 model has mixed sizes")
    threads = [_Thread(shape, machine, number) for number in range(len(test.cpus))]
    for thread, cpu in zip(threads, test.cpus, strict=True):
        thread.compile(cpu.steps)

    registers = {name: value for thread in threads for name, value in thread.results.items()}

    def holding(values: dict[str, Value]) -> list[str]:
        return [f"{registers.get(at, at)}={_value(shape, value)}" for at, value in values.items()]

    on_path = [condition for thread in threads for condition in thread.scenario]
    scenario, bad = " /\\ ".join(on_path + holding(shape.final)), " \\/ ".join(holding(shape.bad))
    notes = ["A CPU that leaves the scenario, or must retry, jumps out, and the filter drops it."]
    if shape.mixed:
        notes.append("The low half stands for the locked byte: herd7 is too slow on single bytes.")
        notes.append("With '-speedcheck fast' it stops at the first bad execution.")
    elif any(isinstance(step.old or step.new, Word) for step in shape.steps):
        notes.append("The lock word is accessed whole. Its digits are tail, pending and locked.")
    state = [*_memory(shape, machine), *(" ".join(thread.initial) for thread in threads)]
    return "\n".join(
        [
            f"{machine.herd_name} {test.name}\n" + "Variant=mixed\n" * shape.mixed,
            header.comment(test, model, notes),
            "\n".join(["{", *state, "}\n"]),
            _columns([thread.code for thread in threads]),
            f"filter ({scenario})\nexists ({bad})\n",
        ]
    )


def _value(shape: Shape, value: Value) -> str:
    if isinstance(value, Word):
        return hex(value.bits) if shape.mixed else str(value.digits)
    return value.of if isinstance(value, Address) else str(value)


def _width(shape: Shape, location: str) -> int:
    # herd7 splits each access of a mixed-size test, so data is kept as narrow as can be.
    return {Address: 8, Word: 4, int: 2 if shape.mixed else 4}[shape.kind(location)]


def _memory(shape: Shape, machine: Machine) -> list[str]:
    lines = []
    for location in shape.locations:
        bits = 32 if machine.herd_name == "PPC" else 8 * _width(shape, location)
        lines.append(f"uint{bits}_t {location}={_value(shape, shape.initial.get(location, 0))};")
    return lines


def _columns(threads: list[list[str]]) -> str:
    widths = [max(map(len, code)) for code in threads]
    return "".join(
        " " + " | ".join(map(str.ljust, row, widths)) + " ;\n"
        for row in zip_longest(*threads, fillvalue="")
    )


class _Thread:
    """One CPU's code. Addresses and constants start out in registers."""

    def __init__(self, shape: Shape, machine: Machine, number: int) -> None:
        self.shape, self.machine, self.number = shape, machine, number
        self.code = [f"P{number}"]
        self.initial: list[str] = []
        self.scenario: list[str] = []
        self.results: dict[str, str] = {}
        self._registers: dict[str, int] = {}
        self._reached_through: dict[str, int] = {}
        self._out = f"Out{number}"

    def compile(self, steps: tuple[Step, ...]) -> None:
        for step in steps:
            self._step(step)
        if any(self._out in line for line in self.code):
            done = self._register("$done")
            self.code += [self.machine.set_to_one.format(got=self._name(done, 4)), f"{self._out}:"]
            self.scenario.append(f"{self._outside(done)}=1")

    def _register(self, key: str) -> int:
        return self._registers.setdefault(key, _FIRST_REGISTER + len(self._registers))

    def _name(self, register: int, width: int) -> str:
        return f"{self.machine.widths[width][2]}{register}"

    def _outside(self, register: int) -> str:
        """The register as the initial state and the conditions name it."""
        return f"{self.number}:{self._name(register, 8)}"

    def _constant(self, text: str) -> int:
        if text not in self._registers:
            self.initial.append(f"{self._outside(self._register(text))}={text};")
        return self._registers[text]

    def _operands(self, step: Step) -> tuple[int, int, Value | None, Value | None]:
        """The address register, width, old value and new value of the step's access."""
        address = self._reached_through.get(step.location) or self._constant(step.location)
        if self.shape.mixed and isinstance(step.new, Word):
            if step.site == "Unlock":
                return address, 2, None, step.new.bits & 0xFFFF
            if step.op == "swap" and isinstance(step.old, Word):
                half = self._register("$half")
                self.code.append(f"ADD X{half},X{address},#2")
                return half, 2, step.old.bits >> 16, step.new.bits >> 16
        return address, _width(self.shape, step.location), step.old, step.new

    def _step(self, step: Step) -> None:
        op = _OPS.get(step.op, step.op)
        lines = self.machine.sequence(op, step.order)
        fields: dict[str, str] = {}
        if op != "fence":
            lines, fields = self._access(step, op, lines)
        code = [line.format(**fields) for line in lines] or [""]
        if step.site:
            code[0] = f"{code[0]} (* {step.site} *)".strip()
        self.code += code

    def _access(self, step: Step, op: str, lines: list[str]) -> tuple[list[str], dict[str, str]]:
        address, width, old, new = self._operands(step)
        fields = {
            "at": self._name(address, 8),
            "size": self.machine.widths[width][op in ("swap", "cas", "fetch_or")],
            "differs": self._out,
            "retry": self._out,
        }
        for name, value in (("old", old), ("new", new)):
            if value is not None and not (name == "old" and step.follows):
                fields[name] = self._name(self._constant(_value(self.shape, value)), width)
        for name, scratch_width in (("tmp", width), ("status", 4)):
            if any(f"{{{name}}}" in line for line in lines):
                fields[name] = self._name(self._register(f"${name}"), scratch_width)
        if not step.register:
            return lines, fields

        got = self._register(f"${step.register}")
        fields["got"] = self._name(got, width)
        self.results[f"{self.number}:{step.register}"] = self._outside(got)
        if step.follows:
            self._reached_through[step.follows] = got
        if old is not None:
            negation = "~" * (step.op == "cas_fails")
            self.scenario.append(f"{negation}{self._outside(got)}={_value(self.shape, old)}")

        test = self.machine.jump_unless_equal if step.branches else []
        if step.follows:
            test = self.machine.jump_if_null
        elif step.op == "cas_fails":
            failed = f"Failed{self.number}{got}"
            lines = [line.replace("{differs}", failed) for line in lines] + [f"{failed}:"]
            test = self.machine.jump_if_equal
        at = lines.index(LOOP_TEST) if LOOP_TEST in lines else len(lines)
        return lines[:at] + test + lines[at + 1 :], fields
