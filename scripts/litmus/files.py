# SPDX-License-Identifier: GPL-2.0
"""Keeps the committed tests and the manual's tables true to the ordering table."""

from itertools import zip_longest
from pathlib import Path

from . import LitmusError, assembly, lkmm, reference
from .models import LKMM, folder
from .suite import Test
from .table import Table


def _wanted(top: Path, tests: list[Test], table: Table) -> dict[Path, str]:
    texts = {reference.PAGE: reference.refreshed((top / reference.PAGE).read_text(), tests, table)}
    for test in tests:
        for model in set(map(folder, test.verdicts)):
            if model not in test.verdicts:
                raise LitmusError(f"{test.name} has no verdict under today's LKMM")
            texts[test.path(model)] = (
                lkmm.write(test) if model == LKMM else assembly.write(test, model)
            )
    return texts


def _committed(top: Path) -> set[Path]:
    return {path.relative_to(top) for path in (top / "litmus").rglob("*.litmus")}


def update(top: Path, tests: list[Test], table: Table) -> None:
    wanted = _wanted(top, tests, table)
    for path in _committed(top) - set(wanted):
        # A file that somebody wrote by hand is theirs to remove.
        if "make litmus-update" in (top / path).read_text(errors="replace"):
            (top / path).unlink()
    for path, text in wanted.items():
        (top / path).parent.mkdir(exist_ok=True)
        (top / path).write_text(text)


def disagreements(top: Path, tests: list[Test], table: Table) -> list[str]:
    wanted = _wanted(top, tests, table)
    problems = [f"{path} comes from no shape" for path in sorted(_committed(top) - set(wanted))]
    found = {
        path: (top / path).read_text(errors="replace") for path in wanted if (top / path).exists()
    }
    for test in tests:
        problems += _wrong_primitives(test, found.get(test.path(LKMM), ""), table)
    for path, text in sorted(wanted.items()):
        if path not in found:
            problems.append(f"{path} is missing")
        elif found[path] != text:
            lines = enumerate(zip_longest(found[path].split("\n"), text.split("\n")), 1)
            number, (actual, right) = next(line for line in lines if line[1][0] != line[1][1])
            problems.append(f"{path}:{number} reads {actual!r} and should read {right!r}")
    return problems


def _wrong_primitives(test: Test, text: str, table: Table) -> list[str]:
    """Reads the body itself, so that a fault in the writer cannot vouch for its own output."""
    problems = []
    for profile in test.profiles:
        orders = table.columns[profile].orders | test.case.orders
        problems += [
            f"{test.path(LKMM)}: the primitive at {site} is {order}, "
            f"and should be {orders.get(site, 'no site')} in {profile}"
            for site, order in lkmm.marked_orders(text)
            if orders.get(site) != order
        ]
    return problems
