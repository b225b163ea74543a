# SPDX-License-Identifier: GPL-2.0
"""Times CNA's larger clients, one process a case. Further arguments go to verify."""

import os
import re
import subprocess
import sys
import time

MODELS = ("lkmm", "armv8", "power", "riscv")
CASES = [
    *(("once", 4, model) for model in MODELS),
    *(("queue", 5, model) for model in MODELS),
    *(("prepared", 6, model) for model in MODELS),
    ("long", 8, "sc"),
]


def measure(command: list[str]) -> str:
    start = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    wall = time.monotonic() - start
    states = re.search(r"(\d+) states", output)
    if status or not states:
        sys.exit(f"{output}{' '.join(command)} did not verify")
    cpu = usage.ru_utime + usage.ru_stime
    return f"{states[1]:>9}{wall:9.1f}{cpu:9.1f}{usage.ru_maxrss / 1024:6.0f}"


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit("usage: python3 -m verify_bench CNA-CHECK [OPTION]...")
    checker, *options = sys.argv[1:]
    print(f"{'client':14}{'model':8}{'states':>9}{'wall, s':>9}{'CPU, s':>9}{'MiB':>6}")
    for client, threads, model in CASES:
        case = ["--client", client, "--threads", str(threads), "--model", model]
        figures = measure([checker, "verify", *case, *options])
        print(f"{f'{client} x{threads}':14}{model:8}{figures}", flush=True)


main()
