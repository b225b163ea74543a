# SPDX-License-Identifier: GPL-2.0
"""Runs herd7, and refuses anything but a clean verdict."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from . import LitmusError
from .models import HARDWARE, Verdict, lkmm_folder

TIMEOUT_S = 300
RACE_FLAG = "data-race"
# The Arm model says this of every test that orders anything between CPUs.
_HARMLESS_FLAGS = {"Assuming-common-inner-shareable-domain"}


@dataclass(frozen=True)
class _Counts:
    bad: int
    good: int
    race: bool


def invoke(model: str, arguments: list[str], timeout_s: float = TIMEOUT_S) -> str:
    command = ["herd7"]
    if model not in HARDWARE:
        folder = lkmm_folder(model)
        command += ["-I", str(folder), "-conf", str(folder / "linux-kernel.cfg")]
    try:
        done = subprocess.run(
            command + arguments, capture_output=True, text=True, timeout=timeout_s, check=False
        )
    except subprocess.TimeoutExpired:
        raise LitmusError(f"herd7 timed out after {timeout_s} s under {model}") from None
    # herd7 exits with 0 after most errors.
    if done.returncode or done.stderr:
        raise LitmusError(f"herd7 failed under {model}: {done.stderr.strip() or done.returncode}")
    return done.stdout


def observe(model: str, paths: list[Path], timeout_s: float = TIMEOUT_S) -> list[Verdict]:
    """The verdict on each file. It is Vacuous if no execution gets through the test's filter."""
    if model.startswith("aarch64"):
        counts = _search_both_ways(model, paths, timeout_s)
    else:
        counts = _count(model, paths, [], timeout_s)
    outcomes = {(0, 0): "Vacuous", (0, 1): "Never", (1, 1): "Sometimes", (1, 0): "Always"}
    return [Verdict(outcomes[c.bad > 0, c.good > 0], c.race) for c in counts]


def _search_both_ways(model: str, paths: list[Path], timeout_s: float) -> list[_Counts]:
    """Seeks one bad execution and one good one. Listing them all is slow under the Arm model."""
    with tempfile.TemporaryDirectory() as scratch:
        negated = [Path(scratch) / path.name for path in paths]
        for path, copy in zip(paths, negated, strict=True):
            copy.write_text(re.sub(r"(?m)^exists (.*)", r"exists (~\1)", path.read_text()))
        bad, good = (
            _count(model, files, ["-speedcheck", "fast"], timeout_s) for files in (paths, negated)
        )
    return [_Counts(one.bad, other.bad, False) for one, other in zip(bad, good, strict=True)]


def _count(model: str, paths: list[Path], options: list[str], timeout_s: float) -> list[_Counts]:
    output = invoke(model, options + [str(path) for path in paths], timeout_s)
    reports = {text.split()[0]: text for text in re.split(r"(?m)^Test ", output)[1:]}
    counts = []
    for path in paths:
        report = reports.get(path.stem, "")
        observation = re.search(r"^Observation \S+ \w+ (\d+) (\d+)$", report, re.M)
        if not observation:
            raise LitmusError(f"herd7 gave no verdict on {path} under {model}")
        flags = set(re.findall(r"^Flag (.*)", report, re.M)) - _HARMLESS_FLAGS
        if others := flags - {RACE_FLAG}:
            raise LitmusError(f"herd7 flagged {path} under {model}: {', '.join(sorted(others))}")
        counts.append(_Counts(int(observation[1]), int(observation[2]), RACE_FLAG in flags))
    return counts
