# SPDX-License-Identifier: GPL-2.0
"""What code that uses the lock gets, and what it is kept from doing."""

import shutil
import subprocess
from dataclasses import replace

import pytest

from cnalab import kernel
from cnalab.environment import TOP
from cost import paths, subjects, targets
from cost.expectation import Mismatch
from litmus import table


@pytest.mark.parametrize(
    "profile",
    ["upstream", *(pytest.param(name, marks=pytest.mark.full) for name in ("minimal", "paper"))],
)
def test_the_exported_lock_follows_the_ordering_parameter(profile):
    columns = table.read(TOP).columns
    subject = replace(subjects.exported(), profile=profile)
    path = next(path for path in paths.of("cna") if path.name == "queued")
    with targets.staged(targets.TARGETS["arm64"], parameters=f"ordering={profile}") as stage:
        assert stage.run(subject, path, columns[profile])
        with pytest.raises(Mismatch):
            stage.run(subject, path, columns["fixed"])


@pytest.mark.full
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("pub type Forger = linux::platform::Kernel;", "module `platform` is private"),
        (
            """pub fn wait(on: &kernel::sync::CondVar, lock: &linux::spinlock::CnaSpinLock<()>) {
                on.wait(&mut lock.lock());
            }
            #[used]
            static KEPT: fn(&kernel::sync::CondVar, &linux::spinlock::CnaSpinLock<()>) = wait;""",
            "must not nest inside a CnaSpinLock",
        ),
    ],
    ids=["the platform", "a condition variable"],
)
def test_safe_code_that_would_break_the_lock_does_not_build(tmp_path, code, message):
    source = tmp_path / "source"
    shutil.copytree(TOP, source, ignore=shutil.ignore_patterns(".git", "litmus", "target"))
    with (source / "rust/cna_qspin.rs").open("a") as root:
        root.write(code)
    lab = kernel.ensure("arm64")
    command = ["make", "-C", source, *lab.make_arguments, f"KDIR={lab.tree}"]
    built = subprocess.run([*command, "CNA_BUILD=kernel-crate"], capture_output=True, text=True)
    assert built.returncode != 0
    assert message in built.stdout + built.stderr
