# SPDX-License-Identifier: GPL-2.0
"""One execution, read from the graph that herd7 writes."""

import re
from dataclasses import dataclass

RACES = ("ww-race", "wr-race", "rw-race")
# "ca" is the Arm model's name for co and fr together.
_RELATIONS = ("rf", "co", "fr", "ca", *RACES)
_EDGE = re.compile(r'(\w+) -> (\w+) \[\w*label=" *([\w-]+) *"(.*)')

# A CPU, and a position in its program.
Place = tuple[int, int]


@dataclass(frozen=True)
class Edge:
    relation: str
    source: Place
    target: Place


@dataclass(frozen=True)
class Execution:
    events: dict[Place, str]
    edges: list[Edge]


def parse(dot: str, is_lkmm: bool) -> Execution:
    """Keeps the events, and the edges between CPUs that say something new."""
    events: dict[Place, str] = {}
    places: dict[str, Place] = {}
    for cpu, text in enumerate(re.split(r"proc\d+_label_node", dot)[1:]):
        for row, (name, label) in enumerate(re.findall(r'(?m)^(\w+) \[label="\w+: (.*?)"', text)):
            places[name] = (cpu, row)
            events[cpu, row] = label

    edges = set()
    for source, target, relation, rest in _EDGE.findall(dot):
        if 'dir="back"' in rest:
            source, target = target, source
        if relation in _RELATIONS and source in places and target in places:
            if relation == "ca":
                relation = "co" if events[places[source]].startswith("W") else "fr"
            edges.add(Edge(relation, places[source], places[target]))
    telling = [edge for edge in edges if _is_telling(edge, edges, events)]
    labels = {place: _readable(text) if is_lkmm else text for place, text in events.items()}
    return Execution(labels, sorted(telling, key=repr))


def _is_telling(edge: Edge, edges: set[Edge], events: dict[Place, str]) -> bool:
    cpu, row = edge.target
    if edge.source[0] == cpu:
        return False
    if edge.relation == "fr":
        # An update's read is followed at once by its own write.
        return "*" not in events[edge.source]
    if edge.relation == "co":
        is_update = "*" in events[edge.target] and any(
            Edge("rf", edge.source, (cpu, earlier)) in edges for earlier in range(row)
        )
        return not is_update and Edge("ww-race", edge.source, edge.target) not in edges
    return True


def _readable(label: str) -> str:
    """Puts the LKMM's `W*[RELEASE][word]=201` as `RMW write word = 201 (release)`."""
    if fence := re.fullmatch(r"F\[(\w+)\]", label):
        return "barrier()" if fence[1] == "barrier" else f"smp_{fence[1].lower()}()"
    access = re.fullmatch(r"([RW])(\*?)(?:\[(\w+)\])?\[(\w+)\]=(\w+)", label)
    if not access:
        return label
    kind, is_update, mark, location, value = access.groups()
    verb = "RMW " * bool(is_update) + {"R": "read", "W": "write"}[kind]
    mark = (mark or "plain").lower()
    # An update's release belongs to its write, and its acquire to its read.
    idle = ("once", {"R": "release", "W": "acquire"}[kind])
    return f"{verb} {location} = {value}" + ("" if mark in idle else f" ({mark})")
