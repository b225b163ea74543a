# SPDX-License-Identifier: GPL-2.0
"""A host that cannot run the lab is told what to change."""

import os
import subprocess
from pathlib import Path

import pytest

from cnalab.environment import TOP

# An empty archive, signed with a key that no Debian keyring has.
SIGNED_MIRROR = Path(__file__).parent / "signed-mirror"
APPARMOR = {"proc/sys/kernel/apparmor_restrict_unprivileged_userns": "1\n"}


def call(script, under=(), **environment):
    """Runs `script` with the functions of scripts/host, and returns its status and output."""
    sources = "".join(f". {name}.sh; " for name in ("./cache", "./apt", "./requirements"))
    result = subprocess.run(
        [*under, "/bin/bash", "-euo", "pipefail", "-c", sources + script],
        cwd=TOP / "scripts/host",
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return result.returncode, result.stdout


def write_files(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    ("uid", "files", "advice"),
    [
        (0, {".dockerenv": ""}, "--privileged"),
        (1000, {"run/.containerenv": ""} | APPARMOR, "--privileged"),
        (0, {"proc/self/status": "Seccomp:\t2\n"}, "--privileged"),
        (1000, APPARMOR, "sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0"),
        (1000, {"proc/sys/kernel/unprivileged_userns_clone": "0\n"}, "userns_clone=1"),
        (1000, {"proc/sys/user/max_user_namespaces": "0\n"}, "max_user_namespaces=10000"),
        (0, {"proc/sys/user/max_mnt_namespaces": "0\n"}, "max_mnt_namespaces=10000"),
        (0, {"proc/self/status": "Seccomp:\t0\n"} | APPARMOR, "Root lacks CAP_SYS_ADMIN"),
        (1000, {"proc/sys/user/max_user_namespaces": "1000\n"}, "Run the lab as root"),
    ],
)
def test_the_advice_names_what_forbids_namespaces(tmp_path, uid, files, advice):
    write_files(tmp_path, files)
    status, output = call(f"namespace_advice {uid} {tmp_path}")
    assert status == 0
    assert advice in output


def test_root_without_namespaces_is_not_told_to_become_root():
    confined = ["bwrap", "--dev-bind", "/", "/", "--unshare-user", "--disable-userns"]
    assert call("require_namespaces") == (0, "")
    status, output = call("require_namespaces", [*confined, "--uid", "0", "--cap-drop", "ALL"])
    assert status == 2
    assert "cannot create a mount namespace" in output
    assert "as root" not in output


def test_a_user_without_id_ranges_is_given_the_command(tmp_path):
    ranges = f"{os.getuid()}:100000:65536\n"
    write_files(tmp_path, {"etc/subuid": ranges, "etc/subgid": "other:100000:65536\n"})
    status, output = call(f"require_id_ranges {tmp_path}")
    assert status == 2
    assert "etc/subgid" in output
    assert "usermod --add-subuids" in output
    write_files(tmp_path, {"etc/subgid": ranges})
    assert call(f"require_id_ranges {tmp_path}") == (0, "")


def test_a_host_without_apt_is_pointed_to_a_container():
    status, output = call("PATH=/nowhere; install_bootstrap_packages")
    assert status == 2
    assert "docker run --privileged" in output


@pytest.mark.parametrize(
    ("known", "chosen"), [("", "http://deb.debian.org/debian"), ("copy:/own", "copy:/own")]
)
def test_ubuntu_gets_the_usual_mirror_and_debian_its_own(known, chosen):
    status, output = call(f"apt-get() {{ echo {known}; }}; find_mirror", CNA_MIRROR="")
    assert (status, output.splitlines()[-1]) == (0, chosen)
    assert ("CNA_MIRROR" in output) == (not known)


def test_an_old_keyring_is_named_and_the_advised_variable_replaces_it(tmp_path):
    script, mirror = f"open_private_apt {tmp_path} stable:arm64", f"copy:{SIGNED_MIRROR}"
    status, output = call(script, CNA_MIRROR=mirror)
    assert status == 2
    assert "lacks the key" in output
    assert "export CNA_KEYRING=" in output
    assert call(script, CNA_MIRROR=mirror, CNA_KEYRING=SIGNED_MIRROR / "key.asc") == (0, "")


@pytest.mark.parametrize(
    ("variable", "advice"),
    [("CNA_MIRROR", "cannot read the package lists"), ("CNA_KEYRING", "there is no keyring")],
)
def test_a_missing_mirror_or_keyring_is_named(tmp_path, variable, advice):
    missing = {"CNA_MIRROR": f"copy:{tmp_path}/none", "CNA_KEYRING": tmp_path / "none"}
    environment = {"CNA_MIRROR": f"copy:{SIGNED_MIRROR}", variable: missing[variable]}
    status, output = call(f"open_private_apt {tmp_path} stable:arm64", **environment)
    assert status == 2
    assert advice in output
