# SPDX-License-Identifier: GPL-2.0
"""C_PATCH in the module. The C is the lab's own kernel source, as it is or changed in a copy."""

import json
import shutil

import pytest

from cnalab import c_patch, kernel, module
from cnalab.environment import SOURCES, TOP
from cnalab.machine import even_nodes
from compare import CompareError, results
from compare.c_patch import require
from cost.c_patch import counts, stage
from cost.targets import TARGETS
from litmus import table

LINUX = SOURCES / "linux"
SHORT_RUN = "PARAMS=lock=c duration_ms=3"

# Has the names of the CNA patch. It is the stock lock, but logs its threshold once.
FALSE_CNA = """
static ulong numa_spinlock_threshold_ns;
module_param(numa_spinlock_threshold_ns, ulong, 0644);
static bool is_ready;

static void __init cna_init_nodes(void)
{
	is_ready = true;
}

void __cna_queued_spin_lock_slowpath(struct qspinlock *lock, u32 val);
void __cna_queued_spin_lock_slowpath(struct qspinlock *lock, u32 val)
{
	pr_info_once("cna_qspin: ready %d, threshold %lu\\n", is_ready, numa_spinlock_threshold_ns);
	queued_spin_lock_slowpath(lock, val);
}
"""


def changed_copy(tmp_path, old, new):
    """A folder with the lock's files alone. Its path has a space, as a user's may."""
    folder = tmp_path / "my locking"
    folder.mkdir()
    for name in ("qspinlock.c", "qspinlock.h", "mcs_spinlock.h"):
        shutil.copy(LINUX / "kernel/locking" / name, folder)
    text = (folder / "qspinlock.c").read_text()
    assert old in text
    (folder / "qspinlock.c").write_text(text.replace(old, new))
    return folder


def test_a_sweep_has_the_c_beside_the_rust_from_one_boot(make, tmp_path):
    options = ("LOCKS=mcs,cna,c", "ORDERINGS=fixed", "THREADS=8", "REPEATS=1", "DURATION_MS=3")
    made = make("compare", f"C_PATCH={LINUX}", f"OUT={tmp_path}", "ACCEL=icount", *options)
    assert made.returncode == 0, made.stdout
    (boot,) = results.read(tmp_path / "results.json")
    share = {run.lock: run.cross_node_share for run in boot.runs}
    assert share["cna"] < share["c"] / 2
    assert share["c"] == pytest.approx(share["mcs"], rel=0.5)
    assert "c is the C slowpath without CNA" in (tmp_path / "overview.svg").read_text()


def test_a_host_sweep_accepts_only_the_c_that_its_module_has(tmp_path):
    built = module.files(kernel.ensure("arm64"), c_patch=c_patch.inspect(LINUX))[0]
    require(built, str(LINUX))
    with pytest.raises(CompareError, match="was not built with this C"):
        require(built, str(changed_copy(tmp_path, "prefetchw(next);", ";")))


def test_a_broken_c_fails_the_run(make, tmp_path):
    folder = changed_copy(tmp_path, "if (virt_spin_lock(lock))", "if (true)")
    made = make("run", f"C_PATCH={folder}", SHORT_RUN)
    assert made.returncode != 0
    assert "verdict: fail (two holders at once)" in made.stdout, made.stdout


def test_a_module_without_the_c_refuses_it(boot):
    outcome = boot("arm64", "refused why load lock=c", nodes=even_nodes(1, 1))
    assert "this build has no C slowpath; use make C_PATCH=" in outcome.files["why"]


@pytest.mark.parametrize("arguments", [("run", "PARAMS=lock=c"), ("compare", "LOCKS=c")])
def test_the_lab_asks_for_the_c_before_it_builds(make, arguments):
    made = make(*arguments)
    assert made.returncode != 0
    assert "C_PATCH=folder" in made.stdout and "building" not in made.stdout


@pytest.mark.parametrize("target", ["modules", "run", "compare", "bench-cost", "ordering-findings"])
def test_each_target_says_what_a_folder_lacks(make, target, tmp_path):
    shutil.copy(LINUX / "kernel/locking/qspinlock.c", tmp_path)
    made = make(target, f"C_PATCH={tmp_path}")
    assert made.returncode != 0
    assert "lacks mcs_spinlock.h" in made.stdout, made.stdout


@pytest.mark.full
def test_a_cna_patch_is_initialised_and_given_the_threshold(make, tmp_path):
    end = "EXPORT_SYMBOL(queued_spin_lock_slowpath);"
    folder = changed_copy(tmp_path, end, '#include "qspinlock_cna.h"')
    (folder / "qspinlock_cna.h").write_text(FALSE_CNA)
    report = tmp_path / "report.json"
    made = make("run", f"C_PATCH={folder}", f"{SHORT_RUN} threshold_ns=1234", f"REPORT={report}")
    assert made.returncode == 0, made.stdout
    assert "ready 1, threshold 1234" in made.stdout
    assert json.loads(report.read_text())["c_patch"].startswith("cna ")


@pytest.mark.full
@pytest.mark.parametrize(
    ("arch", "flavour", "build"),
    [
        ("powerpc", "default", "kernel-crate"),
        ("arm64", "debian-trixie", "stand-in"),
        # This kernel's own spinlock has another word.
        ("powerpc", "debian-trixie", "stand-in"),
    ],
)
def test_the_c_survives_torture_in_each_build(report_of, arch, flavour, build):
    machine = (f"ARCH={arch}", f"KERNEL={flavour}", "CPUS=4")
    report = report_of(f"C_PATCH={LINUX}", *machine, "PARAMS=lock=c torture=1 duration_ms=500")
    assert (report["lock"], report["build"]) == ("c", build)
    assert report["c_patch"].startswith("stock ")


@pytest.mark.full
def test_the_counts_follow_the_c(tmp_path):
    def queued(folder):
        with stage.staged(TARGETS["arm64"], c_patch.inspect(folder)) as stopped:
            return counts.measure(stopped, table.read(TOP))["queued"][0]

    stock = queued(LINUX)
    longer = queued(changed_copy(tmp_path, "set_locked(lock);", 'set_locked(lock); asm("nop");'))
    assert (longer.instructions, longer.held) == (stock.instructions + 1, stock.held + 1)
