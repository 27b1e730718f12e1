"""Figures of scenarios and of periodic orbits."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.results import recorded, require_kind
from jaxmal.report.style import BLACK, BLUE, COLOURS, GREY, axes_or_new, styled, with_unit

if TYPE_CHECKING:
    import xarray as xr

_MOST_ORBITS = 30
# Yellow is too faint for a line, and black is the baseline's.
_LINE_COLOURS = COLOURS[:6]


def _line_style(position: int) -> dict[str, Any]:
    if position == 0:
        return {"color": BLACK, "linestyle": "-"}
    round_, place = divmod(position - 1, len(_LINE_COLOURS))
    return {"color": _LINE_COLOURS[place], "linestyle": ("-", "--", ":")[round_ % 3]}


@styled()
def comparison(result: "xr.Dataset", measure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each scenario's curve, or one `measure` such as "cases_averted", with intervals over the runs."""
    require_kind(result, "compare")
    settings, model = recorded(result, "settings"), recorded(result, "model")
    if measure is not None and measure not in result["measure"].values.tolist():
        raise unknown_name("measure", measure, result["measure"].values.tolist())
    ax, names, runs = axes_or_new(ax), result["scenario"].values.tolist(), settings["runs"]
    spread = f"\n{'mean' if measure else 'median'} and {settings['confidence']:.0%} of {runs:,} runs" * (runs > 1)
    ax.set(title=f"Scenarios of {model['name']}{spread}")
    unit = result["curve"].attrs["units"]
    if measure is None:
        lines = []
        for position, curve in enumerate(result["curve"].sel(statistic=["median", "low", "high"]).values):
            style = _line_style(position)
            # The baseline is wider, so that it shows behind a scenario that changes nothing.
            lines += ax.plot(result["time"], curve[:, 0], linewidth=1.5 if position else 2.6, **style)
            if runs > 1:
                ax.fill_between(result["time"], *curve[:, 1:].T, color=style["color"], alpha=0.14, linewidth=0)
        ax.set(xlabel="day", ylabel=with_unit(settings["state"], unit))
        ax.legend(lines, names)
        return ax
    shown = range(measure.endswith("_averted"), len(names))
    for position in shown:
        mean, low, high = result["summary"].sel(measure=measure, statistic=["mean", "low", "high"]).values[position]
        colour = _line_style(position)["color"]
        ax.plot([low, high], [position] * 2, color=colour, linewidth=2)
        ax.plot(mean, position, "o", color=colour)
    if measure.endswith("_averted"):
        ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(shown, [names[position] for position in shown])
    labels = {"peak": with_unit(f"peak of {settings['state']}", unit), "peak_day": "day of the peak"}
    ax.set(ylim=(shown[-1] + 0.5, shown[0] - 0.5))
    ax.set(xlabel=labels.get(measure, f"{measure.replace('_', ' ')} by day {settings['days']:g}"))
    return ax


@styled()
def orbit(result: "xr.Dataset", state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One state through a period: with its mean, low and high for one member, or for the first 30 of several."""
    require_kind(result, "orbit")
    if "path" not in result:
        raise InputError("This orbit has no path to draw. Compute it with points above 0.")
    model = recorded(result, "model")
    entered = [flow["target"] for flow in model["flows"] if flow["case"]]
    state = state or next(name for name in ("I", *entered, *model["states"]) if name in model["states"])
    if state not in model["states"]:
        raise unknown_name("state", state, model["states"])
    ax, cycles = axes_or_new(ax), result.sel(state=state).isel(member=slice(_MOST_ORBITS))
    is_single = cycles.sizes["member"] == 1
    for days, path, period in zip(*(cycles[name].values for name in ("day", "path", "period")), strict=True):
        ax.plot(np.append(days, period), np.append(path, path[0]), color=BLUE, linewidth=2 if is_single else 0.8)
    if is_single:
        for name, style in (("high", ":"), ("mean", "--"), ("low", ":")):
            level = cycles[name].item()
            ax.axhline(level, color=GREY, linestyle=style, linewidth=1, label=f"{name} {level:.4g}")
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    ax.margins(x=0)
    ax.set(xlabel="day of the period", ylabel=with_unit(state, model["states"][state]["unit"]))
    ax.set(title=f"Periodic orbit of {model['name']}")
    return ax
