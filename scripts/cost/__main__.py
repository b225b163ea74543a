# SPDX-License-Identifier: GPL-2.0
"""The command line: `make bench-cost`."""

import argparse
import sys

from cnalab.environment import TOP, LabError
from litmus import LitmusError, table

from . import CostError, counts, paths, subjects, targets

COUNTED = ("arm64", "arm64-llsc", "powerpc")
PAGE = TOP / "Documentation/cost.rst"
BEGIN, END = ".. begin counts (written by make bench-cost UPDATE=1)\n", ".. end counts\n"


def count(update: bool) -> None:
    orderings, sections = table.read(TOP), []
    for target in map(targets.TARGETS.__getitem__, COUNTED):
        with targets.staged(target, with_baseline=True) as stage:
            measured = counts.measure(stage, orderings)
        sections.append(counts.render(f"{target.title} (emulated)", measured))
        print(sections[-1], flush=True)
    if update:
        before, _, rest = PAGE.read_text().partition(BEGIN)
        _, found, after = rest.partition(END)
        if not found:
            raise CostError(f"{PAGE} has lost the comments that mark its tables")
        PAGE.write_text("\n".join([before + BEGIN, *sections, END + after]))


def trace(machine: str, lock: str, profile: str, name: str) -> None:
    known = {path.name: path for path in paths.of(lock)}
    if name not in known:
        raise CostError(f"{lock} has no path '{name}'; use one of: {', '.join(known)}")
    if lock == "c":
        if machine not in COUNTED:
            raise CostError(f"the C is staged only on {', '.join(COUNTED)}")
        subject = subjects.c(targets.BASELINE)
    elif lock == "classic":
        subject = subjects.stressed(lock, profile, counted=False)
    else:
        subject = subjects.exported(lock, profile)
    with targets.staged(targets.TARGETS[machine], with_baseline=lock == "c") as stage:
        for event in stage.run(subject, known[name], table.read(TOP).columns[subject.profile]):
            text = "  " * event.is_callee + event.text.partition(" <")[0]
            print(f"{event.address:x}  {text:<44}{event.place:<24}{event.site}".rstrip())


def main() -> None:
    parser = argparse.ArgumentParser(prog="cost")
    commands = parser.add_subparsers(dest="command", required=True)
    counting = commands.add_parser("count", help="print the manual's tables")
    counting.add_argument("--update", action="store_true", help="and write them into the manual")
    tracing = commands.add_parser("trace", help="list the instructions of one path")
    tracing.add_argument("machine", choices=targets.TARGETS)
    tracing.add_argument("lock", choices=("c", *subjects.POLICIES))
    tracing.add_argument("path")
    tracing.add_argument("--profile", choices=table.PROFILES, default="upstream")
    options = parser.parse_args()
    if options.command == "count":
        count(options.update)
    else:
        trace(options.machine, options.lock, options.profile, options.path)


try:
    main()
except (CostError, LabError, LitmusError, OSError) as error:
    sys.exit(f"error: {error}")
except KeyboardInterrupt:
    sys.exit("interrupted")
