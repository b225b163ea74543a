# SPDX-License-Identifier: GPL-2.0
"""The parts of the machine-code checks that need no guest."""

from dataclasses import replace

import pytest

from cnalab.environment import TOP
from cost import calls, counts, disassembly, paths, subjects
from cost.disassembly import Instruction
from cost.expectation import Event, Expectation, Mismatch
from cost.isa import ISAS
from cost.paths import Path, Step
from litmus import table

ORDERINGS = table.read(TOP)


def instruction(text):
    mnemonic, _, operands = text.partition(" ")
    return Instruction(0, mnemonic, operands)


def test_every_site_succeeds_on_some_path():
    steps = [step for lock in subjects.POLICIES for path in paths.of(lock) for step in path.steps]
    assert {step.site for step in steps if not step.fails} - {""} == set(ORDERINGS.access)


@pytest.mark.parametrize(
    ("arch", "text", "token", "address"),
    [
        ("arm64", "stlrb w9, [x1]", "stlr", 0x100),
        ("arm64", "ldur x12, [x2, #-0x8]", "ldr", 0x1F8),
        ("arm64", "ldrsw x1, [x2, w3, uxtw #3]", "ldr", 0x200 + 0x300 * 8),
        ("arm64", "swph w1, w2, [x3]", "swp", 0x300),
        ("powerpc", "lbz 4, -1(3)", "lwz", 0x2FF),
        ("powerpc", "sthcx. 11, 0, 10", "stwcx.", 0xA00),
        ("powerpc", "stdx 4, 1, 2", "stw", 0x300),
        ("riscv", "amoswap.d.aqrl a0, a1, (a2)", "amoswap.w.aqrl", 0xC00),
        ("riscv", "lbu a0, 0x8(s0)", "lw", 0x808),
        ("x86_64", "movq %rax, 0x8(%rcx,%rdx,8)", "store", 0x208 + 0x300 * 8),
        ("x86_64", "cmpl $0x0, (%rdi)", "load", 0x500),
        ("x86_64", "incl %gs:0x10(%rip)", "store", None),
    ],
)
def test_an_access_is_decoded(arch, text, token, address):
    isa = ISAS[arch]
    assert isa.token(instruction(text)) == token
    assert isa.address(instruction(text), lambda register: register << 8) == address


@pytest.mark.parametrize(
    ("arch", "listing", "fault"),
    [
        ("arm64", "4: bl 0x4 <f+0x4>|  4: R_AARCH64_CALL26 rust_helper_x", "calls rust_helper_x"),
        ("arm64", "4: bl 0x4 <f+0x4>|  4: R_AARCH64_CALL26 sched_clock", "calls sched_clock"),
        ("x86_64", "4: callq 0x9 <f+0x9>|  5: R_X86_64_PLT32 sched_clock-0x4", None),
        ("arm64", "4: b 0x80 <cna_cond_load>", "calls cna_cond_load"),
        ("arm64", "4: b.ne 0x80 <cna_spin_lock+0x80>", None),
        ("arm64", "4: blr x8", "jumps through a pointer with 'blr x8'"),
        ("arm64", "4: brk #0x1", "traps with 'brk #0x1'"),
        ("powerpc", "4: bctrl", "jumps through a pointer with 'bctrl'"),
        ("riscv", "4: auipc ra, 0x0|  4: R_RISCV_CALL_PLT panic|8: jalr ra", "calls panic"),
        ("x86_64", "4: callq 0x9 <f+0x9>|  5: R_X86_64_PLT32 panic-0x4", "calls panic"),
        ("x86_64", "4: ud2", "traps with 'ud2'"),
    ],
)
def test_a_way_out_is_judged(arch, listing, fault):
    code = disassembly.parse(["0 <cna_spin_lock>:", *listing.split("|")])["cna_spin_lock"]
    assert list(calls.faults(ISAS[arch], "cna_spin_lock", code)) == [fault] * bool(fault)


def test_a_call_into_another_section_names_its_callee():
    listing = ["Disassembly of section .text:", "0 <cna_spin_lock>:", "0: bl 0x0 <f>"]
    listing += ["  0: R_AARCH64_CALL26 .text.unlikely+0x10"]
    listing += ["Disassembly of section .text.unlikely:", "10 <panic>:", "10: ret"]
    assert calls.faults_in("arm64", disassembly.parse(listing)) == {"cna_spin_lock calls panic"}


def check_on_power(executed):
    steps = (Step("wait", "me.grant", "GrantWait"), Step("store", "next.grant", "HandOver"))
    column = ORDERINGS.columns["upstream"]
    column = replace(column, orders={"GrantWait": "Acquire", "HandOver": "Release"})
    parts = (one.partition(" ") for one in executed.split("; "))
    events = [Event(0, token, token, place, False) for token, _, place in parts]
    Expectation(ISAS["powerpc"], "ppc", Path("", steps), column).check(events)


def test_relaxed_accesses_to_nodes_may_lie_between_steps():
    check_on_power("lwz me.grant; bt; lwsync; lwz me.next; add; lwsync; stw next.grant")


@pytest.mark.parametrize(
    ("executed", "message"),
    [
        ("lwz me.grant; lwsync; lwsync; stw next.grant", "GrantWait"),
        ("lwz me.grant; bt; lwz me.next; lwsync; lwsync; stw next.grant", "GrantWait"),
        ("lwz me.grant; bt; lwsync; stw next.grant; lwsync", "HandOver"),
        ("lwz me.grant; bt; lwsync; sync; stw next.grant", "HandOver"),
        ("lwz me.grant; bt; lwsync; lwsync; stw parked.grant", "HandOver"),
        ("lwz me.grant; bt; lwsync; lwz lock; lwsync; stw next.grant", "on lock"),
        ("lwz me.grant; bt; lwsync; lwsync", "the end of the path"),
        ("lwz me.grant; bt; lwsync; lwsync; stw next.grant; sync", "nothing more"),
    ],
)
def test_a_missing_moved_or_extra_barrier_is_named(executed, message):
    with pytest.raises(Mismatch, match=message):
        check_on_power(executed)


def test_the_stand_in_is_measured_against_the_kernels_crate():
    stand_in, primary = (
        {row: {"fixed": counts.Count(instructions, 0, ())} for row in counts.ROWS}
        for instructions in (21, 20)
    )
    assert "21 : 20 (1.05)" in counts.render_stand_in({"arm64": (stand_in, primary)})
