# SPDX-License-Identifier: GPL-2.0
"""C_PATCH: a user's Linux tree, or a folder with the files of its kernel/locking."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from .environment import TOP, LabError


@dataclass(frozen=True)
class CPatch:
    folder: Path
    # The C header that scripts/check-c-patch printed.
    description: str

    @property
    def has_cna(self) -> bool:
        return "#define C_PATCH_HAS_CNA 1" in self.description.splitlines()

    def describe_in(self, build_folder: Path) -> None:
        """Writes the header that rust/linux/c_patch/source.h includes."""
        build_folder.mkdir(parents=True, exist_ok=True)
        (build_folder / "c_patch_generated.h").write_text(self.description)


def inspect(folder: str | Path) -> CPatch:
    command = [TOP / "scripts/check-c-patch", folder]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise LabError(done.stderr.strip().removeprefix("error: "))
    return CPatch(Path(folder).resolve(), done.stdout)
