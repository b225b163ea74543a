# SPDX-License-Identifier: GPL-2.0
"""The command line behind the Makefile's lab targets."""

import argparse
import sys
from pathlib import Path

from . import c_patch, kernel, locality, locktorture, module, shell, stress
from .environment import SOURCES, LabError, versions
from .request import VARIABLES, Request, whole_number

COMMANDS = ("run", "shell", "locktorture", "locality", "kernel", "clippy", "versions")
LONGEST_LOCKTORTURE_S = 30 * 24 * 3600


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cnalab")
    parser.add_argument("command", choices=COMMANDS)
    for name in VARIABLES:
        parser.add_argument(f"--{name}")
    parser.add_argument("--c-patch")
    parser.add_argument("--params", default="")
    parser.add_argument("--report", type=Path)
    parser.add_argument("--seconds", default="5")
    return parser


def main() -> None:
    options = _parser().parse_args()
    request = Request.parse(vars(options))
    parameters = stress.parse_parameters(options.params)
    match options.command:
        case "run":
            stress.run(request, parameters, options.report)
        case "shell":
            shell.run(request, parameters)
        case "locktorture":
            seconds = whole_number("SECONDS", options.seconds, LONGEST_LOCKTORTURE_S)
            locktorture.run(request, parameters, seconds)
        case "locality":
            locality.run(request)
        case "kernel":
            print(kernel.ensure(request.arch.name, request.flavour).tree)
        case "clippy":
            built = kernel.ensure(request.arch.name, request.flavour)
            stock = c_patch.inspect(SOURCES / "linux")
            module.build(built, faults=True, clippy=True, c_patch=stock)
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
