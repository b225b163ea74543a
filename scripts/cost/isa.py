# SPDX-License-Identifier: GPL-2.0
"""What each architecture's instructions do, as far as a lock is concerned."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from .disassembly import Instruction

# Reads the register with this number in gdb's numbering.
Registers = Callable[[int], int]
MASK = (1 << 64) - 1


@dataclass(frozen=True)
class Isa:
    """The patterns match a whole token, which is an instruction as the litmus tests spell it."""

    elf_target: str
    pc: int
    sp: int
    # None if a call pushes its return address.
    link: int | None
    arguments: tuple[int, ...]
    # Drops widths and addressing modes.
    token: Callable[[Instruction], str]
    # Where a load, store or update goes.
    address: Callable[[Instruction, Registers], int | None]
    loads: str
    stores: str
    updates: str
    fences: str
    # Accesses that carry a barrier of their own.
    ordered: str
    conditional_branches: str
    # These two match a whole instruction.
    indirect_jumps: str
    traps: str

    def is_access(self, token: str) -> bool:
        return bool(re.fullmatch(f"{self.loads}|{self.stores}|{self.updates}", token))

    def writes(self, token: str) -> bool:
        return bool(re.fullmatch(f"{self.stores}|{self.updates}", token))

    def is_fence(self, token: str) -> bool:
        return bool(re.fullmatch(self.fences, token))

    def is_barrier(self, token: str) -> bool:
        return bool(re.fullmatch(f"{self.fences}|{self.ordered}", token))

    def is_conditional_branch(self, token: str) -> bool:
        return bool(re.fullmatch(self.conditional_branches, token))


def _arm_token(instruction: Instruction) -> str:
    if instruction.mnemonic in ("dmb", "dsb"):
        return str(instruction)
    name = re.sub(r"^(ld|st)ur", r"\1r", instruction.mnemonic)
    return re.sub(r"(?<=r)s[bhw]$|[bh]$", "", name) if "[" in instruction.operands else name


def _arm_address(instruction: Instruction, read: Registers) -> int | None:
    form = r"\[(\w+)(?:, (?:#(\S+)|([wx])(\d+)(?:, (\w+)(?: #(\d))?)?))?\]"
    if not (match := re.search(form, instruction.operands)):
        return None
    base, offset, width, index, extension, shift = match.groups()
    distance = int(offset or "0", 0)
    if index:
        distance = read(int(index)) & (0xFFFFFFFF if width == "w" else MASK)
        if extension == "sxtw" and distance >> 31:
            distance -= 1 << 32
    return read(31 if base == "sp" else int(base[1:])) + (distance << int(shift or 0)) & MASK


def _ppc_token(instruction: Instruction) -> str:
    for pattern, token in (
        (r"l[bhwd]arx", "lwarx"),
        (r"st[bhwd]cx\.", "stwcx."),
        (r"(l[bhw][za]|ld)u?x?", "lwz"),
        (r"st[bhwd]u?x?", "stw"),
    ):
        if re.fullmatch(pattern, instruction.mnemonic):
            return token
    return instruction.mnemonic


def _ppc_address(instruction: Instruction, read: Registers) -> int | None:
    if match := re.fullmatch(r"\d+, (-?\d+)\((\d+)\)", instruction.operands):
        return int(match[1]) + read(int(match[2])) & MASK
    _, base, index = map(int, instruction.operands.split(", ")[:3])
    return (read(base) if base else 0) + read(index) & MASK


RISCV_REGISTERS = (
    *("zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1"),
    *(f"a{number}" for number in range(8)),
    *(f"s{number}" for number in range(2, 12)),
    *(f"t{number}" for number in range(3, 7)),
)


def _riscv_token(instruction: Instruction) -> str:
    if instruction.mnemonic == "fence":
        return str(instruction).replace(", ", ",")
    name = re.sub(r"^([ls])[bhwd]u?$", r"\1w", instruction.mnemonic)
    return re.sub(r"\.[bhd]\b", ".w", name)


def _riscv_address(instruction: Instruction, read: Registers) -> int | None:
    if not (match := re.search(r"(\S*)\((\w+)\)", instruction.operands)):
        return None
    return int(match[1] or "0", 0) + read(RISCV_REGISTERS.index(match[2])) & MASK


X86_REGISTERS = (
    *("rax", "rbx", "rcx", "rdx", "rsi", "rdi", "rbp", "rsp"),
    *(f"r{number}" for number in range(8, 16)),
)


def _x86_token(instruction: Instruction) -> str:
    name, operands = instruction.mnemonic, instruction.operands
    if "(" not in operands or re.match(r"lea|nop|prefetch|call|jmp", name):
        return name
    if name.startswith(("lock ", "xchg")):
        return "lock add (%rsp)" if "%rsp" in operands and "add" in name else name[:-1]
    return "store" if operands.endswith(")") and not re.match("cmp|test", name) else "load"


def _x86_address(instruction: Instruction, read: Registers) -> int | None:
    form = r"(-?0x[0-9a-f]+)?\((?:%(\w+))?(?:,%(\w+)(?:,(\d))?)?\)"
    match = re.search(form, instruction.operands)
    # Neither a lock nor a node is reached through a segment or a fixed address.
    if not match or re.search("%gs|%rip", instruction.operands):
        return None
    base, index = (read(X86_REGISTERS.index(name)) if name else 0 for name in match.group(2, 3))
    return int(match[1] or "0", 0) + base + index * int(match[4] or 1) & MASK


ISAS = {
    "arm64": Isa(
        elf_target="elf64-littleaarch64",
        pc=32,
        sp=31,
        link=30,
        arguments=(0, 1, 2, 3),
        token=_arm_token,
        address=_arm_address,
        loads=r"ldp|ld(a|ap)?x?r",
        stores=r"stp|stl?x?r",
        updates=r"(cas|swp|ldset)a?l?",
        fences=r"dmb .*|dsb .*|isb",
        ordered=r"lda(p|x)?r|stlx?r|(cas|swp|ldset)(a|l|al)",
        conditional_branches=r"b\.\w+|[ct]bn?z",
        indirect_jumps=r"bl?r .*",
        traps=r"(brk|udf) .*",
    ),
    "powerpc": Isa(
        elf_target="elf64-powerpcle",
        pc=64,
        sp=1,
        link=67,
        arguments=(3, 4, 5, 6),
        token=_ppc_token,
        address=_ppc_address,
        loads=r"lwz|lwarx",
        stores=r"stw|stwcx\.",
        updates=r"lwat",
        fences=r"(lw|i)?sync|eieio",
        ordered=r"(?!)",
        conditional_branches=r"b(t|f|eq|ne|lt|gt|le|ge|c)(lr)?[-+]?",
        indirect_jumps=r"bctrl?",
        traps=r"trap|t[wd]u?i? .*",
    ),
    "riscv": Isa(
        elf_target="elf64-littleriscv",
        pc=32,
        sp=2,
        link=1,
        arguments=(10, 11, 12, 13),
        token=_riscv_token,
        address=_riscv_address,
        loads=r"lw|lr\..*",
        stores=r"sw|sc\..*",
        updates=r"amo.*",
        fences=r"fence.*",
        ordered=r".*\.(aq|rl|aqrl)",
        conditional_branches=r"b(eq|ne|lt|ge|le|gt)[uz]?",
        indirect_jumps=r"j(al)?r \w+",
        traps=r"ebreak|unimp",
    ),
    "x86_64": Isa(
        elf_target="elf64-x86-64",
        pc=16,
        sp=7,
        link=None,
        arguments=(5, 4, 3, 2),
        token=_x86_token,
        address=_x86_address,
        loads=r"load",
        stores=r"store",
        updates=r"xchg|lock \w+",
        fences=r"lock add \(%rsp\)|[lsm]fence",
        ordered=r"xchg|lock \w+",
        conditional_branches=r"j(?!mp)\w+",
        indirect_jumps=r"(call|jmp)q \*.*",
        traps=r"ud[12].*",
    ),
}
