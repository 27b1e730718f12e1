"""Figures of a Sobol study."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.results import recorded, require_kind
from jaxmal.report.style import BLUE, COLOURS, GREY, ORANGE, axes_or_new, new_figure, plain_log_axis, styled, with_unit

if TYPE_CHECKING:
    import xarray as xr

_MOST_LINES, MOST_BARS, _MOST_PANELS = 6, 30, 12
WHISKERS = {"ecolor": "#222222", "elinewidth": 0.9, "capsize": 2}
_INDEX_NAMES = {"S1": "first-order index (S1)", "ST": "total index (ST)"}


def chosen_output(result: "xr.Dataset", name: str | None, dim: str = "output") -> "xr.Dataset":
    """The part of a result for one output, by default its first."""
    names = [str(each) for each in result[dim].values] if dim in result.coords else []
    if not names:
        wanted = "a series, such as series:I" if dim == "series" else "an output that is not a series"
        raise InputError(f"This figure needs {wanted}, and the study has none.")
    if name is not None and name not in names:
        raise unknown_name(dim, name, names)
    return result.sel({dim: name or names[0]})


def say_instead(ax: Axes, title: str, verdict: str) -> Axes:
    ax.set_title(title)
    ax.text(0.5, 0.5, f"No indices: {verdict}", ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _start(result: "xr.Dataset", name: str | None, ax: Axes | None, dim: str = "output") -> tuple[Any, Axes]:
    require_kind(result, "sobol")
    return chosen_output(result, name, dim), axes_or_new(ax)


def _index_name(index: str) -> str:
    if index not in _INDEX_NAMES:
        raise unknown_name("index", index, _INDEX_NAMES)
    return _INDEX_NAMES[index]


@styled()
def indices(result: "xr.Dataset", output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Bars of the first-order and total indices with their intervals, the largest on top."""
    row, ax = _start(result, output, ax)
    title = row["output"].item()
    if row["verdict"] != "ok":
        return say_instead(ax, title, row["verdict"].item())
    order = np.argsort(-row["ST"].values, kind="stable")[:MOST_BARS]
    labels, positions = list(row["parameter"].values[order]), np.arange(len(order))
    for name, shift, colour, label in (("S1", -0.2, BLUE, "alone (S1)"), ("ST", 0.2, ORANGE, "with interactions (ST)")):
        index, margin = row[name].values[order], (row[f"{name}_high"] - row[name]).values[order]
        ax.barh(positions + shift, index, 0.38, xerr=margin, color=colour, label=label, error_kw=WHISKERS)
    if "chance" in row:
        margin = (row["chance_high"] - row["chance"]).item()
        ax.barh(len(labels), row["chance"].item(), 0.38, xerr=margin, color="#999999", error_kw=WHISKERS)
        labels.append("chance alone")
    if (hidden := row.sizes["parameter"] - len(order)) > 0:
        title += f" ({hidden} smaller not shown)"
    ax.set_yticks(range(len(labels)), labels)
    ax.axvline(0, color=GREY, linewidth=0.8)
    level = 100 * recorded(result, "settings")["confidence"]
    ax.set(title=title, xlabel=f"share of variance, with {level:g}% interval", ylim=(len(labels) - 0.4, -0.6))
    ax.legend(loc="best" if "chance" in row or len(order) < 4 else "lower right")
    return ax


@styled()
def distribution(result: "xr.Dataset", output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A histogram of an output over the ranges. For a series, its median and bands over time."""
    require_kind(result, "sobol")
    if "series" in result.coords and (output in result["series"].values or not result.sizes["output"]):
        return _bands(*_start(result, output, ax, "series"))
    row, ax = _start(result, output, ax)
    name, values = row["output"].item(), row["sample_output"].values
    values = values[np.isfinite(values)]
    if not len(values) or row["verdict"] == "no variance":
        return say_instead(ax, name, row["verdict"].item())
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    is_skewed = values.min() > 0 and values.max() > 20 * median
    edges: Any = np.geomspace(values.min(), values.max(), 41) if is_skewed else 40
    ax.hist(values, edges, weights=np.full(len(values), 100 / len(values)), color=BLUE)
    if is_skewed:
        plain_log_axis(ax)
    ax.axvline(median, color=ORANGE)
    title = f"{name}: median {median:.3g}, 90% from {low:.3g} to {high:.3g}"
    ax.set(title=title, xlabel=with_unit(name, row["unit"].item()), ylabel=f"% of {len(values):,} runs")
    return ax


def _bands(series: "xr.Dataset", ax: Axes) -> Axes:
    name, time, band = series["series"].item(), series["time"].values, series["series_band"].values.T
    ax.fill_between(time, band[0], band[4], color=BLUE, alpha=0.18, linewidth=0, label="90% of runs")
    ax.fill_between(time, band[1], band[3], color=BLUE, alpha=0.35, linewidth=0, label="50% of runs")
    ax.plot(time, band[2], color=BLUE, label="median")
    ax.set(title=name, xlabel="day", ylabel=with_unit(name.replace("series:", ""), series["series_unit"].item()))
    ax.legend()
    return ax


def _lines(ax: Axes, x: np.ndarray, part: "xr.Dataset", name: str, importance: np.ndarray, **style: Any) -> None:
    """A line and its interval for each of the most important parameters, and thin grey lines for the rest."""
    index, low, high = (part[name + suffix].values.T for suffix in ("", "_low", "_high"))
    order = np.argsort(-importance, kind="stable")
    for colour, at in zip(COLOURS, order[:_MOST_LINES], strict=False):
        ax.plot(x, index[at], color=colour, label=part["parameter"].values[at], **style)
        ax.fill_between(x, low[at], high[at], color=colour, alpha=0.15, linewidth=0)
    if len(rest := order[_MOST_LINES:]):
        lines = ax.plot(x, index[rest].T, color="#999999", linewidth=0.8)
        lines[0].set_label(f"{len(rest)} others" if len(rest) > 1 else part["parameter"].values[rest[0]])


def _legend_beside(ax: Axes) -> None:
    # Given explicitly, since matplotlib would skip a name that starts with an underscore.
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    ax.legend(lines, [str(line.get_label()) for line in lines], loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)


@styled()
def convergence(result: "xr.Dataset", output: str | None = None, *, index: str = "ST", ax: Axes | None = None) -> Axes:
    """How the `index`, "S1" or "ST", and its interval settled as base samples were added."""
    label = _index_name(index)
    row, ax = _start(result, output, ax)
    if row["verdict"] != "ok":
        return say_instead(ax, row["output"].item(), row["verdict"].item())
    n = row["n"].values
    _lines(ax, n, row, f"convergence_{index}", row[index].values, marker="o", markersize=3)
    ax.set(title=row["output"].item(), xlabel="base samples (n)", ylabel=label, xscale="log")
    ticks = n[:: -math.ceil(len(n) / 4)]
    ax.set_xticks(ticks, [f"{count:,}" for count in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    _legend_beside(ax)
    return ax


@styled()
def indices_over_time(
    result: "xr.Dataset", output: str | None = None, *, index: str = "ST", ax: Axes | None = None
) -> Axes:
    """The `index`, "S1" or "ST", of a series at each time, with its interval."""
    label = _index_name(index)
    series, ax = _start(result, output, ax, "series")
    if not (series["series_verdict"] == "ok").any():
        return say_instead(ax, series["series"].item(), series["series_verdict"].values[-1])
    time = series["time"].values
    _lines(ax, time, series, f"series_{index}", np.nanmax(series[f"series_{index}"].values, axis=0))
    if "series_chance" in series:
        ax.plot(time, series["series_chance"].values, color=GREY, linestyle="--", label="chance alone")
    ax.set(title=series["series"].item(), xlabel="day", ylabel=label)
    _legend_beside(ax)
    return ax


def panels(draw: Callable[..., Axes], result: "xr.Dataset", names: Sequence[str], size: tuple[float, float]) -> Figure:
    """One figure with a panel for each of the first few outputs."""
    shown = names[:_MOST_PANELS]
    figure, axes = new_figure(math.ceil(len(shown) / 2), min(len(shown), 2), size)
    for name, ax in zip(shown, axes, strict=False):
        draw(result, name, ax=ax)
    for ax in axes[len(shown) :]:
        ax.set_axis_off()
    return figure


def bar_panel_size(result: "xr.Dataset") -> tuple[float, float]:
    return 5.6, 1.5 + 0.34 * max(min(result.sizes["parameter"], MOST_BARS), 3)


def study_figures(result: "xr.Dataset") -> Iterator[tuple[str, str, Figure]]:
    """Every figure that applies, with a file stem and a caption."""
    if outputs := result["output"].values.tolist():
        caption = "Each parameter's share of the variance, alone and with its interactions."
        yield "indices", caption, panels(indices, result, outputs, bar_panel_size(result))
        yield (
            "distribution",
            "How each output varies over the ranges.",
            panels(distribution, result, outputs, (5.6, 3.2)),
        )
        if result.sizes["n"] > 1:
            caption = "Total indices and their intervals as the sample grew. Level lines have settled."
            yield "convergence", caption, panels(convergence, result, outputs, (6.4, 3.4))
    if "series" in result.coords:
        series = result["series"].values.tolist()
        yield "indices_over_time", "Total indices on each day.", panels(indices_over_time, result, series, (7.0, 3.6))
        yield "bands", "How the runs spread over time.", panels(distribution, result, series, (5.6, 3.4))
