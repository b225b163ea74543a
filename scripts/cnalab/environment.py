# SPDX-License-Identifier: GPL-2.0
"""What scripts/lab hands over: its folders, and the toolchain's versions."""

import os
import sys
from pathlib import Path


class LabError(Exception):
    """A failure whose message is all that the user needs."""


def _setting(name: str) -> str:
    if name not in os.environ:
        sys.exit("error: run this through scripts/lab, or through make")
    return os.environ[name]


TOP = Path(_setting("CNA_TOP"))
CACHE = Path(_setting("CNA_CACHE"))
ROOT = Path(_setting("CNA_ROOT"))
SOURCES = Path(_setting("CNA_SOURCES"))
WORK = Path(_setting("CNA_WORK"))
# Which toolchain this is: "full" or "trixie".
TOOLS = _setting("CNA_TOOLS")
LLVM = _setting("CNA_LLVM")
JOBS = len(os.sched_getaffinity(0))


def say(message: str) -> None:
    print(f"lab: {message}", file=sys.stderr, flush=True)


def versions() -> dict[str, str]:
    """The version of each Debian package in use."""
    lists = (folder / "versions" for folder in (ROOT, SOURCES))
    lines = "".join(path.read_text() for path in lists if path.exists())
    return dict(line.split("\t") for line in lines.splitlines())
