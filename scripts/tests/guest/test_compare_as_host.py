# SPDX-License-Identifier: GPL-2.0
"""`make compare HOST=1` on the real module, with a guest as the host."""

import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest

from cnalab import guest, kernel, module
from cnalab.environment import TOP
from cnalab.machine import Accel, Machine, even_nodes

pytestmark = [
    pytest.mark.full,
    pytest.mark.skipif(platform.machine() != "x86_64", reason="the guest runs the lab's Python"),
]

SCRIPT = """
    tar xf /tools.tar -C /; cd /checkout; export PATH=/bin:/usr/bin
    sweep="make compare HOST=1 MODULE=/cna_qspin.ko REPEATS=1 ORDERINGS=fixed"

    $sweep OUT=/whole THREADS=1,4 DURATION_MS=100 PARAMS=poll=1 >/out/table
    cp /whole/results.json /out/results
    refused bad-parameter $sweep OUT=/bad PARAMS=group=socket

    $sweep OUT=/cut THREADS=4 LOCKS=cna DURATION_MS=300000 PARAMS=poll=1 >/out/cut 2>&1 &
    until grep -qs running $DEBUGFS/control; do usleep 100000; done
    kill $!; wait $! || true
    cp /proc/modules /out/modules
"""


def pack_tools(archive):
    """make, Python with its standard library alone, and the checkout's scripts."""
    programs, library = [shutil.which("make"), sys.executable], Path(sysconfig.get_path("stdlib"))
    needs = subprocess.check_output(["ldd", *programs, *library.rglob("*.so")], text=True)
    with tarfile.open(archive, "w", dereference=True) as tar:
        for path in sorted({*programs, *re.findall(r"(/\S+) \(0x", needs)}):
            tar.add(path)
        for path in library.rglob("*"):
            if path.suffix in (".py", ".pyc", ".so") and path.is_file():
                tar.add(path)
        for name in ("Makefile", "scripts/make", "scripts/compare"):
            tar.add(TOP / name, f"checkout/{name}")
    return archive


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    built = kernel.ensure("x86_64", "stock")
    files = [*module.files(built), pack_tools(tmp_path_factory.mktemp("host") / "tools.tar")]
    return guest.boot(Machine(built, Accel.TURNS, even_nodes(4, 2)), files, SCRIPT, "test", 400)


def test_a_sweep_runs_every_lock(outcome):
    (boot,) = outcome.json("results")["boots"]
    assert sorted((run["lock"], run["threads"], run["verdict"]) for run in boot["runs"]) == [
        (lock, threads, "pass")
        for lock in ("classic", "cna", "kernel", "mcs")
        for threads in (1, 4)
    ]
    assert (boot["cpus"], boot["nodes"]) == (4, 2)


def test_a_guest_is_not_called_native(outcome):
    assert outcome.json("results")["boots"][0]["kind"] == "virtual"
    assert "Virtual machine" in outcome.files["table"]


def test_a_refused_load_points_to_the_kernels_reason(outcome):
    assert "dmesg says why" in outcome.files["bad-parameter"]
    assert "group=socket is invalid" in outcome.files["bad-parameter"]


def test_ending_make_unloads_the_module_in_mid_run(outcome):
    assert outcome.files["modules"].strip() == ""
