# SPDX-License-Identifier: GPL-2.0
"""Runs cargo-mutants over rust/lock, with the model checker as the only judge.

It fails if a mutant survives that survivors.toml does not explain, or if that file lists one that
has not survived. Further arguments go to cargo-mutants: try --re PATTERN or --file lock/cna.rs.
"""

import argparse
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import tomllib

from . import scratch

VERSION = "27.1.0"
TOOL = Path(os.environ["CNA_CACHE"]) / f"cargo-mutants-{VERSION}"
WORK = Path(os.environ["CNA_WORK"]) / "mutants"
RESULTS = WORK / "mutants.out"
SURVIVORS = Path(__file__).with_name("survivors.toml")

# The tool tries these as the body of any function that returns a generic type. None compiles here.
GUESSED_CONSTRUCTORS = r" with .*::(new|from|from_iter)\("

# The statuses of cargo-mutants that mean a finished campaign: none missed, some, and time-outs.
FINISHED = (0, 2, 3)


def install() -> Path:
    program = TOOL / "bin/cargo-mutants"
    if not program.exists():
        # It only edits files and waits for Cargo, so optimising it would waste minutes.
        command = ["cargo", "install", "--locked", "--debug", "--root", str(TOOL)]
        command += ["--config", "profile.dev.debug=0", "--version", VERSION, "cargo-mutants"]
        if subprocess.run(command, check=False).returncode:
            sys.exit(f"cannot install cargo-mutants {VERSION}")
    return program


def run_campaign(suite: str, arguments: list[str]) -> None:
    command = [str(install()), "mutants", "--in-place", "--no-shuffle", "--output", str(WORK)]
    command += ["--package", "cna-lock", "--test-package", "cna-check", "--timeout", "1800"]
    # The tool's own baseline would test cna-lock and not the judge.
    command += ["--baseline", "skip", "--profile", scratch.PROFILE, "--no-default-features"]
    command += ["--exclude-re", GUESSED_CONSTRUCTORS]
    judge = ["--", "--suite", suite, "--jobs", "1", "--time-limit", "300"]
    command += ["--cargo-arg=--test=judge", *arguments, "--", *judge]
    baseline = ["cargo", "run", "--quiet", "--locked", "--profile", scratch.PROFILE]
    baseline += ["--no-default-features", "--package", "cna-check", "--", "verify", *judge[1:]]

    source = scratch.copy_workspace(WORK)
    os.environ["CARGO_TARGET_DIR"] = str(WORK / "target")
    if subprocess.run(baseline, cwd=source, stdout=subprocess.DEVNULL, check=False).returncode:
        sys.exit(f"the unchanged lock does not pass: see make verify ARGS='--suite {suite}'")
    if subprocess.run(command, cwd=source, check=False).returncode not in FINISHED:
        sys.exit("cargo-mutants did not finish")


def results(*kinds: str) -> Counter[str]:
    """The mutants with these outcomes, named without their lines so that edits do not move them."""
    lines = [line for kind in kinds for line in (RESULTS / f"{kind}.txt").read_text().splitlines()]
    return Counter(re.sub(r"^lock/(\S+?):\d+:\d+:", r"\1:", line) for line in lines)


def explained() -> Counter[str]:
    groups = tomllib.loads(SURVIVORS.read_text())["harmless"]
    return Counter(mutant for group in groups if group["because"] for mutant in group["mutants"])


def main() -> None:
    parser = argparse.ArgumentParser("make verify-mutants", description=__doc__, allow_abbrev=False)
    parser.add_argument("--survivors", action="store_true", help="retry only the last survivors")
    parser.add_argument("--suite", default="smoke", choices=("smoke", "quick", "full"))
    options, arguments = parser.parse_known_args()
    run_campaign(options.suite, arguments + ["--iterate"] * options.survivors)

    killed, survivors = results("caught"), results("missed", "timeout")
    print(f"\n{killed.total()} killed, {survivors.total()} survived; the logs are in {RESULTS}")
    unexplained = survivors - explained()
    # A narrowed campaign has not tried every mutant that is listed.
    stale = Counter[str]() if arguments else explained() - survivors
    for mutant in unexplained.elements():
        print(f"survived, but is not explained in {SURVIVORS.name}: {mutant}")
    for mutant in stale.elements():
        print(f"is listed in {SURVIVORS.name}, but has not survived: {mutant}")
    sys.exit(1 if unexplained or stale else 0)


main()
