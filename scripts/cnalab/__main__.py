# SPDX-License-Identifier: GPL-2.0
"""The command line behind the Makefile's lab targets."""

import argparse
import sys
from pathlib import Path

from . import kernel, locality, locktorture, module, stress
from .environment import LabError, versions
from .machine import Accel, even_nodes


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cnalab")
    parser.add_argument(
        "command", choices=["run", "locktorture", "locality", "kernel", "clippy", "versions"]
    )
    parser.add_argument("--arch", default="arm64")
    parser.add_argument("--kernel", default="default")
    parser.add_argument("--cpus", type=int, default=8)
    parser.add_argument("--nodes", type=int)
    parser.add_argument("--accel", type=Accel, choices=list(Accel))
    parser.add_argument("--params", default="")
    parser.add_argument("--report", type=Path)
    parser.add_argument("--seconds", type=int, default=5)
    return parser


def main() -> None:
    options = _parser().parse_args()
    nodes = even_nodes(
        options.cpus, min(2, options.cpus) if options.nodes is None else options.nodes
    )
    parameters = stress.parse_parameters(options.params)
    match options.command:
        case "run":
            stress.run(
                options.arch, options.kernel, nodes, options.accel, parameters, options.report
            )
        case "locktorture":
            built = kernel.ensure(options.arch, options.kernel)
            locktorture.run(built, nodes, options.accel, parameters, options.seconds)
        case "locality":
            locality.run(kernel.ensure(options.arch, options.kernel), nodes)
        case "kernel":
            print(kernel.ensure(options.arch, options.kernel).tree)
        case "clippy":
            module.build(kernel.ensure(options.arch, options.kernel), faults=True, clippy=True)
        case "versions":
            wanted = ("linux-source", "rustc", "bindgen", "clang-", "qemu-system-arm", "herdtools")
            for name, version in versions().items():
                if name.startswith(wanted):
                    print(f"{name:<24}{version}")


try:
    main()
except (LabError, OSError) as error:
    sys.exit(f"error: {error}")
except KeyboardInterrupt:
    sys.exit("interrupted")
