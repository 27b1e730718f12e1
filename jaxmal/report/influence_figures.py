"""The figure of an `influence` result."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmal.core.results import recorded, require_kind
from jaxmal.report.sobol_figures import MOST_BARS, WHISKERS, bar_panel_size, chosen_output, panels, say_instead
from jaxmal.report.style import BLUE, GREY, ORANGE, axes_or_new, styled

if TYPE_CHECKING:
    import xarray as xr


@styled()
def influence(result: "xr.Dataset", output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A bar for each parameter's index, with its interval if it has one, the largest on top."""
    require_kind(result, "influence")
    row, settings = chosen_output(result, output), recorded(result, "settings")
    ax, title, label = axes_or_new(ax), row["output"].item(), settings["measure"]
    if row["verdict"] != "ok":
        return say_instead(ax, title, row["verdict"].item())
    shown = row.isel(parameter=np.argsort(-np.abs(row["index"].values), kind="stable")[:MOST_BARS])
    index, margins = shown["index"].values, None
    if "index_low" in shown:
        margins = [index - shown["index_low"].values, shown["index_high"].values - index]
        label += f", with {100 * settings['confidence']:g}% interval"
    colours = [BLUE if value >= 0 else ORANGE for value in index]
    ax.barh(range(len(index)), index, 0.6, xerr=margins, color=colours, error_kw=WHISKERS)
    ax.set_yticks(range(len(index)), shown["parameter"].values)
    ax.axvline(0, color=GREY, linewidth=0.8)
    if hidden := row.sizes["parameter"] - len(index):
        title += f" ({hidden} smaller not shown)"
    ax.set(title=title, xlabel=label, ylim=(len(index) - 0.4, -0.6))
    if settings["method"] == "prcc":
        ax.set_xlim(-1.02, 1.02)
    return ax


def influence_figure(result: "xr.Dataset") -> Figure:
    return panels(influence, result, result["output"].values.tolist(), bar_panel_size(result))
