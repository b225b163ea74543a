# SPDX-License-Identifier: GPL-2.0
"""`make KDIR=...` on mock kernel trees: what it refuses, and what it tells Kbuild."""

import os
import subprocess
from pathlib import Path

import pytest

TOP = Path(os.environ["CNA_TOP"])
CONFIG = {
    **dict.fromkeys(("RUST", "64BIT", "SMP", "MODULES", "CC_IS_CLANG", "LD_IS_LLD"), "y"),
    "RUSTC_CLANG_LLVM_COMPATIBLE": "y",
    "NR_CPUS": "16383",
    "CLANG_VERSION": "990102",
    "CC_VERSION_TEXT": "clang version 99.1.2",
    "RUSTC_VERSION_TEXT": "rustc 1.85.0 (mock)",
}
GNU = dict.fromkeys(("CC_IS_CLANG", "LD_IS_LLD", "RUSTC_CLANG_LLVM_COMPATIBLE"))
GNU |= {"GCC_VERSION": "990100"}
CRATE = (
    "libkernel.rmeta",
    "libcore.rmeta",
    "libbindings.rmeta",
    "libpin_init.rmeta",
    "libmacros.so",
)
# It logs each build that it is asked for, and fails those that have a file `breaks-BUILD`.
KBUILD = """\
modules modules_install:
\t@echo $(CNA_BUILD) >>builds; echo $(M) >source; test ! -e breaks-$(CNA_BUILD)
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
        for name in (*CRATE, "helpers/atomic.c"):
            self.write(f"rust/{name}")
        self.core = folder / "sysroot/lib/rustlib/src/rust/library/core/src/lib.rs"
        self.core.parent.mkdir(parents=True)
        self.core.touch()
        self.write("include/config/kernel.release", "7.3.4\n")
        self.configure()
        self.built_with(CC="clang-99")

    def write(self, name, text=""):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_text(text)

    def tool(self, name, version=""):
        self.bin.mkdir(exist_ok=True)
        answer = f"[ $1 = --version ] && echo '{version}' || echo {self.bin.parent}/sysroot"
        (self.bin / name).write_text(f"#!/bin/sh\n{answer}\n")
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

    def builds(self, *arguments):
        """Each build that Kbuild was asked for, and what the user was told."""
        result = self.make(*arguments)
        assert result.returncode == 0, result.stderr
        return (self.path / "builds").read_text().split(), result.stderr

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
        ("Module.symvers", "only partly built"),
    ],
)
def test_a_missing_file_is_explained(tree, missing, message):
    (tree.path / missing).unlink()
    assert message in tree.refusal()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"SMP": None}, "lacks CONFIG_SMP"),
        ({"64BIT": None}, "lacks CONFIG_64BIT"),
        ({"MODULES": None}, "lacks CONFIG_MODULES"),
        ({"NR_CPUS": "16384"}, "CONFIG_NR_CPUS=16384 does not fit"),
        ({"arch": "loongarch"}, "is for loongarch"),
        (
            {"arch": "riscv", "RUST": None},
            "does not cover riscv, and the kernel has no CONFIG_RUST",
        ),
        ({"RUST": None, "RANDSTRUCT": "y"}, "does not cover CONFIG_RANDSTRUCT"),
        ({"RUST": None, "CPU_BIG_ENDIAN": "y"}, "does not cover CONFIG_CPU_BIG_ENDIAN"),
        ({"RUST": None, "CFI_CLANG": "y"}, "does not cover CONFIG_CFI_CLANG"),
    ],
)
def test_an_unsuitable_configuration_is_explained(tree, changes, message):
    tree.configure(**changes)
    assert message in tree.refusal()


@pytest.mark.parametrize("release", ["5.15.0-100-generic", "6.0.19"])
def test_old_kernels_are_refused(tree, release):
    tree.write("include/config/kernel.release", release)
    assert f"Linux {release} is too old" in tree.refusal()


@pytest.mark.parametrize("release", ["7.3.0-rc1", "7.3+deb14-arm64", "7.10.1", "10.0.0"])
def test_a_new_kernel_with_its_crate_is_built_on_that(tree, release):
    tree.write("include/config/kernel.release", release)
    assert tree.builds() == (["kernel-crate"], "cna_qspin: building on the kernel's own crate.\n")


def assert_stands_in(tree, reason):
    builds, said = tree.builds()
    assert builds == ["stand-in"]
    assert "building on the stand-in" in said
    assert reason in said


@pytest.mark.parametrize("release", ["6.1.0", "6.12.48+deb13-amd64", "6.20.0", "7.2.19"])
def test_an_older_kernel_gets_the_stand_in(tree, release):
    tree.write("include/config/kernel.release", release)
    assert_stands_in(tree, "needs the crate of Linux 7.3")


@pytest.mark.parametrize("missing", [*CRATE, "helpers/atomic.c"])
def test_an_incomplete_crate_gets_the_stand_in(tree, missing):
    (tree.path / "rust" / missing).unlink()
    assert_stands_in(tree, f"the tree has no rust/{missing}")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"RUST": None}, "has no CONFIG_RUST"),
        ({"RUSTC_VERSION_TEXT": "rustc 2.0.0"}, "with rustc 2.0.0, but rustc is rustc 1.85.0"),
        ({"RUST_INLINE_HELPERS": "y"}, "has no rust/helpers/helpers_module.bc"),
        (GNU, "not built by a clang with rustc's LLVM version, so the crate's atomics would be"),
    ],
)
def test_a_crate_that_is_unusable_or_slow_gets_the_stand_in(tree, changes, reason):
    tree.configure(**changes)
    assert_stands_in(tree, reason)


def test_a_slow_crate_is_used_with_a_warning_where_the_stand_in_cannot_be(tree):
    tree.configure("riscv")
    (tree.path / "rust/helpers/atomic.c").unlink()
    builds, said = tree.builds()
    assert builds == ["kernel-crate"]
    assert "no rust/helpers/atomic.c, so the lock's atomics will be calls" in said


def test_a_crate_that_fails_to_compile_falls_back_unless_it_was_asked_for(tree):
    tree.write("breaks-kernel-crate")
    builds, said = tree.builds()
    assert builds == ["kernel-crate", "stand-in"]
    assert "the build on the kernel's own crate failed" in said
    assert tree.make("CNA_BUILD=kernel-crate").returncode != 0
    tree.write("breaks-stand-in")
    assert tree.make().returncode != 0


def test_the_user_can_choose_the_build(tree):
    assert tree.builds("CNA_BUILD=stand-in")[0] == ["stand-in"]
    tree.configure(**GNU)
    builds, said = tree.builds("CNA_BUILD=kernel-crate")
    assert builds[-1] == "kernel-crate"
    assert "do not benchmark it" in said
    assert "CNA_BUILD=standin is not a build" in tree.refusal("CNA_BUILD=standin")
    tree.configure(RUST=None)
    assert "has no CONFIG_RUST" in tree.refusal("CNA_BUILD=kernel-crate")


def test_the_stand_in_needs_a_recent_rustc_and_its_source(tree):
    tree.configure(RUST=None)
    tree.core.unlink()
    assert "needs rust-src" in tree.refusal()
    tree.tool("rustc", "rustc 1.63.0")
    assert "needs rustc 1.85 or later, but rustc is rustc 1.63.0" in tree.refusal()


def test_an_old_kbuild_builds_in_the_output_folder_from_links(tree, tmp_path):
    output = tmp_path / "out"
    tree.accepted(f"MO={output}")
    assert (tree.path / "source").read_text() == f"{TOP}\n"
    tree.write("include/config/kernel.release", "6.12.48+deb13-arm64\n")
    tree.accepted(f"MO={output}")
    assert (tree.path / "source").read_text() == f"{output}\n"
    assert (output / "rust/cna_qspin.rs").readlink() == TOP / "rust/cna_qspin.rs"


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


def test_a_cross_gcc_is_found_for_a_header_package(tree):
    (tree.path / "include/config/auto.conf.cmd").unlink()
    tree.configure("powerpc", **GNU)
    tree.tool("powerpc64le-linux-gnu-gcc-99")
    tree.tool("uname")
    tools = "CC=powerpc64le-linux-gnu-gcc-99 CROSS_COMPILE=powerpc64le-linux-gnu-"
    assert tree.accepted() == f"modules ARCH=powerpc {tools}"


def test_llvm_is_refused_for_a_gcc_kernel(tree):
    tree.configure(**GNU)
    assert "LLVM=1, but the kernel" in tree.refusal("LLVM=1")


def test_the_kernels_rust_tools_are_used_if_they_are_installed(tree):
    tree.built_with(CC="clang-99", RUSTC="rustc-1.0", BINDGEN="bindgen-0.1")
    assert tree.accepted() == "modules ARCH=arm64 LLVM=-99"
    tree.tool("rustc-1.0", CONFIG["RUSTC_VERSION_TEXT"])
    tree.tool("bindgen-0.1")
    assert tree.accepted().endswith("RUSTC=rustc-1.0 BINDGEN=bindgen-0.1")
    assert "absent is not installed" in tree.refusal("BINDGEN=absent")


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
