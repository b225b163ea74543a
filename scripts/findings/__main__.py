# SPDX-License-Identifier: GPL-2.0
"""The command line: `make ordering-findings`. Exits with 1 if the C is affected, 2 on an error."""

import argparse
import sys
import tempfile
from pathlib import Path

from cnalab import c_patch
from cnalab.environment import SOURCES, LabError
from litmus import LitmusError

from . import compiled, ordering


def main() -> bool:
    parser = argparse.ArgumentParser(prog="findings")
    parser.add_argument("--c-patch", default=SOURCES / "linux", help="by default, the lab's kernel")
    source = c_patch.inspect(parser.parse_args().c_patch)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        code = compiled.build(source, scratch)
        results = [*ordering.torn_load(code, scratch), ordering.stale_tail(code, scratch)]
    for result in results:
        verdict = "AFFECTED" if result.is_affected else "not affected"
        print(f"{result.finding}: {result.evidence}: {result.outcome}, {verdict}")
    return any(result.is_affected for result in results)


try:
    sys.exit(main())
except (LabError, LitmusError, OSError) as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
except KeyboardInterrupt:
    sys.exit("interrupted")
