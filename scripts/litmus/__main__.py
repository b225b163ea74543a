# SPDX-License-Identifier: GPL-2.0
"""The command line. The make targets in scripts/make/litmus.mk call it."""

import argparse
import subprocess
import sys
from pathlib import Path

from . import LitmusError, check, evidence, files, klitmus, suite, table
from .models import LKMM, lab_path

_COMMANDS = {
    "check": ("audit the tests and run herd7 on them", ["test"]),
    "update": ("write the tests and the manual's tables afresh", []),
    "graph": ("draw a test's offending execution", ["test", "model", "output"]),
    "klitmus-sources": ("write the modules' sources, and print their folder", ["test"]),
    "klitmus-qemu": ("build the modules, run them in QEMU and judge them", ["test", "arch"]),
    "klitmus-judge": ("judge the output of run.sh", ["test", "log"]),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="litmus")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (summary, options) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        for option in options:
            command.add_argument(f"--{option}", default="")
    return parser


def _matching(tests: list[suite.Test], part: str) -> list[suite.Test]:
    chosen = [test for test in tests if part in test.name]
    if not chosen:
        raise LitmusError(f"no test's name contains '{part}'")
    return chosen


def _check(top: Path, tests: list[suite.Test], orderings: table.Table, part: str) -> list[str]:
    gaps = evidence.gaps(tests, orderings)
    if stale := files.disagreements(top, tests, orderings):
        return [*stale, *gaps, "the files disagree with the table or shapes: make litmus-update"]
    chosen = _matching(tests, part)
    problems = check.run(top, chosen) + gaps
    if not problems:
        runs = sum(len(test.verdicts) for test in chosen)
        print(f"\n{runs} verdicts as expected; all {len(orderings.access)} sites accounted for")
    return problems


def _graph(top: Path, tests: list[suite.Test], arguments: argparse.Namespace) -> None:
    # Only this command pays for loading matplotlib.
    from . import graph

    default = lab_path("CNA_WORK") / f"{Path(arguments.test).name}.svg"
    output = Path(arguments.output or default)
    graph.draw(top, tests, arguments.test, arguments.model, output)
    print(output)


def _klitmus(top: Path, tests: list[suite.Test], arguments: argparse.Namespace) -> list[str]:
    chosen = _matching([test for test in tests if LKMM in test.verdicts], arguments.test)
    if arguments.command == "klitmus-qemu":
        return klitmus.judge(chosen, klitmus.run_in_qemu(top, chosen, arguments.arch))
    if arguments.command == "klitmus-judge":
        if not arguments.log:
            raise LitmusError("set LOG to a file that holds the output of run.sh")
        return klitmus.judge(chosen, Path(arguments.log).read_text(errors="replace"))
    folder = lab_path("CNA_WORK") / "klitmus/host"
    klitmus.write_sources(top, chosen, folder)
    print(folder)
    return []


def _run(arguments: argparse.Namespace) -> list[str]:
    top = lab_path("CNA_TOP")
    orderings = table.read(top)
    tests = suite.build(top, orderings)
    match arguments.command:
        case "check":
            return _check(top, tests, orderings, arguments.test)
        case "update":
            files.update(top, tests, orderings)
            return evidence.gaps(tests, orderings)
        case "graph":
            _graph(top, tests, arguments)
            return []
        case _:
            return _klitmus(top, tests, arguments)


def main(argv: list[str] | None = None) -> int:
    try:
        problems = _run(_parser().parse_args(argv))
    except (LitmusError, OSError, subprocess.TimeoutExpired) as error:
        problems = [str(error)]
    for problem in problems:
        print(f"litmus: {problem}", file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
