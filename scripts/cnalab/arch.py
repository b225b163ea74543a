# SPDX-License-Identifier: GPL-2.0
"""The architectures that the lab can build and boot."""

from dataclasses import dataclass

from .environment import LabError


@dataclass(frozen=True)
class Arch:
    name: str
    debian: str
    image: str
    qemu: str
    machine: str
    cpu: str
    console: str
    # Whether QEMU can boot it with -icount.
    icount: bool
    # Whether QEMU switches to another CPU at its cpu_relax().
    takes_turns: bool = True
    kvm_cpu: str = "host"


ARCHES = {
    arch.name: arch
    for arch in (
        Arch(
            name="arm64",
            debian="arm64",
            image="arch/arm64/boot/Image",
            qemu="qemu-system-aarch64",
            machine="virt,gic-version=3",
            cpu="neoverse-n1",
            console="ttyAMA0",
            icount=True,
        ),
        Arch(
            name="powerpc",
            debian="ppc64el",
            image="vmlinux",
            qemu="qemu-system-ppc64",
            machine="pseries,cap-cfpc=broken,cap-ibs=broken,cap-sbbc=broken,cap-ccf-assist=off",
            cpu="power9",
            console="hvc0",
            icount=True,
        ),
        Arch(
            name="x86_64",
            debian="amd64",
            image="arch/x86/boot/bzImage",
            qemu="qemu-system-x86_64",
            machine="q35",
            # A kernel that sees a hypervisor gives up its queued spinlock.
            cpu="max,hypervisor=off",
            kvm_cpu="host,hypervisor=off",
            console="ttyS0",
            icount=False,
        ),
        Arch(
            name="riscv",
            debian="riscv64",
            image="arch/riscv/boot/Image",
            qemu="qemu-system-riscv64",
            machine="virt",
            cpu="rv64",
            console="ttyS0",
            takes_turns=False,
            icount=True,
        ),
    )
}


def by_name(name: str) -> Arch:
    if name not in ARCHES:
        raise LabError(f"ARCH={name} is not supported; use one of {', '.join(ARCHES)}")
    return ARCHES[name]
