"""The figures of fits, backtests and averted cases."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmal.core.errors import InputError
from jaxmal.core.results import recorded, require_kind
from jaxmal.fitting.observations import with_area_dimension
from jaxmal.report.fonts import area_label, families
from jaxmal.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, axes_or_new, new_figure, styled
from jaxmal.surveillance.areas import select_areas

if TYPE_CHECKING:
    import xarray as xr

_MOST_PANELS = 6


@styled()
def fit(result: "xr.Dataset", area: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The reported cases, the fitted curve with its 50% and 90% predictive bands, and any forecast."""
    one, ax = _chosen(result, area, "fit"), axes_or_new(ax)
    days = _middles(one["start"], one["end"])
    _bands(ax, days, one["fitted"], BLUE, "fit", centre=one["expected"].values)
    if "forecast" in one:
        _bands(ax, _middles(one["future"], one["future_end"]), one["forecast"], ORANGE, "forecast")
    _reported(ax, one)
    return _finished(ax, one, "reported cases", "with 50% and 90% bands")


@styled()
def residuals(result: "xr.Dataset", area: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each count less its fitted mean, in standard deviations of the noise."""
    one, ax = _chosen(result, area, "fit"), axes_or_new(ax)
    ax.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(_middles(one["start"], one["end"]), one["residual"].values, ".", color=BLUE)
    return _finished(ax, one, "residual (sd)")


@styled()
def reproduction_number(result: "xr.Dataset", area: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The reproduction number in each period, with its 50% and 90% intervals."""
    one = _chosen(result, area, "fit")
    if "reproduction_number" not in one:
        raise InputError("This fit has no reproduction number: its model declares no flows of infection.")
    ax = axes_or_new(ax)
    _bands(ax, _middles(one["start"], one["end"]), one["reproduction_number"], GREEN)
    ax.axhline(1, color=BLACK, linewidth=0.8, linestyle="--")
    ax.set_ylim(bottom=0)
    return _finished(ax, one, "reproduction number")


@styled()
def backtest(result: "xr.Dataset", area: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The forecast from each origin, beside what was then reported."""
    one, ax = _chosen(result, area, "backtest"), axes_or_new(ax)
    half = (one["end"].values[-1] - one["start"].values[-1]) / 2
    for position in range(one.sizes["origin"]):
        each = one.isel(origin=position)
        _bands(ax, each["target"].values + half, each["forecast"], ORANGE, "" if position else "forecast")
    _reported(ax, one)
    return _finished(ax, one, "reported cases", "with 50% and 90% bands")


@styled()
def averted(result: "xr.Dataset", area: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The expected cases without and with the interventions."""
    one, ax = _chosen(result, area, "averted"), axes_or_new(ax)
    days = _middles(one["start"], one["end"])
    _bands(ax, days, one["baseline"], BLUE, "without")
    _bands(ax, days, one["scenario"], ORANGE, "with the interventions")
    ax.set_ylim(bottom=0)
    return _finished(ax, one, "expected reported cases", f"day 0 is {recorded(result, 'settings')['since']}")


def area_figure(result: "xr.Dataset", area: str) -> Figure:
    """The fit, its residuals and the reproduction number, over the same dates."""
    plots = [fit, residuals, *[reproduction_number] * ("reproduction_number" in result)]
    figure, axes = new_figure(len(plots), size=(7.5, 2.2), sharex=True, height_ratios=[2.2, 1, 1.4][: len(plots)])
    for plot, ax in zip(plots, axes, strict=True):
        plot(result, area, ax=ax)
    for ax in axes[1:]:
        ax.set_title("", loc="left")
    return figure


def backtest_figure(result: "xr.Dataset") -> Figure:
    return _panels(backtest, result, result["cases"].sum("start"))


def averted_figure(result: "xr.Dataset") -> Figure:
    return _panels(averted, result, result["baseline_total"].sel(quantile=0.5).fillna(0))


def _panels(plot: Callable[..., Axes], result: "xr.Dataset", size: "xr.DataArray") -> Figure:
    """One for each of the areas that are largest in `size`."""
    codes = result["area"].values[np.argsort(-size.values, kind="stable")[:_MOST_PANELS]]
    figure, axes = new_figure(len(codes), size=(7.5, 3.6 if len(codes) == 1 else 2.4))
    for code, ax in zip(codes, axes, strict=True):
        plot(result, str(code), ax=ax)
    return figure


def _chosen(result: "xr.Dataset", area: str | None, kind: str) -> "xr.Dataset":
    require_kind(result, kind)
    result = select_areas(with_area_dimension(result), area)
    if result.sizes["area"] > 1:
        raise InputError(
            f"This result has {result.sizes['area']} areas. Choose one, as area={result['area'][0].item()!r}."
        )
    return result.isel(area=0)


def _middles(starts: "xr.DataArray", ends: "xr.DataArray") -> np.ndarray:
    return starts.values + (ends.values - starts.values) / 2


def _bands(ax: Axes, days: Any, quantiles: "xr.DataArray", colour: str, label: str = "", centre: Any = None) -> None:
    lowest, low, median, high, highest = quantiles.transpose("quantile", ...).values
    centre = median if centre is None else centre
    if len(days) == 1:
        ax.vlines(days, lowest, highest, color=colour, alpha=0.4, linewidth=3)
        ax.vlines(days, low, high, color=colour, alpha=0.4, linewidth=6)
    else:
        ax.fill_between(days, lowest, highest, color=colour, alpha=0.2, linewidth=0)
        ax.fill_between(days, low, high, color=colour, alpha=0.25, linewidth=0)
    ax.plot(days, centre, "-" if len(days) > 1 else "_", color=colour, linewidth=1.3, label=label or None)


def _reported(ax: Axes, one: "xr.Dataset") -> None:
    ax.plot(_middles(one["start"], one["end"]), one["cases"].values, ".", color=BLACK, markersize=4, label="reported")
    # On a square-root scale counting noise has one size, so the low seasons can be read beside the peaks.
    ax.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(abs(y)), lambda root: root * abs(root)))
    top = max(ax.dataLim.y1, 1.0) * 1.05
    ticks = {float(f"{top * share**2:.1g}") // 1 for share in np.linspace(0, 1, 7)}
    ax.set(yticks=sorted(tick for tick in ticks if tick <= top), ylim=(-top / 2000, top))


def _finished(ax: Axes, one: "xr.Dataset", quantity: str, remark: str = "") -> Axes:
    name = one["name"].item()
    title = "" if name == "all" else area_label(name, one["name_th"].item())
    if title != area_label(name) and name != "all":
        title = f"{area_label(name)} ({title})"
    ax.set_title(", ".join(filter(None, [title, remark])), fontfamily=families())
    ax.set_ylabel(quantity + "\n(square-root scale)" * (ax.get_yscale() == "function"))
    locator = dates.AutoDateLocator(minticks=3, maxticks=10)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, handlelength=1, columnspacing=1)
    return ax
