# SPDX-License-Identifier: GPL-2.0
"""Runs the tests and prints expected against observed."""

from pathlib import Path

from . import herd
from .models import MODELS
from .suite import Test


def run(top: Path, tests: list[Test]) -> list[str]:
    """Returns the verdicts that were not as expected."""
    width = max((len(test.name) for test in tests), default=0)

    def row(name: str, model: str, expected: object, observed: object, note: str = "") -> None:
        line = f"{name:{width}}  {model:12}  {expected!s:18}  {observed!s:18}  {note}"
        print(line.rstrip(), flush=True)

    row("test", "model", "expected", "observed")
    problems = []
    for model in MODELS:
        batch = [test for test in tests if model in test.verdicts]
        if not batch:
            continue
        verdicts = herd.observe(model, [top / test.path(model) for test in batch])
        for test, observed in zip(batch, verdicts, strict=True):
            expected = test.verdicts[model]
            row(test.name, model, expected, observed, "FAIL" * (observed != expected))
            if observed != expected:
                problems.append(f"{test.path(model)} is {observed} under {model}, not {expected}")
    return problems
