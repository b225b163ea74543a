# SPDX-License-Identifier: GPL-2.0
"""Applies the ordering table to the shapes, which gives the tests."""

from dataclasses import dataclass, field
from pathlib import Path

from . import LitmusError, shapes
from .models import Verdict, folder
from .shapes import Case, Cpu, Shape
from .table import Column, Table


@dataclass
class Test:
    """One case of a shape, for the profiles in which it comes out the same."""

    shape: Shape
    case: Case
    cpus: tuple[Cpu, ...]
    profiles: list[str] = field(default_factory=list)

    @property
    def changes(self) -> list[str]:
        """How the test departs from its profiles."""
        orders = [f"{site}-{order}" for site, order in self.case.orders.items()]
        cut = [f"no-{self.case.cut}"] if self.case.cut else []
        return orders + self.case.tail_swap.split() + cut

    @property
    def name(self) -> str:
        if self.case.name and self.profiles[0] == self.case.profiles[0]:
            return f"{self.shape.name}+{self.case.name}"
        profile = [] if self.profiles[0] == self.shape.profile else self.profiles[:1]
        return "+".join([self.shape.name, *profile, *self.changes])

    @property
    def verdicts(self) -> dict[str, Verdict]:
        return self.case.verdicts

    def path(self, model: str) -> Path:
        return Path("litmus") / folder(model) / f"{self.name}.litmus"


def build(top: Path, table: Table) -> list[Test]:
    tests = [
        test
        for shape in shapes.read_all(top, table)
        for case in shape.cases
        for test in _instances(shape, case, table)
    ]
    names = [test.name for test in tests]
    for name in names:
        if names.count(name) > 1:
            raise LitmusError(f"two cases in {shapes.FOLDER} are both called {name}")
    return tests


def _instances(shape: Shape, case: Case, table: Table) -> list[Test]:
    tests: dict[tuple[Cpu, ...], Test] = {}
    for profile in case.profiles:
        shipped = table.columns[profile]
        weakens = (table.is_weaker(s, order, shipped.orders[s]) for s, order in case.orders.items())
        # A case without a name is a weakening, and is left out where it would be none.
        if not case.name and not all(weakens):
            continue
        column = Column(shipped.orders | case.orders, case.tail_swap or shipped.tail_swap)
        cpus = tuple(
            Cpu(cpu.role, tuple(step.under(column, case.cut) for step in cpu.steps))
            for cpu in shape.cpus
        )
        tests.setdefault(cpus, Test(shape, case, cpus)).profiles.append(profile)
    return list(tests.values())
