# SPDX-License-Identifier: GPL-2.0
"""Reads the shapes: scenarios of the lock, and the variations of each to be tested."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomllib

from . import LitmusError
from .models import HARDWARE, LKMM, MODELS, Verdict
from .steps import Address, Step, Value, Word, parse_step, parse_value
from .table import PROFILES, TAIL_SWAPS, Table

FOLDER = Path("litmus/shapes")


@dataclass(frozen=True)
class Cpu:
    role: str
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Case:
    """Changes to make to a profile, if any, and the verdicts that follow."""

    name: str
    profiles: tuple[str, ...]
    orders: dict[str, str]
    tail_swap: str
    cut: str
    verdicts: dict[str, Verdict]
    why: str


@dataclass(frozen=True)
class Shape:
    name: str
    about: str
    # The profile whose tests need not name it.
    profile: str
    initial: dict[str, Value]
    # What memory must hold at the end, for an execution to be part of the scenario.
    final: dict[str, Value]
    cpus: tuple[Cpu, ...]
    harm: str
    # Alternatives, each a location or `CPU:register` with its value.
    bad: dict[str, Value]
    mixed: bool
    cases: tuple[Case, ...]

    @property
    def steps(self) -> list[Step]:
        return [step for cpu in self.cpus for step in cpu.steps]

    @property
    def locations(self) -> list[str]:
        """Those that are accessed, then those that are only pointed to."""
        values = [*self.initial.values(), *(v for s in self.steps for v in (s.old, s.new))]
        accessed = [step.location for step in self.steps if step.location]
        return list(dict.fromkeys(accessed + [v.of for v in values if isinstance(v, Address)]))

    def kind(self, location: str) -> type:
        """What the location holds: Word, Address or int."""
        values: list[Value | None] = [self.initial.get(location)]
        values += [v for s in self.steps if s.location == location for v in (s.old, s.new)]
        return next((type(v) for v in values if isinstance(v, Word | Address)), int)


def read_all(top: Path, table: Table) -> list[Shape]:
    shapes = []
    for path in sorted((top / FOLDER).glob("*.toml")):
        try:
            shapes.append(parse(path.stem, path.read_text(), table))
        except (LitmusError, UnicodeDecodeError) as error:
            raise LitmusError(f"{FOLDER / path.name}: {error}") from None
    return shapes


def parse(name: str, text: str, table: Table) -> Shape:
    try:
        fields = tomllib.loads(text)
        _only(fields, "about initial final cpu harm bad mixed models profiles case", "key")
        shape = Shape(
            name,
            fields["about"].strip(),
            fields.get("profiles", PROFILES)[0],
            _values(fields.get("initial", {})),
            _values(fields.get("final", {})),
            tuple(_cpu(cpu, table) for cpu in fields["cpu"]),
            fields["harm"],
            _values(fields["bad"]),
            fields.get("mixed", False),
            tuple(_case(case, fields, table) for case in fields["case"]),
        )
    except KeyError as error:
        raise LitmusError(f"the key {error} is missing") from None
    except (tomllib.TOMLDecodeError, TypeError, AttributeError, IndexError) as error:
        raise LitmusError(f"malformed: {error}") from None
    _check_names(shape)
    return shape


def _only(names: Any, known: str, what: str) -> None:
    for name in names:
        if name not in known.split():
            raise LitmusError(f"unknown {what} '{name}'; known: {known}")


def _values(fields: dict[str, str]) -> dict[str, Value]:
    return {place: parse_value(value) for place, value in fields.items()}


def _cpu(fields: dict[str, Any], table: Table) -> Cpu:
    lines = fields["steps"].strip().splitlines()
    return Cpu(fields["role"], tuple(parse_step(line, table) for line in lines))


def _case(fields: dict[str, Any], shape: dict[str, Any], table: Table) -> Case:
    _only(fields, "name profiles models order tail_swap cut expect under why", "key")
    settings = {"profiles": PROFILES, "models": [LKMM]} | shape | fields
    models = MODELS if settings["models"] == "all" else settings["models"]
    verdicts = dict.fromkeys(models, fields["expect"]) | fields.get("under", {})
    _only(verdicts, " ".join(MODELS), "model")
    _only(settings["profiles"], " ".join(PROFILES), "profile")
    _only(fields.get("tail_swap", "").split(), " ".join(TAIL_SWAPS), "tail_swap")
    for site, order in fields.get("order", {}).items():
        table.require(site, order)
    parsed = {model: Verdict.parse(verdicts[model]) for model in MODELS if model in verdicts}
    return Case(
        fields.get("name", ""),
        tuple(settings["profiles"]),
        fields.get("order", {}),
        fields.get("tail_swap", ""),
        fields.get("cut", ""),
        # The hardware models know no data races.
        {m: Verdict(v.outcome) if m in HARDWARE else v for m, v in parsed.items()},
        fields.get("why", ""),
    )


def _check_names(shape: Shape) -> None:
    """A misspelt name would make a bad outcome unreachable, or a change do nothing."""
    places = {step.location for step in shape.steps} | {
        f"{number}:{step.register}" for number, cpu in enumerate(shape.cpus) for step in cpu.steps
    }
    named = [*shape.bad, *shape.initial, *shape.final]
    _only(named, " ".join(sorted(places)), "location or register")
    marks = " ".join(sorted({mark for s in shape.steps for mark in (s.site, s.dependency)}))
    for case in shape.cases:
        _only([*case.orders, *case.cut.split()], marks, "site or dependency")
        if not re.fullmatch(r"[\w-]*", case.name):
            raise LitmusError(f"'{case.name}' cannot be part of a file name")
