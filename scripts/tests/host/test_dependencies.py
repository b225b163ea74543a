# SPDX-License-Identifier: GPL-2.0
"""The tracing of address dependencies tells a kept one from a lost one."""

import pytest

from cost import dependencies
from cost.disassembly import Instruction
from cost.expectation import Event
from cost.isa import ISAS


def is_kept(arch, listing):
    """Whether the last instruction's address derives from what the first one loads."""
    events = []
    for index, text in enumerate(listing.split("; ")):
        token = ISAS[arch].token(Instruction(index, *text.split(" ", 1)))
        events.append(Event(index, text, token, "", False))
    first, last = events[0], events[-1]
    return not list(dependencies.independent(arch, events, first.__eq__, last.__eq__))


@pytest.mark.parametrize(
    ("arch", "listing"),
    [
        ("arm64", "ldxrh w1, [x0]; lsr w2, w1, #2; ldr x3, [x9, w2, uxtw #3]; str x5, [x3]"),
        ("arm64", "swplh w4, w1, [x0]; str x5, [x9, x1]"),
        ("powerpc", "lharx 4, 0, 3; rlwinm 5, 4, 1, 15, 28; ldx 6, 9, 5; std 7, 8(6)"),
        ("riscv", "amoswap.d a1, a2, (a0); add a3, a1, a4; sd a5, 0x0(a3)"),
    ],
)
def test_an_address_computed_from_the_load_is_accepted(arch, listing):
    assert is_kept(arch, listing)


@pytest.mark.parametrize(
    ("arch", "listing"),
    [
        # The compiler has put the expected value in place of the equal one that was read.
        ("arm64", "casl w1, w2, [x0]; cmp w1, w3; b.ne 0x0; str x5, [x9, x3]"),
        ("powerpc", "lwarx 4, 0, 3; cmpw 4, 5; stdx 7, 9, 5"),
        ("riscv", "lr.w a1, (a0); bne a1, a2, 0x0; sd a5, 0x0(a2)"),
        # It has loaded the value again.
        ("arm64", "ldr x1, [x0]; ldr x1, [x0]; ldr w2, [x1, #0x18]"),
        # The value is stored, and is no part of the address.
        ("arm64", "ldr x1, [x0]; str x1, [x9]"),
        ("arm64", "swp w1, w2, [x0]; str x5, [x1]"),
        ("arm64", "ldr x1, [x0]; eor x2, x1, x1; str x5, [x9, x2]"),
        ("arm64", "ldr x1, [x0]; csel x2, x1, x3, eq; str x5, [x2]"),
        # A constant that looks like the register's number.
        ("powerpc", "ld 4, 0(3); addi 5, 9, 4; std 7, 0(5)"),
    ],
)
def test_a_lost_dependency_is_found(arch, listing):
    assert not is_kept(arch, listing)


@pytest.mark.parametrize(("stored", "is_ordered"), [("x1", True), ("x7", False)])
def test_a_link_that_is_read_back_counts_only_if_it_was_stored_from_a_link(stored, is_ordered):
    accesses = [
        ("ldr x1, [x0]", "me.next"),
        (f"str {stored}, [x0]", "me.next"),
        ("ldr x2, [x0]", "me.next"),
        ("ldr w3, [x2]", "next.waiter"),
    ]
    events = [Event(0, text, text[:3], place, False) for text, place in accesses]
    lost = dependencies.independent(
        "arm64", events, dependencies.reads_link, dependencies.touches_successor
    )
    assert (list(lost) == []) == is_ordered
