# SPDX-License-Identifier: GPL-2.0
"""Writes the tables of the manual's page on memory ordering."""

import re
from pathlib import Path

from . import LitmusError
from .evidence import for_change
from .instructions import MACHINES, PRIMITIVES, mnemonics
from .models import LKMM, MODELS
from .steps import DEPENDENCIES
from .suite import Test
from .table import PROFILES, Table

PAGE = Path("Documentation/memory-ordering.rst")


def refreshed(page: str, tests: list[Test], table: Table) -> str:
    """The page with each table between `.. begin NAME` and `.. end NAME` written afresh."""
    tables = {
        "paper": _verdicts(tests, "paper-"),
        "mixed": _verdicts(tests, "mixed-"),
        "sites": _sites(tests, table),
        "dependencies": _dependencies(tests),
        "instructions": _instructions(),
    }
    for name, rows in tables.items():
        match = re.search(rf"^\.\. begin {name}\b.*?\n(.*?)^\.\. end {name}$", page, re.M | re.S)
        if not match:
            raise LitmusError(f"{PAGE} lacks the markers '.. begin {name}' and '.. end {name}'")
        page = f"{page[: match.start(1)]}\n{_list_table(rows)}\n{page[match.end(1) :]}"
    return page


def _list_table(rows: list[list[str]]) -> str:
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for row in rows:
        for index, cell in enumerate(row):
            text = cell.replace("\n", "\n       ")
            lines.append(f"   {' ' if index else '*'} - {text}".rstrip())
    return "\n".join(lines) + "\n"


def _verdicts(tests: list[Test], prefix: str) -> list[list[str]]:
    chosen = [test for test in tests if test.name.startswith(prefix) and test.case.name]
    models = [model for model in MODELS if any(model in test.verdicts for test in chosen)]
    return [["Test", *models]] + [
        [f"``{test.name}``", *(str(test.verdicts.get(model, "")) for model in models)]
        for test in chosen
    ]


def _finding(tests: list[Test], profile: str, change: str) -> str:
    evidence = for_change(tests, profile, change)
    if evidence.pairs:
        names = [f"``{twin.shape.name}``" for twin, models in evidence.pairs if LKMM in models] or [
            f"``{twin.shape.name}`` ({', '.join(models)} only)" for twin, models in evidence.pairs
        ]
        return f"breaks {', '.join(names)}."
    if evidence.harmless:
        twin = evidence.harmless[0]
        return f"not observable under any model (``{twin.shape.name}``). {twin.case.why}"
    return "not justified."


def _by_profile(findings: list[tuple[str, str]]) -> str:
    """One line for each finding, naming its profiles unless it holds in all."""
    profiles: dict[str, list[str]] = {}
    for profile, finding in findings:
        profiles.setdefault(finding, []).append(profile)
    return "\n".join(
        "| " + (f"*{', '.join(names)}:* " if len(names) < len(PROFILES) else "") + finding
        for finding, names in profiles.items()
    )


def _sites(tests: list[Test], table: Table) -> list[list[str]]:
    rows = [["Site", "Access", *PROFILES, "One step weaker"]]
    for site, access in table.access.items():
        orders, findings = [], []
        for profile, column in table.columns.items():
            order = column.orders[site]
            orders.append(f"{order}, {column.tail_swap}" if site == "TailSwap" else order)
            findings += [
                (profile, f"{weaker}: {_finding(tests, profile, f'{site}-{weaker}')}")
                for weaker in table.steps_down(site, order)
            ] or [(profile, "Already relaxed: nothing can be weakened.")]
        rows.append([f"``{site}``", access, *orders, _by_profile(findings)])
    return rows


def _dependencies(tests: list[Test]) -> list[list[str]]:
    return [["Dependency", "What it is", "Without it"]] + [
        [
            f"``{name}``",
            meaning,
            _by_profile([(p, f"Its loss {_finding(tests, p, f'no-{name}')}") for p in PROFILES]),
        ]
        for name, meaning in DEPENDENCIES.items()
    ]


def _instructions() -> list[list[str]]:
    rows = [["Primitive", *(machine.title for machine in MACHINES.values())]]
    for (op, order), name in PRIMITIVES.items():
        cells = ("; ".join(mnemonics(model, op, order)) for model in MACHINES)
        rows.append([f"``{name}``", *(f"``{cell}``" if cell else "none" for cell in cells)])
    return rows
