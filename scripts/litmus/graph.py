# SPDX-License-Identifier: GPL-2.0
"""Draws the execution that makes a test go wrong."""

import tempfile
from pathlib import Path

from . import LitmusError, execution, herd, picture
from .models import LKMM, MODELS, folder
from .suite import Test

_LAYOUT = "-showone true -graph columns -squished true -showevents memf -showinitwrites false"
_FORMATS = (".svg", ".png", ".pdf")


def draw(top: Path, tests: list[Test], name: str, model: str, output: Path) -> None:
    """Draws the test called `name`, which may also be the path of its file."""
    test = _find(tests, Path(name).name.removesuffix(".litmus"))
    if output.suffix not in _FORMATS:
        raise LitmusError(f"the name of the picture must end in {', '.join(_FORMATS)}")
    model = _choose_model(test, tests, model, Path(name).parent.name)
    harm = "a data race." if test.verdicts[model].outcome == "Never" else test.shape.harm
    found = execution.parse(_herd_graph(top, test, model), folder(model) == LKMM)
    roles = [cpu.role.rstrip(".") for cpu in test.cpus]
    title = f"{test.name} under {model}: {harm}"
    output.write_bytes(picture.render(found, roles, title, output.suffix[1:]))


def _find(tests: list[Test], name: str) -> Test:
    for test in tests:
        if test.name == name:
            return test
    raise LitmusError(f"no test is called '{name}'; set TEST to the name of a file in litmus/")


def _going_wrong(test: Test) -> list[str]:
    """The models that reject the test: a bad outcome before a mere race, and today's LKMM first."""
    models = [model for model, verdict in test.verdicts.items() if not verdict.is_safe]
    return sorted(models, key=lambda m: (test.verdicts[m].outcome == "Never", m != LKMM))


def _choose_model(test: Test, tests: list[Test], asked: str, in_folder: str) -> str:
    if asked and asked not in test.verdicts:
        raise LitmusError(f"{test.name} runs under {', '.join(test.verdicts)}, not {asked}")
    for model in _going_wrong(test):
        if asked in ("", model) and (in_folder not in MODELS or in_folder == folder(model)):
            return model
    twins = [twin.name for twin in tests if twin.shape is test.shape and _going_wrong(twin)]
    raise LitmusError(f"{test.name} has no offending execution there; try {', '.join(twins)}")


def _herd_graph(top: Path, test: Test, model: str) -> str:
    options = _LAYOUT.split()
    if test.verdicts[model].outcome == "Never":
        options += [
            "-show",
            "all",
            "-showflag",
            herd.RACE_FLAG,
            "-doshow",
            ",".join(execution.RACES),
        ]
    else:
        options += ["-show", "prop", "-speedcheck", "fast"]
    options += ["-doshow", "fr,co"]
    with tempfile.TemporaryDirectory() as scratch:
        herd.invoke(model, [*options, "-o", scratch, str(top / test.path(model))])
        dot = "".join(path.read_text() for path in Path(scratch).glob("*.dot"))
    if not dot:
        raise LitmusError(f"herd7 found no offending execution of {test.name} under {model}")
    return dot
