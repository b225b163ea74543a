# SPDX-License-Identifier: GPL-2.0
"""`make shell`, typed into through a terminal."""

import os
import pty
import re
import select
import subprocess

import pytest

from cnalab.environment import TOP

PATIENCE_S = 600
PROMPT = r"# (\x1b\[6n)?$"


class Terminal:
    def __init__(self, descriptor):
        self.descriptor = descriptor

    def read_until(self, pattern):
        text = ""
        while not re.search(pattern, text):
            assert select.select([self.descriptor], [], [], PATIENCE_S)[0], text
            try:
                text += os.read(self.descriptor, 4096).decode(errors="replace")
            except OSError:
                pytest.fail(f"the shell has ended:\n{text}")
        return text

    def type(self, keys, until=PROMPT):
        os.write(self.descriptor, keys.encode())
        return self.read_until(until)


@pytest.fixture(params=["default", pytest.param("debian-trixie", marks=pytest.mark.full)])
def shell(request):
    ours, theirs = pty.openpty()
    options = [f"KERNEL={request.param}", "CPUS=4", "APPEND=maxcpus=3", "PARAMS=duration_ms=50"]
    command = ["make", "-sC", TOP, "shell", *options]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        yield process, Terminal(ours)
        process.terminate()
    os.close(ours)


def test_the_greetings_command_passes_and_exit_ends_the_guest(shell):
    process, terminal = shell
    greeting = terminal.read_until(r"Ctrl-A x(?s:.*)" + PROMPT)
    command = re.search(r"^  (load .*report)", greeting, re.MULTILINE)[1]
    assert '"verdict": "pass"' in terminal.type(f"{command}\n", '"verdict"(?s:.*)' + PROMPT)
    assert "0-2" in terminal.type("cat /sys/devices/system/cpu/online\n", r"\n0\S*\r")

    terminal.type("(echo $((6 * 7)); exec sleep 9999)\n", "42")
    terminal.type("\x03")
    os.write(terminal.descriptor, b"exit\n")
    assert process.wait(PATIENCE_S) == 0
