# SPDX-License-Identifier: GPL-2.0
"""The C slowpath in a module that the user has built. A host's sweep builds nothing itself."""

import re
import subprocess
from pathlib import Path

from . import CompareError

INSPECTOR = Path(__file__).parents[1] / "check-c-patch"


def digest_in(module: Path) -> str | None:
    """The SHA-256 of the C that `module` was built with, if any."""
    found = re.search(rb"c_patch=(?:cna|stock) ([0-9a-f]{64})", module.read_bytes())
    return found[1].decode() if found else None


def require(module: Path, folder: str) -> None:
    """Raises unless `module` has the C that is now in `folder`."""
    done = subprocess.run([INSPECTOR, folder], capture_output=True, text=True, check=False)
    if done.returncode:
        raise CompareError(done.stderr.strip().removeprefix("error: "))
    digest = digest_in(module)
    if not digest or digest not in done.stdout:
        raise CompareError(f"{module} was not built with this C: run make C_PATCH={folder} first")
