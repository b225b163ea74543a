# SPDX-License-Identifier: GPL-2.0
"""What machine this is, and whether it is real."""

import platform
import re
import subprocess
from pathlib import Path

FIRMWARE_NAMES = (
    "sys/class/dmi/id/sys_vendor",
    "sys/class/dmi/id/product_name",
    "proc/device-tree/model",
)
VIRTUAL_FIRMWARE = re.compile(r"qemu|kvm|vmware|virtual|dummy-virt|xen|bochs|pseries", re.I)
VIRTUAL_CPU = re.compile(
    r"^flags\s*:.*\bhypervisor\b|^model name\s*: QEMU|^platform\s*: pSeries", re.MULTILINE
)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").replace("\0", " ")
    except OSError:
        return ""


def kind(root: Path) -> str:
    """A machine is native only if systemd says so and nothing suggests otherwise."""
    if (
        VIRTUAL_CPU.search(_text(root / "proc/cpuinfo"))
        or _text(root / "sys/hypervisor/type")
        or (root / "proc/device-tree/hypervisor").exists()
        or any(VIRTUAL_FIRMWARE.search(_text(root / name)) for name in FIRMWARE_NAMES)
    ):
        return "virtual"
    try:
        answer = subprocess.run(["systemd-detect-virt", "--vm"], capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return "unverified"
    if answer.returncode == 0:
        return "virtual"
    return "native" if answer.stdout.strip() == b"none" else "unverified"


def machine(root: Path) -> str:
    """The CPU's name, or the board's where the kernel gives none, as on arm64."""
    cpu = re.search(r"^(?:model name|cpu)\s*: (.+)", _text(root / "proc/cpuinfo"), re.MULTILINE)
    name = cpu[1] if cpu else " ".join(_text(root / name) for name in FIRMWARE_NAMES)
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return " ".join([platform.machine(), *printable.split()])
