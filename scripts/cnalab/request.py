# SPDX-License-Identifier: GPL-2.0
"""The machine that a user asks make for, checked before anything is built or downloaded."""

import re
from dataclasses import dataclass
from typing import Self

from . import c_patch, kernel
from .arch import Arch, by_name
from .c_patch import CPatch
from .environment import LabError
from .machine import Accel, Machine, Node, even_nodes

# Each is a make variable in upper case, and an option of the lab's programs.
VARIABLES = ("arch", "kernel", "cpus", "nodes", "accel", "append")
# CONFIG_NR_CPUS in common.config.
MOST_CPUS_IN_LAB_KERNELS = 64
MOST_NODES = 16
# Power's kernel silently cuts a command line at 2048 bytes, and the lab has arguments of its own.
LONGEST_APPEND = 1024


def whole_number(variable: str, text: str, most: int, why: str = "") -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= most:
        raise LabError(f"{variable}={text} is invalid: use a whole number from 1 to {most}{why}")
    return int(text)


def _cpus(text: str, arch: Arch, flavour: str) -> int:
    if flavour in kernel.DEBIAN_SUITES:
        return whole_number("CPUS", text, arch.most_cpus)
    why = "; Debian's kernels, such as KERNEL=debian-trixie, take more"
    return whole_number("CPUS", text, MOST_CPUS_IN_LAB_KERNELS, why)


def _accel(text: str, arch: Arch, cpus: int) -> Accel:
    if text not in list(Accel):
        raise LabError(f"ACCEL={text} is invalid: use one of {', '.join(Accel)}")
    if text == Accel.ICOUNT and not arch.icount and cpus > 1:
        raise LabError(f"ACCEL=icount cannot boot {arch.name}: use turns or threads")
    return Accel(text)


def _kernel_arguments(text: str) -> str:
    if text.count('"') % 2 or not text.isprintable():
        raise LabError("APPEND has an unclosed quote or a control character")
    if len(text.encode()) > LONGEST_APPEND:
        raise LabError(f"APPEND is longer than {LONGEST_APPEND} bytes")
    return text


@dataclass(frozen=True)
class Request:
    arch: Arch
    flavour: str
    nodes: tuple[Node, ...]
    # None leaves the choice to the command.
    accel: Accel | None
    kernel_arguments: str
    # The source of the C slowpath for the module, if any.
    c_source: CPatch | None = None

    @classmethod
    def parse(cls, given: dict[str, str | None]) -> Self:
        """`given` has the text of each of VARIABLES that the user set."""
        arch, flavour = by_name(given.get("arch") or "arm64"), given.get("kernel") or "default"
        kernel.check_flavour(arch, flavour)
        cpus = _cpus(given.get("cpus") or "8", arch, flavour)
        nodes = given.get("nodes") or str(min(2, cpus))
        accel = given.get("accel")
        return cls(
            arch,
            flavour,
            even_nodes(cpus, whole_number("NODES", nodes, min(cpus, MOST_NODES))),
            _accel(accel, arch, cpus) if accel else None,
            _kernel_arguments(given.get("append") or ""),
            c_patch.inspect(folder) if (folder := given.get("c_patch")) else None,
        )

    @property
    def cpus(self) -> int:
        return sum(node.cpus for node in self.nodes)

    def machine(self, usual_accel: Accel) -> Machine:
        built = kernel.ensure(self.arch.name, self.flavour)
        if self.cpus > (most := int(built.option("NR_CPUS") or 1)):
            raise LabError(f"CPUS={self.cpus} is invalid: this kernel has CONFIG_NR_CPUS={most}")
        accel = self.accel or usual_accel
        return Machine(built, accel, self.nodes, kernel_arguments=self.kernel_arguments)
