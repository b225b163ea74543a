# SPDX-License-Identifier: GPL-2.0
"""The comment that opens every test."""

import textwrap

from .models import LKMM, OLD_LKMM
from .shapes import FOLDER
from .suite import Test


def comment(test: Test, folder: str, notes: list[str]) -> str:
    results = [f"Result: {test.verdicts[folder]}"]
    if folder == LKMM and OLD_LKMM in test.verdicts:
        results.append(f"Under the model of Linux 6.1: {test.verdicts[OLD_LKMM]}")
    changes = ", ".join(test.changes) or "none, as shipped"
    paragraphs = [
        ["SPDX-License-Identifier: GPL-2.0"],
        results,
        [test.shape.about],
        [f"P{number}: {cpu.role}" for number, cpu in enumerate(test.cpus)]
        + [f"Bad outcome: {test.shape.harm}"],
        [f"Profiles: {', '.join(test.profiles)}", f"Changes: {changes}", test.case.why],
        [*notes, f"Written by 'make litmus-update' from {FOLDER / test.shape.name}.toml."],
    ]
    blocks = (
        "".join(f" * {line}\n" for text in paragraph for line in _wrap(text))
        for paragraph in paragraphs
    )
    return "(*\n" + " *\n".join(blocks) + " *)\n"


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(text.replace("``", ""), 76, break_on_hyphens=False, break_long_words=False)
