# SPDX-License-Identifier: GPL-2.0
"""`make compare` in QEMU."""

import subprocess

import pytest

from cnalab.environment import TOP
from compare import results, summary


def compare(out, *options):
    command = ["make", "-sC", TOP, "compare", f"OUT={out}", "REPEATS=3", *options]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_sweep_shows_cna_keeping_the_lock_on_a_node(tmp_path):
    made = compare(tmp_path, "ACCEL=icount", "THREADS=1,8", "ORDERINGS=upstream", "DURATION_MS=3")
    assert made.returncode == 0, made.stderr
    assert "[24/24]" in made.stderr

    share = {
        (series.lock, threads): spread.median
        for series in summary.all_series(results.read(tmp_path / "results.json"))
        for threads, spread in series.spreads("cross_node_share").items()
    }
    assert len(share) == 8
    assert share["mcs", 1] == share["cna", 1] == 0
    assert share["cna", 8] < share["mcs", 8] / 2
    for name in ("overview", "throughput", "cross-node", "wait"):
        title = "Emulated: arm64 in QEMU (icount), 8 CPUs in 2 nodes"
        assert title in (tmp_path / f"{name}.svg").read_text()


@pytest.mark.full
def test_a_bad_parameter_is_explained_by_the_module(tmp_path):
    made = compare(tmp_path / "out", "CPUS=2", "PARAMS=group=socket")
    assert made.returncode != 0
    assert "group=socket is invalid" in made.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.full
def test_a_broken_lock_ends_the_sweep(tmp_path):
    options = ("THREADS=8", "LOCKS=cna", "ACCEL=icount", "DURATION_MS=30")
    made = compare(tmp_path, *options, "PARAMS=fault=double_grant stall_ms=20")
    assert made.returncode != 0
    assert "failed: " in made.stderr
    assert [run.verdict for run in results.read(tmp_path / "results.json")[0].runs] == ["fail"]


@pytest.mark.full
def test_a_sweep_runs_on_debians_kernel(tmp_path):
    made = compare(tmp_path, "KERNEL=debian-trixie", "THREADS=8", "ORDERINGS=paper", "REPEATS=1")
    assert made.returncode == 0, made.stderr
    (boot,) = results.read(tmp_path / "results.json")
    assert "+deb13-arm64" in boot.release
    assert {run.lock for run in boot.runs} == {"kernel", "mcs", "cna", "classic"}
