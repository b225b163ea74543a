# SPDX-License-Identifier: GPL-2.0
"""Lays an execution out: a column for each CPU, in program order."""

import io
import textwrap

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from .execution import Edge, Execution, Place

_STYLES = {
    "rf": ("read by", "#1b7837"),
    "co": ("overwritten by", "#2166ac"),
    "fr": ("misses", "#b35806"),
}
_RACE = ("races with", "#b2182b")
_COLUMN_INCHES, _ROW_INCHES = 3.7, 0.62
_LICENCE = b"?>\n<!-- SPDX-License-Identifier: GPL-2.0 -->"


def render(execution: Execution, roles: list[str], title: str, file_format: str) -> bytes:
    rows = 1 + max(row for _, row in execution.events)
    figure = Figure(figsize=(_COLUMN_INCHES * len(roles), _ROW_INCHES * (rows + 2.2)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, len(roles) - 0.5), ylim=(rows, -2.2))
    axes.set_axis_off()
    heading = textwrap.fill(title, 40 * len(roles))
    axes.text((len(roles) - 1) / 2, -1.75, heading, ha="center", va="center", weight="bold")
    for cpu, role in enumerate(roles):
        axes.text(cpu, -0.85, textwrap.fill(f"P{cpu}: {role}", 34), ha="center", va="center")
        last = max((row for on, row in execution.events if on == cpu), default=0)
        axes.plot([cpu, cpu], [0, last], color="#999999", linewidth=1)

    box = {"boxstyle": "round,pad=0.35", "facecolor": "#f4f4f4", "edgecolor": "#999999"}
    boxes = {
        place: axes.text(*place, label, ha="center", va="center", size=9, bbox=box)
        for place, label in execution.events.items()
    }
    for edge in execution.edges:
        _draw_edge(axes, edge, boxes, rows - 0.4)

    picture = io.BytesIO()
    is_svg = file_format == "svg"
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "litmus"}):
        figure.savefig(picture, format=file_format, metadata={"Date": None} if is_svg else None)
    return picture.getvalue().replace(b"?>", _LICENCE, 1) if is_svg else picture.getvalue()


def _draw_edge(axes: Axes, edge: Edge, boxes: dict[Place, Text], below: float) -> None:
    words, colour = _STYLES.get(edge.relation, _RACE)
    (x0, y0), (x1, y1) = edge.source, edge.target
    heading = 1 if x1 > x0 else -1
    if abs(x1 - x0) == 1:
        start: tuple[float, float] = (0.5 + 0.55 * heading, 0.5)
        start_frame: Text | str = boxes[edge.source]
        side, label = -heading, ((x0 + x1) / 2, (y0 + y1) / 2 + 0.2 * (edge.relation == "rf"))
    else:
        # Around the columns in between.
        out, back = x0 - 0.46 * heading, x1 + 0.46 * heading
        axes.plot([x0, out, out, back, back], [y0, y0, below, below, y1], color=colour, lw=1.4)
        start, start_frame = (back, y1), "data"
        side, label = heading, ((x0 + x1) / 2, below)
    axes.annotate(
        "",
        xy=(0.5 + 0.55 * side, 0.5),
        xycoords=boxes[edge.target],
        xytext=start,
        textcoords=start_frame,
        arrowprops={"arrowstyle": "-|>", "color": colour, "linewidth": 1.4, "shrinkA": 0},
    )
    clear = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    axes.text(*label, words, color=colour, ha="center", va="center", size=9, bbox=clear, zorder=4)
