# SPDX-License-Identifier: GPL-2.0
"""Writes the manual's reference page on barriers."""

import textwrap
from pathlib import Path

import manual

from . import LitmusError
from .evidence import for_change
from .instructions import MACHINES, PRIMITIVES, mnemonics
from .models import LKMM, MODELS
from .steps import DEPENDENCIES
from .suite import Test
from .table import PROFILES, Table

PAGE = Path("Documentation/barrier-reference.rst")


def refreshed(page: str, tests: list[Test], table: Table) -> str:
    """The page with each of its generated parts written afresh."""
    parts = {
        "orders": manual.table(_orders(table)),
        "sites": _sites(tests, table),
        "dependencies": _dependencies(tests),
        "paper": manual.table(_verdicts(tests, "paper-")),
        "mixed": manual.table(_verdicts(tests, "mixed-")),
        "instructions": _instructions(),
    }
    for name, text in parts.items():
        if (filled := manual.with_part(page, name, text)) is None:
            raise LitmusError(f"{PAGE} lacks the markers '.. begin {name}' and '.. end {name}'")
        page = filled
    return page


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
        return f"is not observable under any model (``{twin.shape.name}``). {twin.case.why}"
    return "is not justified."


def _entry(term: str, findings: list[tuple[str, str]], about: str = "") -> str:
    """A term and its findings, each with its profiles unless it holds in all."""
    profiles: dict[str, list[str]] = {}
    for profile, finding in findings:
        profiles.setdefault(finding, []).append(profile)
    items = [
        f"In {', '.join(names)}: {finding}" if len(names) < len(PROFILES) else finding
        for finding, names in profiles.items()
    ]
    lines = [f"``{term}``", *([*_wrap(about, "  "), ""] if about else [])]
    return "\n".join([*lines, *(line for item in items for line in _wrap(item, "  - ")), ""])


def _wrap(text: str, start: str) -> list[str]:
    indent = " " * len(start)
    return textwrap.wrap(
        text, 100, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
    )


def _orders(table: Table) -> list[list[str]]:
    columns = table.columns.values()
    rows = [["Site", "Access", *table.columns]]
    for site, access in table.access.items():
        rows.append([f"``{site}``", access, *(column.orders[site] for column in columns)])
        if site == "TailSwap":
            rows.append(["carried out as", "", *(column.tail_swap for column in columns)])
    return rows


def _sites(tests: list[Test], table: Table) -> str:
    entries = []
    for site in table.access:
        findings = [
            (profile, f"{weaker} {_finding(tests, profile, f'{site}-{weaker}')}")
            for profile, column in table.columns.items()
            for weaker in table.steps_down(site, column.orders[site])
        ]
        if findings:
            entries.append(_entry(site, findings))
    return "\n".join(entries)


def _dependencies(tests: list[Test]) -> str:
    return "\n".join(
        _entry(name, [(p, f"Its loss {_finding(tests, p, f'no-{name}')}") for p in PROFILES], about)
        for name, about in DEPENDENCIES.items()
    )


def _instructions() -> str:
    sections = []
    for model, machine in MACHINES.items():
        rows = [["Primitive", machine.title]]
        for (op, order), name in PRIMITIVES.items():
            cell = "; ".join(mnemonics(model, op, order))
            rows.append([f"``{name}``", f"``{cell}``" if cell else "none"])
        sections.append(manual.table(rows))
    return "\n".join(sections)
