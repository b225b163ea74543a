# SPDX-License-Identifier: GPL-2.0
"""Steps a user's C slowpath down the paths of the Rust lock."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path as File

from cnalab import cache, kernel, module
from cnalab.c_patch import CPatch
from cnalab.environment import WORK
from litmus.table import Column

from .. import CostError, cpu, disassembly, paths, subjects
from ..expectation import Event, Mismatch
from ..paths import QUEUE_NODES, Path
from ..stage import Stage
from ..subjects import Subject
from ..targets import Target

# The offset and width of each field that the patch adds in `struct cna_node`.
CNA_FIELDS = {"numa_node": (16, 2), "encoded_tail": (20, 4), "start_time": (24, 8)}
TAILS = (paths.ME, paths.PREVIOUS, paths.NEXT, paths.PARKED)
# Start times. The patch takes 0 and 1 for markers.
LONG_AGO, FAR_AHEAD = 2, 1 << 62
# From the first, the generator in source.h draws seven zero bits. A wrong seed fails its path.
RARE_SEED, USUAL_SEED = 101, 0
# The slowpath's helpers lie this close to it, and the kernel's functions do not.
MODULE_BYTES = 1 << 14
# QEMU's step does not stop after an instruction of cpu_relax(), and so would hide the next.
NOP_FOR_RELAX = {"yield": "1f2003d5", "mr 1, 1": "00000060", "mr 2, 2": "00000060"}


def as_c(path: Path, has_cna: bool) -> Path | None:
    """The C's version of a path of `cna`, if it has one."""
    for shared in paths.queued("c"):
        if shared.name == path.name:
            return shared
    # The C's plain stores come in any order.
    steps = tuple(step for step in path.steps if step.site or step.op != "store")
    return replace(path, steps=steps) if has_cna else None


class CStage(Stage):
    """A stage for the C in the module `elf`, which the guest has loaded."""

    def __init__(self, stopped: cpu.Cpu, model: str, elf: File, has_cna: bool) -> None:
        super().__init__(stopped, model)
        name = "__cna_queued_spin_lock_slowpath" if has_cna else "c_patch_stock_slowpath"
        stopped.add_module(elf, name)
        self.has_cna = has_cna
        self._subject = subjects.c(name)
        self._symbols = disassembly.symbols(elf)
        self._start_time = 0

    def run_c(self, path: Path, columns: Sequence[Column]) -> list[Event]:
        """A variant of the C may have the barriers of any of `columns`."""
        mismatches = []
        for column in columns:
            if self.has_cna:
                self._stage_cna(path)
            try:
                return self.run(self._subject, path, column)
            except Mismatch as mismatch:
                mismatches.append(mismatch)
        raise CostError(f"the C leaves the path '{path.name}': {mismatches[0]}")

    def _stage_cna(self, path: Path) -> None:
        """Turns what the path says of the Rust's nodes and coin into the patch's terms."""
        for (node, address), tail in zip(self._nodes(self._subject).items(), TAILS, strict=True):
            self.cpu.stub.write(address + 16, bytes(16))
            self._put(node, "encoded_tail", tail)
            self._put(node, "numa_node", int(path.memory.get(f"{node}.waiter", 0)) & 0xFFFF)

        inherits = any(step.sees == paths.PARKED for step in path.steps)
        start_time = LONG_AGO if "me.parked_since" in path.memory else FAR_AHEAD
        self._start_time = start_time if inherits else 0

        seed = RARE_SEED if path.memory.get("seed") == paths.RARE_DRAW else USUAL_SEED
        offset = self._variable("seed").address - self._variable("qnodes").address
        self.cpu.stub.write(self._first_node(self._subject) + offset, seed.to_bytes(4, "little"))

    def _variable(self, name: str) -> disassembly.Symbol:
        if name not in self._symbols:
            raise CostError(f"the C has no per-CPU variable '{name}', so it cannot be staged")
        return self._symbols[name]

    def _put(self, node: str, field: str, value: int) -> None:
        offset, width = CNA_FIELDS[field]
        address = self._nodes(self._subject)[node] + offset
        self.cpu.stub.write(address, value.to_bytes(width, "little"))

    def _nodes(self, subject: Subject) -> dict[str, int]:
        if subject is not self._subject:
            return super()._nodes(subject)
        first, stride = self._first_node(subject), self._variable("qnodes").size // len(TAILS)
        return {name: first + stride * depth for depth, name in enumerate(QUEUE_NODES)}

    def _execute(self, subject: Subject, is_trylock: bool) -> Iterator[tuple[Event, int]]:
        if subject is not self._subject:
            yield from super()._execute(subject, is_trylock)
            return
        link, slowpath = self._nodes(subject)["previous"], self.cpu.address(subject.slowpath)
        for event, address in super()._execute(subject, is_trylock):
            # The predecessor hands this over. Any sooner, and the waiter would clear it.
            if address == link and self.has_cna:
                self._put("me", "start_time", self._start_time)
            if nop := NOP_FOR_RELAX.get(event.text.strip()):
                self.cpu.patch(event.address, bytes.fromhex(nop))
            is_helper = abs(event.address - slowpath) < MODULE_BYTES
            yield replace(event, is_callee=event.is_callee and not is_helper), address


def _build(built: kernel.Kernel, source: CPatch) -> File:
    folder = WORK / "modules" / f"{built.tree.name}-c_patch"
    command = ["make", "-C", str(built.tree), *built.make_arguments, f"MO={folder}", "modules"]
    command += [f"M={File(__file__).parent / 'module'}"]
    with cache.locked(folder):
        source.describe_in(folder)
        cache.run_logged("building the slowpath of C_PATCH", command, File(f"{folder}.log"))
    return folder / "c_patch.ko"


@contextmanager
def staged(target: Target, source: CPatch) -> Iterator[CStage]:
    built = kernel.ensure(target.arch, target.flavour)
    elf = _build(built, source)
    with cpu.boot(built, [module.build(built) / "cna_qspin.ko", elf], target.cpu) as stopped:
        yield CStage(stopped, target.model, elf, source.has_cna)
