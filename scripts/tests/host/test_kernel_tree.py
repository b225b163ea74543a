# SPDX-License-Identifier: GPL-2.0
"""`make KDIR=...` on mock kernel trees: what it refuses, and what it tells Kbuild."""

import os
import subprocess
from pathlib import Path

import pytest

TOP = Path(os.environ["CNA_TOP"])
CONFIG = {
    **dict.fromkeys(("RUST", "64BIT", "SMP", "MODULES", "CC_IS_CLANG", "LD_IS_LLD"), "y"),
    "NR_CPUS": "16383",
    "CLANG_VERSION": "990102",
    "CC_VERSION_TEXT": "clang version 99.1.2",
    "RUSTC_VERSION_TEXT": "rustc 1.0.0 (mock)",
}
GNU = {"CC_IS_CLANG": None, "LD_IS_LLD": None, "GCC_VERSION": "990100"}
KBUILD = """\
modules modules_install:
\t@echo $@ $(foreach name,ARCH LLVM CC CROSS_COMPILE LLVM_LINK RUSTC BINDGEN, \\
\t\t$(if $(filter-out undefined default,$(origin $(name))),$(name)=$($(name))))
"""


class Tree:
    def __init__(self, folder):
        self.path, self.bin = folder / "linux", folder / "bin"
        for name in ("clang-99", "bindgen"):
            self.tool(name)
        self.tool("rustc", CONFIG["RUSTC_VERSION_TEXT"])
        self.write("Makefile", KBUILD)
        self.write("Module.symvers")
        self.write("rust/libkernel.rmeta")
        self.write("include/config/kernel.release", "7.3.4\n")
        self.configure()
        self.built_with(CC="clang-99")

    def write(self, name, text=""):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_text(text)

    def tool(self, name, version=""):
        self.bin.mkdir(exist_ok=True)
        (self.bin / name).write_text(f"#!/bin/sh\necho '{version}'\n")
        (self.bin / name).chmod(0o755)

    def configure(self, arch="arm64", **changes):
        options = [f"CONFIG_{k}={v}\n" for k, v in (CONFIG | changes).items() if v]
        header = f"#\n# Linux/{arch} 7.3.4 Kernel Configuration\n#\n"
        self.write("include/config/auto.conf", header + "".join(options))

    def built_with(self, **tools):
        rules = [f'ifneq "$({k})" "{v}"\n$(autoconfig): FORCE\nendif\n' for k, v in tools.items()]
        self.write("include/config/auto.conf.cmd", "".join(rules))

    def make(self, *arguments, **environment):
        return subprocess.run(
            ["make", "-sC", TOP, f"KDIR={self.path}", *arguments],
            env={"PATH": f"{self.bin}:/usr/bin"} | environment,
            capture_output=True,
            text=True,
        )

    def accepted(self, *arguments, **environment):
        result = self.make(*arguments, **environment)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def refusal(self, *arguments):
        result = self.make(*arguments)
        assert result.returncode != 0
        assert result.stdout == ""
        assert "make run" in result.stderr
        return result.stderr


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path)


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        ("Makefile", "there is no kernel tree at"),
        ("include/config/auto.conf", "has not been built"),
        ("include/config/kernel.release", "has not been built"),
        ("rust/libkernel.rmeta", "Debian's header packages leave it out"),
        ("Module.symvers", "only partly built"),
    ],
)
def test_a_missing_file_is_explained(tree, missing, message):
    (tree.path / missing).unlink()
    assert message in tree.refusal()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"RUST": None}, "has no Rust support"),
        ({"SMP": None}, "lacks CONFIG_SMP"),
        ({"64BIT": None}, "lacks CONFIG_64BIT"),
        ({"MODULES": None}, "lacks CONFIG_MODULES"),
        ({"NR_CPUS": "16384"}, "CONFIG_NR_CPUS=16384 does not fit"),
        ({"arch": "loongarch"}, "is for loongarch"),
        ({"RUSTC_VERSION_TEXT": "rustc 2.0.0"}, "with rustc 2.0.0, but rustc is rustc 1.0.0"),
    ],
)
def test_an_unsuitable_configuration_is_explained(tree, changes, message):
    tree.configure(**changes)
    assert message in tree.refusal()


@pytest.mark.parametrize("release", ["6.12.48+deb13-amd64", "7.2.19", "6.20.0"])
def test_old_kernels_are_refused(tree, release):
    tree.write("include/config/kernel.release", release)
    assert f"Linux {release} is too old" in tree.refusal()


@pytest.mark.parametrize("release", ["7.3.0-rc1", "7.3+deb14-arm64", "7.10.1", "10.0.0"])
def test_new_kernels_are_accepted(tree, release):
    tree.write("include/config/kernel.release", release)
    assert tree.accepted() == "modules ARCH=arm64 LLVM=-99"


def test_an_empty_kdir_is_no_tree(tree):
    assert "there is no kernel tree" in tree.refusal("KDIR=")


@pytest.mark.parametrize(
    ("changes", "cc", "ld", "expected"),
    [
        ({}, "clang", "ld.lld", "LLVM=1"),
        ({}, "ccache clang-98", "ld.lld-98", "LLVM=-98"),
        ({}, "{bin}/clang", "{bin}/ld.lld", "LLVM={bin}/"),
        ({"LD_IS_LLD": None}, "clang-98", "ld", "CC=clang-98 LLVM_LINK=llvm-link-98"),
        (GNU, "gcc-98", "ld", "CC=gcc-98"),
        (GNU, "mock-linux-gcc", "mock-linux-ld", "CC=mock-linux-gcc CROSS_COMPILE=mock-linux-"),
    ],
)
def test_the_kernels_compiler_is_used(tree, changes, cc, ld, expected):
    tree.configure(**changes)
    tree.tool(Path(cc.split()[-1]).name)
    tree.built_with(CC=cc.format(bin=tree.bin), LD=ld.format(bin=tree.bin))
    assert tree.accepted() == f"modules ARCH=arm64 {expected.format(bin=tree.bin)}"


def test_a_header_package_gets_the_compiler_of_its_version(tree):
    (tree.path / "include/config/auto.conf.cmd").unlink()
    assert tree.accepted() == "modules ARCH=arm64 LLVM=-99"


def test_the_kernels_rust_tools_are_used(tree):
    tree.built_with(CC="clang-99", RUSTC="rustc-1.0", BINDGEN="bindgen-0.1")
    assert "rustc-1.0 is not installed" in tree.refusal()
    tree.tool("rustc-1.0", CONFIG["RUSTC_VERSION_TEXT"])
    assert "bindgen-0.1 is not installed" in tree.refusal()
    tree.tool("bindgen-0.1")
    assert tree.accepted().endswith("RUSTC=rustc-1.0 BINDGEN=bindgen-0.1")


def test_the_users_choices_win(tree):
    (tree.bin / "clang-99").unlink()
    assert "built with clang-99, which is not installed" in tree.refusal()
    assert tree.accepted("LLVM=1") == "modules ARCH=arm64 LLVM=1"
    assert tree.accepted("CC=other") == "modules ARCH=arm64 CC=other"

    tree.tool("rustc", "rustc 2.0.0")
    tree.tool("right", CONFIG["RUSTC_VERSION_TEXT"])
    assert tree.accepted("LLVM=1", "RUSTC=right").endswith("RUSTC=right")


def test_the_wrong_arch_is_refused(tree):
    assert "ARCH=powerpc, but the kernel" in tree.refusal("ARCH=powerpc")
    tree.configure("x86")
    assert tree.accepted("ARCH=x86_64") == "modules ARCH=x86_64 LLVM=-99"


def test_sudo_installs_without_a_rust_toolchain(tree, tmp_path):
    install = ("modules_install", f"MO={tmp_path}")
    assert tree.accepted(*install, SUDO_USER="user").startswith("modules ARCH")
    (tmp_path / "cna_qspin.ko").touch()
    tree.tool("rustc", "no default toolchain")
    assert tree.accepted(*install, SUDO_USER="user") == "modules_install ARCH=arm64 LLVM=-99"
