"""A model's states and flows as boxes and arrows."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from jaxmal.core.errors import InputError
from jaxmal.core.results import recorded
from jaxmal.report.fonts import FittedText, area_label
from jaxmal.report.style import BLUE, GREY, VERMILION, axes_or_new, new_figure, styled

_HALF = np.array([0.46, 0.26])  # Of a box.
_STEP = np.array([1.75, 1.25])  # Between boxes.
_INFECTED, _OTHER = "#fbe3d0", "#e3f0f8"
_BENDS = (0.0, *(side * size for size in (0.35, 0.7, 1.35, 1.8, 2.3, 2.9) for side in (1, -1)))
_ALONG = np.linspace(0, 1, 81)[:, None]

Record = dict[str, Any]
Link = tuple[Any, Any]


@styled()
def flow_diagram(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draws a model, given as for `simulate`, or the model that made a result."""
    if hasattr(model, "attrs"):
        record = recorded(model, "model") if "model" in model.attrs else None
    else:
        from jaxmal.models import load_model

        record = load_model(model)._record()
    if record is None or not has_flows(record):
        raise InputError("A flow diagram needs a model that declares its flows, and not only a right-hand side.")
    is_new, ax = ax is None, axes_or_new(ax)
    size = _draw(record, ax)
    if is_new and isinstance(ax.figure, Figure):
        ax.figure.set_size_inches(size)
    return ax


def has_flows(record: Any) -> bool:
    return bool(record and record.get("flows"))


@styled()
def flow_figure(record: Record) -> Figure:
    figure, (ax,) = new_figure()
    figure.set_size_inches(_draw(record, ax))
    return figure


def _places(states: list[str], links: list[Link]) -> dict[str, np.ndarray]:
    """Each connected population gets a band, in which a state stands right of those declared before it that feed it."""
    places: dict[str, np.ndarray] = {}
    top = 0
    for first in states:
        if first in places:
            continue
        joined = {first}
        while more := {end for link in links if joined & set(link) for end in link} - joined:
            joined |= more
        columns: dict[str, int] = {}
        for state in filter(joined.__contains__, states):
            columns[state] = max(
                (columns[one] + 1 for one, other in links if other == state and one in columns), default=0
            )
        heights, filled = Counter(columns.values()), Counter[int]()
        band = max(heights.values())
        for state, column in columns.items():
            places[state] = _STEP * (column, -(top + filled[column] + (band - heights[column]) / 2))
            filled[column] += 1
        top += band + 0.25  # type: ignore[assignment]
    return places


def _inside(points: np.ndarray, centre: np.ndarray, margin: float) -> np.ndarray:
    return (np.abs(points - centre) < _HALF + margin).all(axis=1)


def _route(link: Link, places: dict[str, np.ndarray], drawn: list[np.ndarray]) -> np.ndarray:
    """The least bent curve between two boxes that keeps clear of the other boxes and arrows."""
    start, end = places[link[0]], places[link[1]]
    normal = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)

    def curve(bend: float) -> np.ndarray:
        points = start + _ALONG * (end - start) + 2 * _ALONG * (1 - _ALONG) * bend * normal
        return points[~(_inside(points, start, 0.03) | _inside(points, end, 0.03))]

    def cost(bend: float) -> float:
        points = curve(bend)
        hidden = sum(_inside(points, centre, 0.1).sum() for state, centre in places.items() if state not in link)
        return 10 * hidden + _crowding(points, drawn) + 4 * abs(bend)

    return curve(min(_BENDS, key=cost))


def _crowding(points: np.ndarray, drawn: list[np.ndarray]) -> int:
    return sum(int((np.linalg.norm(points[:, None] - other, axis=2).min(axis=1) < 0.09).sum()) for other in drawn)


def _stub(link: Link, places: dict[str, np.ndarray], drawn: list[np.ndarray]) -> np.ndarray:
    """A short arrow from or to the outside, on the freest side of its box."""
    is_birth = link[0] is None
    sides = (
        [(-1, 0), (0, 1), (-0.7, 1), (0, -1)]
        if is_birth
        else [(0, -1), (0.7, -1), (-0.7, -1), (0, 1), (1, 0), (0.7, 1)]
    )
    centre = places[link[is_birth]]
    choices = [centre + side * (_HALF + 0.03) + 0.27 * _ALONG[::8] * side / np.hypot(*side) for side in sides]
    points = min(choices, key=lambda points: _crowding(points, drawn))
    return points[::-1] if is_birth else points


def _draw(record: Record, ax: Axes) -> tuple[float, float]:
    """Returns a good size for the figure, in inches."""
    flows: dict[Link, dict[str, bool]] = {}
    for flow in record["flows"]:
        kinds = flows.setdefault((flow["source"], flow["target"]), {"infection": False, "case": False})
        kinds |= {kind: kinds[kind] or flow[kind] for kind in kinds}
    links = [link for link in flows if None not in link and link[0] != link[1]]
    places = _places(list(record["states"]), links)
    for state, centre in places.items():
        colour = _INFECTED if state in record.get("infected", ()) else _OTHER
        width, height = 2 * _HALF
        box = FancyBboxPatch(tuple(centre - _HALF), width, height, "round,pad=0,rounding_size=0.08", fc=colour, ec=GREY)
        ax.add_artist(box)
        ax.add_artist(FittedText(centre[0], centre[1], area_label(state), room=tuple(1.8 * _HALF), height=0.22))
    drawn: list[np.ndarray] = []
    links.sort(key=lambda link: (np.linalg.norm(places[link[0]] - places[link[1]]), places[link[0]][0]))
    for link in links + [link for link in flows if link.count(None) == 1]:
        points = (_stub if None in link else _route)(link, places, drawn)
        drawn.append(points)
        colour = VERMILION if flows[link]["infection"] else "#999999" if None in link else "black"
        arrow = FancyArrowPatch(
            path=Path(points[[*range(0, len(points) - 5, 2), -1]]), arrowstyle="-|>", mutation_scale=11
        )
        arrow.set(color=colour, linewidth=2 if flows[link]["infection"] else 1, gid=f"{link[0]} → {link[1]}")
        ax.add_artist(arrow)
        if flows[link]["case"]:
            ax.plot(*points[len(points) * 2 // 5], "o", color=BLUE, markersize=7, zorder=3)
    everything = np.concatenate([*drawn, *([centre - _HALF, centre + _HALF] for centre in places.values())])
    low, high = everything.min(axis=0) - 0.1, everything.max(axis=0) + 0.1
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1)
    ax.set_axis_off()
    key = {
        "new infection": Line2D([], [], color=VERMILION, linewidth=2),
        "counted as a case": Line2D([], [], color=BLUE, marker="o", linestyle=""),
        "birth, death or migration": Line2D([], [], color="#999999", linewidth=1),
        "infected state": Line2D([], [], color=_INFECTED, marker="s", markersize=10, mec=GREY, linestyle=""),
    }
    used = [any(kinds[kind] for kinds in flows.values()) for kind in ("infection", "case")]
    used += [any(None in link for link in flows), bool(record.get("infected"))]
    if shown := [label for label, is_used in zip(key, used, strict=True) if is_used]:
        ax.legend([key[label] for label in shown], shown, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    width, height = (high - low) * min(0.85, 11 / (high - low)[0])
    return max(width, 4.8) + 0.2, height + 0.9
