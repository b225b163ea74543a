# SPDX-License-Identifier: GPL-2.0
"""Reads machine code and symbols with LLVM's tools."""

import re
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from . import CostError

HEADING = re.compile(r"[0-9a-f]+ <(.*)>:")
RELOCATION = re.compile(r"\s+[0-9a-f]+:\s+(R_\w+)\s+(.*?)([-+]0x[0-9a-f]+)?")
SECTION = re.compile(r"Disassembly of section (.*):")
INSTRUCTION = re.compile(r"\s*([0-9a-f]+):\s+(\S+)\s*(.*?)(?:\s+(?://|# ).*)?")
# x86 counts a call's distance from the end of the instruction.
ENTRY_BIAS = {"R_X86_64_PLT32": 4, "R_X86_64_PC32": 4}
# riscv keeps these as symbols.
LOCAL_LABELS = (".L", "$")
# Paths that only make a symbol's name longer.
NOISE = re.compile(r"(?:\b[a-z_]+::)+(?=[A-Z])|cna_qspin::linux::")


@dataclass
class Instruction:
    address: int
    mnemonic: str
    operands: str
    # The kind and symbol of each reference that the module loader will fill in.
    relocations: list[tuple[str, str]] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.mnemonic} {self.operands}".strip()


@dataclass(frozen=True)
class Symbol:
    address: int
    size: int


def _run(*command: str | Path) -> str:
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode != 0:
        raise CostError(f"{command[0]} failed: {result.stderr.strip()}")
    return result.stdout


def short(name: str) -> str:
    return NOISE.sub("", name)


def parse(listing: Iterable[str]) -> dict[str, list[Instruction]]:
    """The instructions of each function in llvm-objdump's output."""
    found: dict[str, list[Instruction]] = {}
    code: list[Instruction] = []
    section, starts, references = "", {}, []
    for line in listing:
        if match := SECTION.fullmatch(line):
            section = match[1]
        elif match := HEADING.fullmatch(line):
            if not match[1].startswith(LOCAL_LABELS):
                code = found.setdefault(short(match[1]), [])
                starts[section, int(line.split()[0], 16)] = short(match[1])
        elif match := RELOCATION.fullmatch(line):
            references.append((code[-1], match[1], match[2], int(match[3] or "0", 0)))
        elif match := INSTRUCTION.fullmatch(line):
            if code and code[-1].mnemonic == "lock":
                code[-1].mnemonic, code[-1].operands = f"lock {match[2]}", match[3]
            else:
                code.append(Instruction(int(match[1], 16), match[2], match[3]))
    # A local function in another section is named by its offset there.
    for instruction, kind, symbol, offset in references:
        name = starts.get((symbol, offset + ENTRY_BIAS.get(kind, 0)), short(symbol))
        instruction.relocations.append((kind, name))
    return found


def _disassemble(elf: Path, *options: str) -> dict[str, list[Instruction]]:
    return parse(_run("llvm-objdump", "-dCr", "--no-show-raw-insn", *options, elf).splitlines())


def functions(elf: Path) -> dict[str, list[Instruction]]:
    """Each function's instructions, without the padding after it, which can be traps."""
    ends = {name: symbol.address + symbol.size for name, symbol in symbols(elf).items()}
    return {
        name: [one for one in code if one.address < ends[name]]
        for name, code in _disassemble(elf).items()
        if name in ends
    }


def of_bytes(code: bytes, address: int, target: str, scratch: Path) -> list[Instruction]:
    """Disassembles `code` as found at `address`. The last instruction may be cut short."""
    path = scratch / "code"
    path.write_bytes(code)
    flags = "--rename-section=.data=.text,alloc,code"
    _run("llvm-objcopy", "-I", "binary", "-O", target, flags, path)
    options = [f"--adjust-vma={address}", "--disassemble-zeroes"]
    options += ["--mattr=+m,+a,+c,+zba,+zbb,+zacas,+zabha,+zawrs"] * ("riscv" in target)
    return [one for function in _disassemble(path, *options).values() for one in function]


def symbols(elf: Path) -> dict[str, Symbol]:
    listing = _run("llvm-nm", "-CS", "--defined-only", elf)
    rows = re.findall(r"^([0-9a-f]+) ([0-9a-f]+) \w (.*)$", listing, re.M)
    return {short(name): Symbol(int(at, 16), int(size, 16)) for at, size, name in rows}
