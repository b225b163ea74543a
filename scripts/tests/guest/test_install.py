# SPDX-License-Identifier: GPL-2.0
"""Each way to install gives a module that passes in QEMU. None is told ARCH or LLVM."""

import shutil
import subprocess

import pytest

from cnalab import guest, kernel
from cnalab.environment import TOP
from cnalab.machine import Accel, Machine


def run(*command, status=0):
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert result.returncode == status, result.stdout
    return result.stdout.strip()


def assert_passes(built, *modules, then=":"):
    script = f"load poll=1 duration_ms=5; finish report; {then}; rmmod cna_qspin"
    report = guest.boot(Machine(built, Accel.ICOUNT), modules, script, "install").json("report")
    assert report["verdict"] == "pass"
    assert report["reorders"] > 0


def release_of(built):
    return (built.tree / "include/config/kernel.release").read_text().strip()


@pytest.fixture(scope="module")
def arm64():
    return kernel.ensure("arm64")


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    return run("make", "-sC", TOP, "deb", f"OUT={tmp_path_factory.mktemp('deb')}")


@pytest.fixture
def source(package, tmp_path):
    run("dpkg-deb", "-x", package, tmp_path)
    (folder,) = (tmp_path / "usr/src").iterdir()
    return folder


@pytest.fixture
def dkms_build(source, tmp_path):
    """Builds with the real dkms, in folders of its own."""
    trees = [f"--sourcetree={source.parent}"]
    for name in ("dkmstree", "installtree"):
        (tmp_path / name).mkdir()
        trees.append(f"--{name}={tmp_path / name}")
    module = "/".join(source.name.rsplit("-", 1))

    def build(tree, release, status=0):
        target = ["-k", release, "-a", "aarch64", f"--kernelsourcedir={tree}"]
        return run("dkms", "build", module, *target, *trees, status=status)

    return build


def test_the_package_builds_through_dkms_and_serves_a_c_module(arm64, source, dkms_build, tmp_path):
    dkms_build(arm64.tree, release_of(arm64))
    (module,) = tmp_path.glob("dkmstree/cna_qspin/*/*/aarch64/module/cna_qspin.ko")

    user = tmp_path / "user"
    user.mkdir()
    sample = (TOP / "rust/samples/cna_sample.c").read_text()
    (user / "user.c").write_text(sample.replace('"../linux/cna_spinlock.h"', "<cna_spinlock.h>"))
    (user / "Kbuild").write_text(f"obj-m := user.o\nccflags-y := -I{source}/rust/linux\n")
    symbols = f"KBUILD_EXTRA_SYMBOLS={module.with_name('Module.symvers')}"
    run("make", "-C", arm64.tree, f"M={user}", symbols, *arm64.make_arguments)

    assert_passes(arm64, module, user / "user.ko", then="insmod /user.ko; rmmod user")


def test_dkms_skips_a_kernel_that_cannot_take_the_module(arm64, dkms_build, tmp_path):
    headers = tmp_path / "headers"
    (headers / "include/config").mkdir(parents=True)
    for name in ("Makefile", "include/config/auto.conf", "include/config/kernel.release"):
        shutil.copy(arm64.tree / name, headers / name)
    # 77 is "skipped", which does not fail a kernel's installation.
    assert "only partly built" in dkms_build(headers, release_of(arm64), status=77)


def test_the_package_holds_only_source(package, source):
    assert run("dpkg-deb", "-f", package, "Package") == "cna-qspin-dkms"
    assert not (source / "rust/tools").exists()
    suffixes = {path.suffix for path in source.rglob("*") if path.is_file()}
    assert suffixes == {"", ".rs", ".c", ".h", ".conf", ".mk"}


@pytest.mark.full
def test_build_install_and_clean_in_a_clone(tmp_path):
    built, clone = kernel.ensure("powerpc"), tmp_path / "clone"
    run("git", "clone", "--quiet", f"file://{TOP}", clone)
    make = ("make", "-C", clone, f"KDIR={built.tree}")
    run(*make)
    assert run("git", "-C", clone, "status", "--porcelain") == ""

    run(*make, "modules_install", f"INSTALL_MOD_PATH={tmp_path}")
    modules = tmp_path / "lib/modules" / release_of(built)
    assert "updates/cna_qspin.ko:" in (modules / "modules.dep").read_text()
    assert_passes(built, modules / "updates/cna_qspin.ko")

    run(*make, "clean")
    assert run("git", "-C", clone, "status", "--porcelain", "--ignored") == ""
