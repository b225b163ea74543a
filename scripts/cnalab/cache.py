# SPDX-License-Identifier: GPL-2.0
"""Cache entries that are named after their inputs, and built once for all checkouts."""

import fcntl
import hashlib
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .environment import CACHE, LabError, say

PROGRESS_INTERVAL_S = 20


def entry(name: str, inputs: Sequence[str]) -> Path:
    digest = hashlib.sha256("\0".join(inputs).encode()).hexdigest()[:12]
    return CACHE / f"{name}-{digest}"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say(f"waiting for another run to finish with {folder.name}")
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def ensure(folder: Path, fill: Callable[[Path], None]) -> Path:
    """Has `fill` fill a scratch folder, which becomes `folder` only on success."""
    if not folder.is_dir():
        with locked(folder):
            if not folder.is_dir():
                partial = Path(f"{folder}.partial")
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                fill(partial)
                partial.rename(folder)
    return folder


def run_logged(title: str, command: Sequence[str | Path], log: Path) -> None:
    """Runs a long command with its output in `log`, showing progress."""
    start = time.monotonic()
    with log.open("w") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT
        )
        while process.returncode is None:
            try:
                process.wait(PROGRESS_INTERVAL_S)
            except subprocess.TimeoutExpired:
                last = "".join(log.read_text(errors="replace").splitlines()[-1:])
                say(f"{title}, {time.monotonic() - start:.0f} s: {last.strip()[:70]}")
    if process.returncode != 0:
        ending = "\n".join(log.read_text(errors="replace").splitlines()[-60:])
        raise LabError(f"{title} failed:\n{ending}\nlog: {log}")
