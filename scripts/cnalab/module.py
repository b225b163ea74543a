# SPDX-License-Identifier: GPL-2.0
"""Builds the module against a lab kernel, outside the checkout."""

from pathlib import Path

from . import cache
from .environment import JOBS, TOP, WORK, LabError, say
from .kernel import Kernel


def build(kernel: Kernel, faults: bool = False, clippy: bool = False) -> Path:
    """Returns the folder that holds cna_qspin.ko. Any compiler warning fails a clippy build."""
    variant = "-faults" * faults + "-clippy" * clippy
    folder = WORK / "modules" / f"{kernel.tree.name}{variant}"
    command = ["make", "-C", str(TOP), f"-j{JOBS}", *kernel.make_arguments]
    command += [f"KDIR={kernel.tree}", f"MO={folder}", "SAMPLE=1"]
    command += ["FAULTS=1"] * faults + ["CLIPPY=1", "KRUSTFLAGS=-Dwarnings"] * clippy
    log = Path(f"{folder}.log")
    with cache.locked(folder):
        say(f"building the module for the {kernel.flavour} {kernel.arch.name} kernel")
        cache.run_logged("building the module", command, log)
    if clippy and "warning:" in log.read_text():
        raise LabError(f"the module builds with warnings:\n{log.read_text()}")
    return folder


def files(kernel: Kernel, faults: bool = False) -> list[Path]:
    """The module and its sample user."""
    folder = build(kernel, faults)
    return [folder / "cna_qspin.ko", folder / "rust/samples/cna_sample.ko"]
