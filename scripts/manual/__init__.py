# SPDX-License-Identifier: GPL-2.0
"""Writes the generated parts of the manual."""

import re
from collections.abc import Sequence


def table(rows: Sequence[Sequence[str]]) -> str:
    """A simple table of reStructuredText, whose first row is its heading."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = (rule, rows[0], rule, *rows[1:], rule)
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)


def with_part(page: str, name: str, text: str) -> str | None:
    """The page with `text` between `.. begin NAME` and `.. end NAME`, if it has those markers."""
    match = re.search(rf"^\.\. begin {name}\b.*?\n(.*?)^\.\. end {name}$", page, re.M | re.S)
    return f"{page[: match.start(1)]}\n{text}\n{page[match.end(1) :]}" if match else None
