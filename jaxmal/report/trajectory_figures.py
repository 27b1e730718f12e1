"""Figures of a simulation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmal.core.errors import unknown_name
from jaxmal.core.results import recorded
from jaxmal.report.style import COLOURS, axes_or_new, new_figure, styled, with_unit
from jaxmal.solve.bands import band, curves, solved_runs

if TYPE_CHECKING:
    import xarray as xr

_MOST_PANELS = 24
_DASHES = ("-", "--", ":", "-.")


@styled()
def trajectories(result: "xr.Dataset", states: Sequence[str] | str | None = None, *, ax: Axes | None = None) -> Axes:
    """States over time: one run, or an ensemble's median and the band that holds 90% of its runs."""
    saved, model = curves(result), recorded(result, "model")
    names = [states] if isinstance(states, str) else list(states or [name for name in saved if name in model["states"]])
    for name in names:
        if name not in saved:
            raise unknown_name("saved state", name, saved)
    ax, days, count = axes_or_new(ax), result["time"].values, 1
    # Each curve takes the next colour that these axes have not used, so that scenarios can share them.
    for place, name in enumerate(names, len(ax.lines)):
        runs, colour = solved_runs(result, name), COLOURS[place % len(COLOURS)]
        spread, count = band(runs), len(runs)
        dashes = _DASHES[place // len(COLOURS) % len(_DASHES)]
        ax.plot(days, spread["median"], dashes, color=colour, label=name, marker="o" if len(days) == 1 else "")
        if count > 1:
            ax.fill_between(days, spread["low"], spread["high"], color=colour, alpha=0.2, linewidth=0)
    units = {result[name].attrs.get("units", "") for name in names}
    unit = units.pop() if len(units) == 1 else ""
    ax.set(xlabel="day", ylabel=with_unit(names[0], unit) if len(names) == 1 else unit)
    ax.set_title(model["name"] + (f": median and middle 90% of {count:,} runs" if count > 1 else ""))
    if len(names) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=math.ceil(len(names) / 16))
    return ax


@styled()
def every_trajectory(result: "xr.Dataset") -> Figure:
    """A panel for each state, since their sizes differ by orders of magnitude."""
    saved = curves(result)
    names = saved[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(names))) if len(names) <= 9 else 4
    figure, axes = new_figure(math.ceil(len(names) / columns), columns, size=(3.6, 2.5) if names[1:] else (6.4, 4.0))
    for name, ax in zip(names, axes, strict=False):
        title = trajectories(result, name, ax=ax).get_title(loc="left")
        ax.set_title(result[name].attrs.get("long_name", ""), fontsize=10)
    for ax in axes[len(names) :]:
        ax.remove()
    hidden = f" ({len(saved) - len(names)} more states not shown)" if len(saved) > len(names) else ""
    figure.suptitle(title + hidden, x=0.01, ha="left")
    return figure
