# SPDX-License-Identifier: GPL-2.0
"""Plants bugs in a scratch copy of the lock, and checks that a bare `cna-check verify` finds them.

Bugs that are only a changed ordering need no copy, and are in rust/tools/check/tests/cli.rs.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

RUST = Path(os.environ["CNA_TOP"]) / "rust"
SCRATCH = Path(os.environ["CNA_WORK"]) / "planted"

CUT_CIRCLE = r"last\.next\(\)\.set\(None\);"
TAKE_NODE = r"in_use\.set\(depth\.wrapping_add\(1\)\);"
SET_LOCKED = r"self\.locked_byte::<P>\(\)\.store\(1, Site::SetLocked\);"

# Each is a list of (file, pattern, replacement), and what the checker must say.
BUGS = {
    "2-node-taken-after-its-initialisation": (
        [
            ("qspinlock.rs", TAKE_NODE, ""),
            ("qspinlock.rs", r"node\.next\(\)\.set\(None\);", r"\g<0> in_use.set(depth + 1);"),
        ],
        "--client interrupt",
    ),
    "4-pending-set-and-word-loaded-apart": (
        [
            (
                "qspinlock.rs",
                r"self\.word::<P>\(\)\.fetch_or\(.*\);",
                """self.pending_byte::<P>().swap(1, Site::UndoPending)
                    .zip(self.word().load(Site::PendingWait))
                    .map(|(was, word)| Word(word.0 & !0xff00 | u32::from(was) << 8));""",
            )
        ],
        "--model armv8",
    ),
    "6-circle-cut-after-the-splice": (
        [
            ("cna.rs", CUT_CIRCLE, ""),
            ("cna.rs", r"P::note\(Step::EmptyFlush\);", r"\g<0> last.next().set(None);"),
        ],
        "liveness violation",
    ),
    "circle-not-restored": (
        [("cna.rs", r"(Step::EmptyFlushFailed\);)\s*last.*;", r"\1")],
        "violation",
    ),
    "head-expects-a-successor-as-in-the-c": (
        [("qspinlock.rs", r"head\.try_take_as_tail\(.*\s*return;\s*\}", r"\g<0> break;")],
        "--client no-node",
    ),
    "predecessor-from-the-load-before-the-cas": (
        [("qspinlock.rs", r"swap_if\(old, new, Site::TailSwap\)", r"\g<0>.map(|_| old)")],
        "--client requeue",
    ),
    "node-not-given-back": ([("qspinlock.rs", r"in_use\.set\(depth\);", "")], "count of nodes"),
    "wild-tail": ([("word.rs", r"\.wrapping_sub\(1\)", ".wrapping_add(9)")], "wild tail"),
    "runaway-loop": (
        [("qspinlock.rs", SET_LOCKED, r"for _ in 0..u64::MAX { \g<0> }")],
        "runaway loop",
    ),
    "panic": (
        [("qspinlock.rs", r"let next = match", r'assert!(next.is_some(), "null link"); \g<0>')],
        "null link",
    ),
    "short-cut-drops-the-secondary-queue": (
        [("qspinlock.rs", r"store\(grant, Site::HandOver\)", "store(Grant::HEAD, Site::HandOver)")],
        "liveness violation",
    ),
}


def build(edits):
    """Returns a checker for the lock with `edits`."""
    source = SCRATCH / "rust"
    shutil.rmtree(source, ignore_errors=True)
    # Cargo goes by times. These keep theirs, so that only the lock and its checker are rebuilt.
    shutil.copytree(RUST / "tools", source / "tools", ignore=shutil.ignore_patterns("target"))
    shutil.copytree(RUST / "lock", source / "lock", copy_function=shutil.copy)
    for name in ("Cargo.toml", "Cargo.lock"):
        shutil.copy2(RUST / name, source)
    for name, pattern, replacement in edits:
        path = source / "lock" / name
        text, count = re.subn(pattern, replacement, path.read_text())
        assert count == 1, f"{pattern} matches {count} times in {name}: update this patch"
        path.write_text(text)
    subprocess.run(
        [
            *("cargo", "build", "--quiet", "--locked", "--release", "--no-default-features"),
            *("--package", "cna-check", "--target-dir", SCRATCH / "target"),
            *("--config", "profile.release.package.cna-check.opt-level=0"),
        ],
        cwd=source,
        check=True,
    )
    return SCRATCH / "target/release/cna-check"


def verify(checker, *arguments):
    command = [checker, "verify", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, check=False)


@pytest.mark.parametrize("bug", BUGS)
def test_the_default_set_finds(bug):
    edits, phrase = BUGS[bug]
    checker = build(edits)
    result = verify(checker)
    assert result.returncode == 1, result.stdout + result.stderr
    assert phrase in result.stdout
    print(result.stdout.partition("VIOLATED")[2])

    # These two patches would prove little if they broke the lock outright.
    if bug.startswith("2-"):
        assert verify(checker, "--client", "queue,reacquire", "--threads", "3").returncode == 0
    if bug.startswith("4-"):
        assert verify(checker, "--client", "reacquire", "--model", "sc").returncode == 0


@pytest.mark.full
def test_a_loop_that_never_calls_the_platform_ends_the_run():
    result = verify(build([("qspinlock.rs", SET_LOCKED, r"while core::hint::black_box(true) {}")]))
    assert result.returncode == 1
    assert "loops without calling its platform" in result.stdout
