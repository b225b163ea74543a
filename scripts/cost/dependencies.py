# SPDX-License-Identifier: GPL-2.0
"""Follows loaded values through executed instructions, to see that an address derives from one.

The lock's proof relies on two address dependencies, which a compiler is free to lose. Where this is
unsure of an instruction, it drops the dependency, so it errs towards a false alarm.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from .expectation import Event
from .isa import ISAS, RISCV_REGISTERS, Isa


@dataclass(frozen=True)
class Flow:
    """The registers of one instruction."""

    written: Sequence[str] = ()
    read: Sequence[str] = ()
    address: Sequence[str] = ()
    stored: Sequence[str] = ()


def _arm(mnemonic: str, operands: str, stores: bool) -> Flow:
    outside, _, inside = operands.partition("[")
    named, address = (re.findall(r"\b[wx](\d+|zr)\b", part) for part in (outside, inside))
    if re.match("swp|ldset", mnemonic):
        return Flow(named[1:], address, address)
    if re.match("stl?xr|cas", mnemonic):
        return Flow(named[:1], (), address)
    if stores or re.match(r"c?cm[pn]|tst|prfm|msr|b|[ct]bn?z|ret", mnemonic):
        return Flow(address=address, stored=named)
    if address:
        return Flow(named, address, address)
    # A select depends on neither of its choices for certain.
    return Flow(named[:1], () if mnemonic.startswith("cs") else named[1:])


def _ppc(mnemonic: str, operands: str, stores: bool) -> Flow:
    """Registers are bare numbers, so only the mnemonic tells them from constants."""
    first, *rest = operands.split(", ")
    if displaced := re.search(r"\((\d+)\)", operands):
        address = [displaced[1]]
    elif re.fullmatch(r"(l|st)[bhwd]\w*x\.?", mnemonic):
        address = [name for index, name in enumerate(rest[:2]) if index or name != "0"]
    else:
        address = []
    if stores or re.match(r"cmp|b|mt|dcb|\w*sync|nop|cr", mnemonic):
        return Flow(address=address, stored=[first])
    if address or re.match("li|mf|isel", mnemonic):
        return Flow([first], address, address)
    takes_constants = re.fullmatch(r"\w*(i|is|ic|inm|icl|icr)\.?", mnemonic)
    return Flow([first], rest[: 1 if takes_constants else 2])


def _riscv(mnemonic: str, operands: str, stores: bool) -> Flow:
    address = re.findall(r"\((\w+)\)", operands)
    named = [word for word in operands.split(", ") if word in RISCV_REGISTERS]
    if re.match(r"amo|sc\.", mnemonic):
        return Flow(named[:1], (), address)
    if stores or re.match("b|j|fence|ret", mnemonic):
        return Flow(address=address, stored=named)
    return Flow(named[:1], address or named[1:], address)


# x86 keeps every load in order with what follows, so it needs no dependency.
FLOWS = {"arm64": _arm, "powerpc": _ppc, "riscv": _riscv}


def independent(
    arch: str,
    events: Sequence[Event],
    is_source: Callable[[Event], bool],
    is_sink: Callable[[Event], bool],
) -> Iterator[Event]:
    """Each sink whose address does not derive from a value that an earlier source loaded.

    A source that only reads back the CPU's own store counts if what was stored was so derived.
    """
    isa: Isa = ISAS[arch]
    derived: set[str] = set()
    # The places that a source has read, and those among them since given a value of no such origin.
    sourced: set[str] = set()
    overwritten: set[str] = set()
    for event in events:
        mnemonic, _, operands = event.text.partition(" <")[0].partition(" ")
        stores = bool(re.fullmatch(isa.stores, event.token))
        flow = FLOWS[arch](mnemonic, operands, stores)
        if is_sink(event) and derived.isdisjoint(flow.address):
            yield event
        cancels = mnemonic in ("eor", "xor", "sub") and len(set(flow.read)) < len(flow.read)
        loads = bool(re.fullmatch(f"{isa.loads}|{isa.updates}", event.token))
        is_fresh = loads and is_source(event) and event.place not in overwritten
        if is_fresh:
            sourced.add(event.place)
        elif stores and event.place in sourced and derived.isdisjoint(flow.stored):
            overwritten.add(event.place)
        if is_fresh or not (cancels or derived.isdisjoint(flow.read)):
            derived |= set(flow.written) - {"zr", "zero"}
        else:
            derived -= set(flow.written)


def swaps_tail(event: Event) -> bool:
    return event.site in ("TailSwap", "ClassicSwap")


def links(event: Event) -> bool:
    return event.site in ("Link", "ClassicLink")


def reads_link(event: Event) -> bool:
    return event.place.endswith((".next", ".behind"))


def touches_successor(event: Event) -> bool:
    """Whether it accesses a node that the lock can only have found by a link."""
    return event.place.startswith("next.") or event.place in ("parked.waiter", "parked.socket")


# The dependencies that the proof relies on, each as its source and its sink.
RELIED_ON = {
    "the link, on the tail that was replaced": (swaps_tail, links),
    "a successor's node, on the link to it": (reads_link, touches_successor),
}
