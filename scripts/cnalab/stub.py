# SPDX-License-Identifier: GPL-2.0
"""A client for QEMU's gdb stub. The lab has no gdb."""

import socket
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from . import guest
from .environment import LabError
from .machine import Machine

# QEMU takes packets of 4096 bytes, and a byte travels as two digits.
MAX_TRANSFER = 2000
CONNECT_TIMEOUT_S = 60


class StubError(LabError):
    """QEMU has gone, or has refused a request."""


class Stub:
    """Controls a stopped, little-endian, 64-bit guest, one CPU of it."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._received = b""
        self._registers: dict[int, int] = {}

    def _ask(self, request: str) -> str:
        try:
            self._connection.sendall(f"+${request}#{sum(request.encode()) % 256:02x}".encode())
            while self._received[-3:-2] != b"#":
                if not (more := self._connection.recv(8192)):
                    raise ConnectionError("it has exited")
                self._received += more
        except OSError as error:
            raise StubError(f"lost QEMU's gdb stub: {error}") from None
        reply, self._received = self._received.rpartition(b"$")[2][:-3].decode(), b""
        if not reply or reply[0] in "EW":
            raise StubError(f"QEMU's gdb stub answered {reply!r} to {request[:40]!r}")
        return reply

    def register(self, number: int) -> int:
        if number not in self._registers:
            value = bytes.fromhex(self._ask(f"p{number:x}"))
            self._registers[number] = int.from_bytes(value, "little")
        return self._registers[number]

    def set_register(self, number: int, value: int) -> None:
        self._ask(f"P{number:x}={value.to_bytes(8, 'little').hex()}")
        self._registers[number] = value

    def read(self, address: int, size: int) -> bytes:
        return bytes.fromhex(self._ask(f"m{address:x},{min(size, MAX_TRANSFER):x}"))

    def write(self, address: int, data: bytes) -> None:
        self._ask(f"M{address:x},{len(data):x}:{data.hex()}")

    def step(self) -> None:
        """Runs one instruction. QEMU holds interrupts back meanwhile."""
        self._registers.clear()
        self._ask("s")

    def run_to(self, address: int) -> None:
        self._registers.clear()
        self._ask(f"Z1,{address:x},4")
        self._ask("c")
        self._ask(f"z1,{address:x},4")

    def detach(self) -> None:
        """Lets the guest run on by itself."""
        self._ask("D")


@contextmanager
def boot_stopped(
    machine: Machine, files: Sequence[Path], script: str, name: str, timeout_s: float
) -> Iterator[tuple[Stub, Future[guest.Outcome]]]:
    """Like `guest.boot`, but stopped at the first instruction. Leaving the block ends the guest."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(f"{folder}/stub", family=socket.AF_UNIX) as server,
        ThreadPoolExecutor() as pool,
    ):
        options = ("-chardev", f"socket,id=stub,path={folder}/stub", "-gdb", "chardev:stub", "-S")
        machine = replace(
            machine,
            kernel_arguments=f"nokaslr {machine.kernel_arguments}",
            qemu_options=machine.qemu_options + options,
        )
        booted = pool.submit(guest.boot, machine, files, script, name, timeout_s)
        server.settimeout(CONNECT_TIMEOUT_S)
        try:
            connection = server.accept()[0]
        except TimeoutError:
            raise LabError(f"QEMU did not start: {booted.exception()}") from None
        with connection:
            connection.settimeout(timeout_s)
            try:
                yield Stub(connection), booted
            except StubError as error:
                _quit(connection)
                raise LabError(f"{error}\n{booted.exception()}") from None
            finally:
                _quit(connection)


def _quit(connection: socket.socket) -> None:
    with suppress(OSError):
        # The first byte stops a guest that is running.
        connection.sendall(b"\x03$k#6b")
