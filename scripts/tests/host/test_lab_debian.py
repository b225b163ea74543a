# SPDX-License-Identifier: GPL-2.0
"""Downloading Debian's kernels, with the real apt and a mirror in a folder."""

import subprocess

import pytest

from cnalab import apt, cache, debian, kernel

OLD, NEW = "6.12.9+deb13", "6.12.10+deb13"


class Mirror:
    def __init__(self, root):
        self.root, self.host = root, apt.host_architecture()
        (root / "pool").mkdir(parents=True)

    def add(self, name, architecture, files):
        tree = self.root / "trees" / name
        control = f"Package: {name}\nVersion: 1\nArchitecture: {architecture}\n"
        control += "Maintainer: test\nDescription: test\n"
        for path, text in (files | {"DEBIAN/control": control}).items():
            (tree / path).parent.mkdir(mode=0o755, parents=True, exist_ok=True)
            (tree / path).write_text(text)
        subprocess.run(["dpkg-deb", "-b", tree, self.root / f"pool/{name}.deb"], check=True)

    def add_kernel(self, abi, image_package="linux-image", kbuild=None):
        makefile = f"include /usr/src/linux-headers-{abi}-common/Makefile\n"
        for half, architecture, text in (
            ("powerpc64le", "ppc64el", makefile),
            ("common", "all", ""),
        ):
            name = f"linux-headers-{abi}-{half}"
            self.add(name, architecture, {f"usr/src/{name}/Makefile": text})
        self.add(f"linux-kbuild-{kbuild or abi}", self.host, {"usr/lib/kbuild": ""})
        self.add(f"{image_package}-{abi}-powerpc64le", "ppc64el", {f"boot/vmlinux-{abi}": abi})

    def publish(self, withheld=()):
        scan = ["dpkg-scanpackages", "pool"]
        packages = subprocess.check_output(scan, cwd=self.root)
        for architecture in ("ppc64el", self.host):
            folder = self.root / f"dists/trixie/main/binary-{architecture}"
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "Packages").write_bytes(packages)
        for name in withheld:
            (self.root / f"pool/{name}.deb").unlink()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    unsigned = tmp_path / "unsigned.conf"
    unsigned.write_text(
        'Acquire::AllowInsecureRepositories "true"; APT::Get::AllowUnauthenticated "true";\n'
    )
    monkeypatch.setenv("APT_CONFIG", str(unsigned))
    monkeypatch.setenv("CNA_MIRROR", f"copy:{tmp_path}/mirror")
    monkeypatch.setattr(cache, "CACHE", tmp_path / "cache")
    return Mirror(tmp_path / "mirror")


def download():
    return kernel.ensure("ppc64le", "debian-trixie")


def test_the_newest_kernel_is_taken_and_its_headers_point_into_the_cache(mirror, capsys):
    mirror.add_kernel(OLD)
    mirror.add_kernel(NEW, image_package="linux-binary")
    mirror.publish()
    found = download()
    assert (found.release, found.image.read_text()) == (f"{NEW}-powerpc64le", NEW)
    common = found.tree.with_name(f"linux-headers-{NEW}-common") / "Makefile"
    assert (found.tree / "Makefile").read_text() == f"include {common}\n"
    assert common.exists()
    assert "did not serve" not in capsys.readouterr().err


@pytest.mark.parametrize("withheld", [f"linux-image-{NEW}-powerpc64le", f"linux-kbuild-{NEW}"])
def test_a_file_that_is_not_served_gives_an_older_kernel_and_every_run_says_so(
    mirror, capsys, withheld
):
    mirror.add_kernel(OLD, kbuild="6.12")
    mirror.add_kernel(NEW)
    mirror.publish([withheld])
    for _ in range(2):
        found = download()
        assert found.image.read_text() == OLD
        assert f"lists Linux {NEW} but did not serve it; using {OLD}" in capsys.readouterr().err
    assert not list(found.packages.glob(f"*{NEW}*"))


def test_a_mirror_without_a_whole_kernel_leaves_no_entry(mirror):
    mirror.add_kernel(NEW)
    mirror.publish([f"linux-headers-{NEW}-common"])
    with pytest.raises(apt.NotServed, match="no complete ppc64el kernel(?s:.*)-common"):
        download()
    assert {path.suffix for path in cache.CACHE.iterdir()} == {".lock", ".partial"}


def test_other_flavours_and_metapackages_are_not_versions():
    names = ("6.1.0-9", "6.1.0-50", "6.1.0-50-rt", "6.1.0-51-cloud", "cloud")
    packages = [f"linux-headers-{name}-arm64" for name in names] + ["linux-headers-arm64"]
    assert debian.abis(packages, "arm64") == ["6.1.0-50", "6.1.0-9"]
