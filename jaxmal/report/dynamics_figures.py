"""Figures of elasticities, bifurcations, sweeps and control thresholds."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.results import recorded, require_kind
from jaxmal.report.style import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    axes_or_new,
    plain_log_axis,
    styled,
    with_unit,
)

if TYPE_CHECKING:
    import xarray as xr

_MARKERS = {"transcritical": "o", "pitchfork": "^", "fold": "D", "hopf": "s"}


def main_state(result: "xr.Dataset") -> str:
    """The state that cases enter, or the next most telling."""
    model = recorded(result, "model")
    cases = [flow["target"] for flow in model["flows"] if flow["case"] and flow["target"]]
    known = [name for name in model["states"] if result[name].notnull().any()]
    return next(name for name in [*cases, *model["human"], *model["infected"], "I", *known] if name in known)


def _label(array: "xr.DataArray") -> str:
    return with_unit(str(array.name), array.attrs.get("units", ""))


def _along(result: "xr.Dataset", ax: Axes, name: str, coordinate: "xr.DataArray", which: Any = "x") -> None:
    ax.set(**{f"{which}label": with_unit(name, coordinate.attrs["units"])})
    if recorded(result, "settings")["ranges"][name].startswith("loguniform"):
        plain_log_axis(ax, which)
    else:
        ax.locator_params(axis=which, nbins=6)


@styled()
def elasticities(result: "xr.Dataset", *, ax: Axes | None = None) -> Axes:
    """The 30 largest elasticities of `r0`; for an ensemble, their medians and 90% intervals."""
    require_kind(result, "r0")
    if "elasticity" not in result:
        raise InputError("This result has no elasticities. Compute it with elasticities=True.")
    low, middle, high = (
        result["elasticity"].dropna("member", how="all").fillna(0).quantile([0.05, 0.5, 0.95], "member").values
    )
    order = np.argsort(abs(middle), kind="stable")[-30:]
    spread = np.stack([middle - low, high - middle])[:, order] if result.sizes["member"] > 1 else None
    ax = axes_or_new(ax)
    colours = np.where(middle[order] > 0, VERMILION, BLUE)
    ax.barh(result["parameter"].values[order], middle[order], xerr=spread, color=colours)
    ax.axvline(0, color=BLACK, linewidth=0.8)
    ax.set(xlabel="% change in r0 for 1% more", title=f"Elasticities of r0 in {recorded(result, 'model')['name']}")
    return ax


@styled()
def bifurcation(result: "xr.Dataset", state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One state along every branch: solid where stable, dashed where not."""
    require_kind(result, "bifurcate")
    model = recorded(result, "model")
    state = state or main_state(result)
    if state not in model["states"]:
        raise unknown_name("state", state, model["states"])
    ax = axes_or_new(ax)
    points = np.stack([result["value"].values, result[state].values], axis=1)
    stable, branch = result["stable"].values, result["branch"].values
    # A stretch that ends at a bifurcation has the stability of its other end.
    solid, joined = stable[:-1] | stable[1:], branch[:-1] == branch[1:]
    styles: dict[bool, dict[str, Any]] = {
        False: {"color": VERMILION, "linestyle": "--", "linewidth": 1.3, "label": "unstable"},
        True: {"color": BLUE, "linewidth": 2.2, "label": "stable"},
    }
    handles: list[Line2D] = []
    for is_stable, style in styles.items():
        edges = np.flatnonzero(np.diff((solid == is_stable) & joined, prepend=False, append=False))
        lines = [ax.plot(*points[first : last + 1].T, **style)[0] for first, last in edges.reshape(-1, 2)]
        handles = lines[:1] + handles
    for index in range(result.sizes["bifurcation"]):
        found = result.isel(bifurcation=index)
        kind, point = found["bifurcation_kind"].item(), points[found["bifurcation_point"].item()]
        label = f"{found['bifurcation_direction'].item()} {kind.replace('hopf', 'Hopf')} at {point[0]:.4g}".strip()
        handles += ax.plot(*point, _MARKERS[kind], color=BLACK, markerfacecolor="white", zorder=5, label=label)
    _along(result, ax, result["value"].attrs["long_name"], result["value"])
    ax.set(ylabel=_label(result[state]), title=f"Equilibria of {model['name']}")
    ax.legend(handles=handles[:10], fontsize=9)
    return ax


@styled()
def routh_hurwitz(
    result: "xr.Dataset", order: int | None = None, *, branch: int | None = None, ax: Axes | None = None
) -> Axes:
    """The Hurwitz determinants along a `branch` of a bifurcation diagram, by default the most infected.

    An equilibrium is stable where all are positive. One `order` is drawn as it is; all of them together are each
    divided by their largest size.
    """
    require_kind(result, "bifurcate")
    if "hurwitz" not in result:
        raise InputError("This model is too large for Routh-Hurwitz conditions at every point; plot `growth` instead.")
    if branch is None:
        branch = int(result["branch"][np.nanargmax(result[main_state(result)].values)])
    for name, chosen in (("branch", branch), ("order", order)):
        if chosen is not None and chosen not in result[name].values:
            raise InputError(
                f"{name} must be from {int(result[name].min())} to {int(result[name].max())}; got {chosen}."
            )
    part = result.isel(point=result["branch"].values == branch)
    ax = axes_or_new(ax)
    for number in result["order"].values if order is None else [order]:
        values = part["hurwitz"].sel(order=number).values
        size = abs(values).max()
        if order is None:
            style = ("-", "--", ":")[(number - 1) // 6 % 3]
            colour = f"C{(number - 1) % 6}"
            ax.plot(part["value"], values / (size or 1), style, color=colour, label=f"Δ{number} / {size:.3g}")
        else:
            ax.plot(part["value"], values, color=BLUE)
    ax.axhline(0, color=GREY, linewidth=0.8)
    _along(result, ax, result["value"].attrs["long_name"], result["value"])
    ax.set(
        ylabel="Hurwitz determinant, scaled" if order is None else f"Hurwitz determinant Δ{order}",
        title=f"Routh-Hurwitz conditions of {recorded(result, 'model')['name']}\nstable where all are above 0",
    )
    if order is None:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=9)
    return ax


@styled()
def sweep(result: "xr.Dataset", output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """`r0`, or another number or state, as a curve or a map. R0 = 1 is marked, and where two states are stable."""
    require_kind(result, "sweep")
    has_r0 = "r0" in result and bool(result["r0"].notnull().any())
    output = output or ("r0" if has_r0 else main_state(result))
    choices = [str(name) for name, array in result.items() if array.dtype.kind == "f" and array.notnull().any()]
    if output not in choices:
        raise unknown_name("output of this sweep:", output, choices)
    array, ax = result[output], axes_or_new(ax)
    grids = [result[dimension] for dimension in array.dims]
    bistable = result["bistable"].values if "bistable" in result else np.array(False)
    is_state = output in recorded(result, "model")["states"]
    if array.ndim == 1:
        ax.plot(grids[0], array, color=BLUE)
        ax.set(ylabel=_label(array))
        if not is_state and array.min() < 1 < array.max():
            ax.axhline(1, color=GREY, linestyle=":", label="threshold")
        if bistable.any():
            span: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "step": "mid", "linewidth": 0}
            ax.fill_between(grids[0], 0, 1, where=bistable, color=ORANGE, alpha=0.2, label="two stable states", **span)
        handles = ax.get_legend_handles_labels()[0]
    else:
        handles = _map(ax, grids, array, result["r0"].values if has_r0 else None, bistable, is_state)
    for which, grid in zip("xy", grids, strict=False):
        _along(result, ax, grid.attrs["long_name"], grid, which)
    ax.set(title=f"{'Endemic ' * is_state}{output} of {recorded(result, 'model')['name']}")
    if handles:
        ax.legend(handles=handles, frameon=array.ndim == 2, framealpha=0.9, fontsize=9)
    return ax


def _map(ax: Axes, grids: list, array: "xr.DataArray", r0: Any, bistable: np.ndarray, is_state: bool) -> list:
    wide = not is_state and array.min() > 0 and array.max() > 30 * array.min()
    mesh = ax.pcolormesh(*grids, array.values.T, shading="gouraud", norm=LogNorm() if wide else None, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=_label(array))
    if wide:
        bar.ax.yaxis.set_major_locator(LogLocator())
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    handles = []
    outlines: list[tuple] = [
        (r0, 1.0, VERMILION, "-", "R0 = 1"),
        (bistable * 1.0, 0.5, ORANGE, "--", "edge of two stable states"),
    ]
    for values, level, colour, style, label in outlines:
        if values is not None and np.nanmin(values) < level < np.nanmax(values):
            ax.contour(*grids, values.T, levels=[level], colors=[colour], linestyles=[style], linewidths=2)
            handles.append(Line2D([], [], color=colour, linestyle=style, linewidth=2, label=label))
    return handles


@styled()
def control(result: "xr.Dataset", *, ax: Axes | None = None) -> Axes:
    """The share of members for which each value of the controlled parameter is enough."""
    require_kind(result, "control")
    name = recorded(result, "settings")["parameter"]
    solved = result.isel(member=result["outcome"].values != "failed")
    known = np.concatenate([solved[key].dropna("member").values for key in ("threshold", "needed")])
    if not len(known):
        raise InputError(f"No member has a threshold in {name}, so there is nothing to draw.")
    low, high = np.quantile(known, [0.002, 0.998]) if len(known) > 500 else (known.min(), known.max())
    wide = low > 0 and high > 100 * low
    margin = 0.03 * (high - low) or 0.1 * abs(high) or 0.1
    grid = np.geomspace(low / 1.1, high * 1.1, 600) if wide else np.linspace(low - margin, high + margin, 600)
    curves = [("threshold", solved["r0"] <= 1, "R0 is below 1", BLUE)]
    if solved["fold"].notnull().any() or (solved["needed"].isnull() & solved["threshold"].notnull()).any():
        curves.append(("needed", solved["outcome"] == "always enough", "no endemic state is left", VERMILION))
    ax = axes_or_new(ax)
    for key, enough_anyway, label, colour in curves:
        value, safer = solved[key].values, np.where(solved[key].notnull(), solved["safer"], 0)
        rising, falling = np.sort(value[safer > 0]), np.sort(value[safer < 0])
        count = np.searchsorted(rising, grid) + len(falling) - np.searchsorted(falling, grid)
        ax.plot(grid, (count + enough_anyway.values[safer == 0].sum()) / len(value), color=colour, label=label)
    if wide:
        plain_log_axis(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(ylim=(-0.02, 1.02), xlabel=with_unit(name, result["threshold"].attrs["units"]))
    ax.set(
        ylabel=f"share of {solved.sizes['member']:,} members", title=f"Control of {recorded(result, 'model')['name']}"
    )
    ax.grid(axis="y", alpha=0.3)
    ax.legend()
    return ax
