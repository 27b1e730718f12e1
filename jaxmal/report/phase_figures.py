"""Figures in the space of a model's states."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.results import recorded, require_kind
from jaxmal.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, axes_or_new, styled, with_unit

if TYPE_CHECKING:
    import xarray as xr

_MOST_PATHS = 30


@styled()
def phase_plane(
    model: Any,
    values: Any = None,
    *,
    states: Sequence[str] | None = None,
    days: float | None = None,
    limits: Sequence[tuple[float, float]] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The flow, the nullclines and the equilibria in the plane of two `states`, and the path from the model's start.

    With more than two free states the flow and nullclines are those of a slice, through the stable equilibrium
    with the most infection. `limits` is a (low, high) for each axis.
    """
    from jaxmal.core.members import Members
    from jaxmal.dynamics import phase
    from jaxmal.dynamics.equilibria import equilibria
    from jaxmal.dynamics.structure import structure_of
    from jaxmal.models import load_deterministic
    from jaxmal.solve.simulate import simulate

    model = load_deterministic(model, "A phase plane")
    found = equilibria(model, values)
    row = Members.of(model, values).rows()[0]
    structure = structure_of(model, row)
    across, up = axes = _chosen(states, phase.default_axes(model, structure), list(model.states), 2)
    rests = np.nan_to_num(np.stack([found[name].values for name in model.states], axis=1))
    stable, positions = found["stable"].values, model._state_positions(axes)
    through = rests[np.flatnonzero(stable)[-1] if stable.any() else -1]
    phase.require_plane(model, structure, (across, up))
    # Outbreaks are quickest at first.
    times = (model.days if days is None else days) * np.linspace(0, 1, 2000) ** 3
    run = simulate(model, values, times=times)
    path = np.stack([run[name].values[0] for name in axes], axis=1)

    window = np.array(limits, dtype=float) if limits else _window(np.vstack([path, rests[:, positions]]), structure)
    if window.shape != (2, 2) or not (window[:, 0] < window[:, 1]).all():
        raise InputError(f"limits must be a (low, high) for each of the two states; got {limits!r}.")
    grid = np.meshgrid(*(np.linspace(low, high, 160) for low, high in window))
    whole = phase.in_plane(model, structure, through, (across, up), np.stack(grid, axis=-1))
    motion = np.ma.masked_invalid(phase.velocities(model, row, whole, (across, up)))
    if structure.non_negative:
        motion[(whole < -1e-9 * abs(whole).max()).any(axis=-1)] = np.ma.masked

    ax = axes_or_new(ax)
    x, y = grid
    ax.streamplot(x, y, motion[..., 0], motion[..., 1], color="#c4c4c4", density=0.8, linewidth=0.6, arrowsize=0.8)
    handles = []
    for index, colour in enumerate((ORANGE, GREEN)):
        if motion[..., index].min() < 0 < motion[..., index].max():
            ax.contour(*grid, motion[..., index], levels=[0], colors=[colour], linewidths=1.6)
            handles.append(Line2D([], [], color=colour, label=f"{axes[index]}′ = 0"))
    handles += ax.plot(*path.T, color=BLUE, marker="s", markevery=[0], markersize=4, label="path", clip_on=bool(limits))
    inside = ((rests[:, positions] >= window[:, 0]) & (rests[:, positions] <= window[:, 1])).all(axis=1)
    for chosen, fill, label in ((~stable & inside, "white", "not stable"), (stable & inside, BLACK, "stable")):
        if chosen.any():
            style: dict[str, Any] = {"color": BLACK, "markerfacecolor": fill, "clip_on": False, "zorder": 5}
            handles += ax.plot(*rests[chosen][:, positions].T, "o", label=label, **style)
    labels = [with_unit(name, model.states[name].unit) for name in axes]
    note = "\nflow and nullclines with the other states at equilibrium" if len(structure.free) > 2 else ""
    ax.set(
        xlim=window[0], ylim=window[1], xlabel=labels[0], ylabel=labels[1], title=f"Phase plane of {model.name}{note}"
    )
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax


def _window(points: np.ndarray, structure: Any) -> np.ndarray:
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    margin = 0.15 * np.where(high > low, high - low, np.where(high != 0, abs(high), 1.0))
    return np.stack([np.maximum(low - margin, 0) if structure.non_negative else low - margin, high + margin], axis=1)


def _chosen(states: Sequence[str] | None, default: list[str], known: list[str], count: int) -> list[str]:
    chosen = default[:count] if states is None else [states] if isinstance(states, str) else list(states)
    for name in chosen:
        if name not in known:
            raise unknown_name("state", name, known)
    if len(chosen) != count or len(set(chosen)) != count:
        raise InputError(f"This figure needs {count} different states that vary freely; got {', '.join(chosen)}.")
    return chosen


@styled()
def trajectory_3d(result: "xr.Dataset", states: Sequence[str] | None = None, *, ax: Any = None) -> Any:
    """The paths of a simulation's first 30 members through three `states`. `ax` needs `projection="3d"`."""
    require_kind(result, "simulate")
    model = recorded(result, "model")
    saved = [name for name in model["states"] if name in result]
    telling = [name for name in dict.fromkeys([*saved[:1], *model.get("infected", [])[::-1], *saved]) if name in saved]
    names = _chosen(states, telling, saved, 3)
    if ax is not None and ax.name != "3d":
        raise InputError('trajectory_3d needs axes made with projection="3d".')
    ax = axes_or_new(ax, projection="3d")
    paths = np.stack([result[name].transpose(..., "time").values.reshape(-1, result.sizes["time"]) for name in names])
    paths = paths[:, :_MOST_PATHS]
    for path in paths.swapaxes(0, 1):
        ax.plot(*path, color=BLUE, linewidth=1.4 if paths.shape[1] == 1 else 0.7)
    for index, marker, colour in ((0, "s", GREY), (-1, "o", BLACK)):
        ax.plot(*paths[..., index], marker, color=colour, markersize=5, label=f"day {float(result.time[index]):g}")
    labels = {
        f"{axis}label": with_unit(name, model["states"][name]["unit"]) for axis, name in zip("xyz", names, strict=True)
    }
    ax.set(title=f"Trajectory of {model['name']}", **labels)
    ax.set_box_aspect(None, zoom=0.85)
    ax.locator_params(nbins=4)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.labelpad = 10
    ax.legend(loc="upper left")
    return ax
