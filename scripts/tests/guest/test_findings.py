# SPDX-License-Identifier: GPL-2.0
"""The ordering patches in scripts/patches/findings, on the lab's kernel source.

Nothing boots here, but the C is compiled against the arm64 kernel.
"""

import shutil
import subprocess

import pytest

from cnalab import c_patch
from cnalab.environment import SOURCES, TOP
from findings import compiled, ordering

PATCHES = sorted((TOP / "scripts/patches/findings").glob("*.patch"))


def patched(tmp_path, patch):
    folder = tmp_path / "locking"
    shutil.copytree(SOURCES / "linux/kernel/locking", folder)
    subprocess.run(["patch", "-sfp3", "-d", folder, "-i", patch], check=True)
    return folder


def outcomes(folder, tmp_path):
    code = compiled.build(c_patch.inspect(folder), tmp_path)
    results = [*ordering.torn_load(code, tmp_path), ordering.stale_tail(code, tmp_path)]
    return [result.outcome for result in results]


def test_the_unmodified_c_is_affected_by_both(make):
    done = make("ordering-findings")
    assert done.returncode != 0
    assert done.stdout.count("Sometimes, AFFECTED") == 3, done.stdout
    assert "is SWPH" in done.stdout and "is LDXRH and STXRH" in done.stdout


def test_the_release_mends_the_torn_load_alone(tmp_path):
    assert outcomes(patched(tmp_path, PATCHES[1]), tmp_path) == ["Never", "Never", "Sometimes"]


def test_the_dependency_mends_the_stale_tail_alone(tmp_path):
    assert outcomes(patched(tmp_path, PATCHES[2]), tmp_path) == ["Sometimes", "Sometimes", "Never"]


def test_the_compiler_drops_the_dependency_unless_the_comparison_is_hidden(tmp_path):
    header = patched(tmp_path, PATCHES[2]) / "qspinlock.h"
    header.write_text(header.read_text().replace("OPTIMIZER_HIDE_VAR(diff);", ""))
    assert compiled.build(c_patch.inspect(header.parent), tmp_path).wide_returns_load


def test_a_branch_on_the_cmpxchg_would_also_order_the_link(tmp_path):
    link = "WRITE_ONCE(*prev, 1);"
    text = ordering.STALE_TAIL.read_text().replace(link, f"if (exchanged == loaded) {link}")
    assert ordering.observe("lkmm", tmp_path / ordering.STALE_TAIL.name, text) == "Never"


@pytest.mark.parametrize("patch", PATCHES, ids=lambda patch: patch.name[:4])
def test_patch_is_clean_under_checkpatch_and_not_signed_off(patch):
    command = ["scripts/checkpatch.pl", "--strict", "--no-signoff", patch]
    subprocess.run(command, cwd=SOURCES / "linux", check=True)
    assert "Signed-off-by" not in patch.read_text()
