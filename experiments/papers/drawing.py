"""The layouts that the papers' figures share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxmal

# Okabe and Ito (2008), without their yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")


def panels(title: str, count: int, columns: int = 3, width: float = 4.2, **subplot: Any) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, 0.72 * width * rows + 0.7), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left")
    axes = [figure.add_subplot(rows, columns, place + 1, **subplot) for place in range(count)]
    for ax in axes:
        ax.spines[[side for side in ("top", "right") if side in ax.spines]].set_visible(False)
    return figure, axes


def retitle(ax: Axes, title: str) -> None:
    ax.set_title("", loc="center")
    ax.set_title(title, loc="left", fontsize=10)


def time_series(
    title: str, model: str, cases: Mapping[str, Mapping[str, float]], states: Sequence[str], days: float
) -> Figure:
    """A panel for each state, with a line for each case."""
    figure, axes = panels(title, len(states), columns=2 if len(states) == 4 else 3)
    for (label, values), colour in zip(cases.items(), COLOURS, strict=False):
        run = jaxmal.simulate(model, values, days=days, step=days / 1000).isel(member=0)
        for state, ax in zip(states, axes, strict=True):
            ax.plot(run["time"], run[state], color=colour, label=label)
            ax.set(xlabel="day", ylabel=f"{state} ({run[state].attrs['units']})")
            ax.ticklabel_format(useOffset=False)
    if len(cases) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def bifurcations(title: str, model: str, ranges: Mapping[str, Any], states: Sequence[str], **values: float) -> Figure:
    diagram = jaxmal.bifurcate(model, values, ranges=ranges)
    figure, axes = panels(title, len(states), columns=2 if len(states) == 4 else 3)
    for state, ax in zip(states, axes, strict=True):
        retitle(jaxmal.plot.bifurcation(diagram, state, ax=ax), "")
        key = ax.get_legend()
        key.remove()
    labels = [text.get_text() for text in key.get_texts()]
    figure.legend(key.legend_handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def hurwitz_conditions(title: str, model: str, ranges: Mapping[str, Any]) -> Figure:
    diagram = jaxmal.bifurcate(model, ranges=ranges)
    orders = diagram["order"].values.tolist()
    figure, axes = panels(title, len(orders), columns=2 if len(orders) == 4 else 3)
    for order, ax in zip(orders, axes, strict=True):
        retitle(jaxmal.plot.routh_hurwitz(diagram, order, ax=ax), "")
    return figure
