# SPDX-License-Identifier: GPL-2.0
"""The module loader patches the stand-in's assembly for CPUs that the other tests do not boot."""

from dataclasses import replace

import pytest

from cnalab import guest, kernel, module
from cnalab.machine import Accel, Machine, even_nodes
from cost import subjects, targets

PAUSE_SHORT = (0x7C40003C).to_bytes(4, "little")


def test_it_finds_its_per_cpu_nodes_in_a_kernel_at_el2():
    """An ARM64 host, unlike a guest, keeps the per-CPU offset in TPIDR_EL2."""
    built = kernel.ensure("arm64")
    at_el2 = ("-M", "virtualization=on")
    machine = Machine(built, Accel.TURNS, even_nodes(4, 2), qemu_options=at_el2)
    script = "dmesg | grep 'Virtualization Host'; load poll=1 duration_ms=100; finish report"
    report = guest.boot(machine, module.files(built, stand_in=True), script, "el2").json("report")
    assert (report["verdict"], report["build"]) == ("pass", "stand-in")
    assert report["paths"]["queue"] > 0


@pytest.mark.full
@pytest.mark.parametrize("cpu", ["power9", "power10"])
def test_it_relaxes_with_pause_short_from_power10_on(cpu):
    with targets.staged(replace(targets.TARGETS["powerpc-stand-in"], cpu=cpu)) as stage:
        function = stage.cpu.symbol(subjects.exported("mcs").slowpath)
        places = range(function.address, function.address + function.size, 4)
        code = [stage.cpu.stub.read(place, 4) for place in places]
    assert (PAUSE_SHORT in code) == (cpu == "power10")
