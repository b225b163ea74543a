# SPDX-License-Identifier: GPL-2.0
"""The command line: `make bench-cost C_PATCH=folder`."""

import argparse
import sys

import manual
from cnalab import c_patch
from cnalab.environment import TOP, LabError
from litmus import LitmusError, table

from .. import CostError
from ..targets import TARGETS
from . import counts, stage

COUNTED = ("arm64", "arm64-llsc", "powerpc")
PAGE = TOP / "Documentation/c-patch.rst"


def main() -> None:
    parser = argparse.ArgumentParser(prog="cost.c_patch")
    parser.add_argument("--c-patch", required=True)
    parser.add_argument("--update", action="store_true", help="write the tables into the manual")
    options = parser.parse_args()
    source = c_patch.inspect(options.c_patch)
    if options.update and not source.has_cna:
        raise CostError(f"{PAGE.name} gives the counts of the CNA patch, which this C lacks")

    orderings, tables = table.read(TOP), []
    print(f"The C {'with' if source.has_cna else 'without'} CNA beside the default Rust, emulated.")
    print("Each count is instructions / barriers.\n", flush=True)
    for target in map(TARGETS.__getitem__, COUNTED):
        with stage.staged(target, source) as stopped:
            tables.append(counts.render(target.title, counts.measure(stopped, orderings)))
        print(tables[-1], flush=True)
    if options.update:
        if not (page := manual.with_part(PAGE.read_text(), "counts", "\n".join(tables))):
            raise CostError(f"{PAGE} has lost the comments that mark its counts")
        PAGE.write_text(page)


try:
    main()
except (CostError, LabError, LitmusError, OSError) as error:
    sys.exit(f"error: {error}")
except KeyboardInterrupt:
    sys.exit("interrupted")
