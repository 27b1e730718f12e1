"""Periodic orbits by Newton's method on the map from the start of a period to its end.

Every array has members on its first axis. The same code runs on NumPy arrays through the fast solvers, and under
a user's own JAX transformations, according to the `Engine` that it is given.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmal.core.status import Status
from jaxmal.dynamics.period_maps import PeriodMap
from jaxmal.dynamics.structure import Structure
from jaxmal.solve.request import Solved
from jaxmal.solve.rows import solve_rows
from jaxmal.solve.settings import Settings

RUNNING = -1
# Arrays by name. "status" is RUNNING until a member is done.
Search = dict[str, Any]

_MOST_ITERATIONS = 80
# After so many, a member that is still far off follows its own dynamics, which Newton's method may be fighting.
_BOLD_ITERATIONS = 12
_NUDGE = 1e-4
# As shares of a population: the least infection that is followed, and the most that counts as none.
_TRACE, _EXTINCT = 1e-100, 1e-10
# A multiplier as near to 1 as this cannot be told from it.
NEUTRAL = 1e-8


class Ends(NamedTuple):
    """Each has members, then runs, on its first two axes; `status` has the worst for each member."""

    state: Any
    integral: Any
    peak: Any
    status: Any


class Engine:
    """Works on NumPy arrays. `accuracy` is that asked of the results; the solves themselves are tighter."""

    xp: Any = np

    def __init__(self, settings: Settings) -> None:
        self.accuracy = max(min(settings.rtol, 1e-5), 1e-10)
        tighter: dict[str, Any] = {"rtol": self.accuracy / 100, "atol": min(settings.atol, self.accuracy * 1e-6) / 100}
        self.settings = dataclasses.replace(settings, dtype="float64", **tighter)

    def solve(self, period_map: PeriodMap, rows: Any) -> Solved:
        return solve_rows(period_map, rows, np.array([period_map.span]), period_map.request, self.settings)

    def iterate(self, step: Callable[[Search], Search], search: Search) -> Search:
        """Applies `step`, which returns the entries that it changes, to the members that are still running."""
        search = {name: np.array(array) for name, array in search.items()}
        while len(running := np.flatnonzero(search["status"] == RUNNING)):
            with np.errstate(all="ignore"):
                changes = step({name: array[running] for name, array in search.items()})
            for name, array in changes.items():
                search[name][running] = array
        return search

    def perron_root(self, matrices: Any) -> Any:
        return abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=-1)

    def run(self, period_map: PeriodMap, search: Search, y: Any, options: Any, duration: Any = None) -> Ends:
        """From each of the states `y` (members, runs, states), for one period unless `duration` is given."""
        xp, shape = self.xp, y.shape[:2]
        numbers = [search["start"][:, None], search["period"][:, None] if duration is None else duration, *options]
        p = xp.broadcast_to(search["p"][:, None], (*shape, period_map.inputs))
        rows = xp.concatenate([p, xp.stack([xp.broadcast_to(number, shape) for number in numbers], -1), y], axis=-1)
        solved = self.solve(period_map, rows.reshape(-1, rows.shape[-1]))
        saved, peak = solved.saved.reshape(*shape, -1), solved.peak.reshape(*shape, solved.peak.shape[-1])
        return Ends(saved[..., :-1], saved[..., -1], peak, solved.status.reshape(shape).max(axis=1))


def shoot(engine: Engine, period_map: PeriodMap, structure: Structure, given: Search, options: Any) -> Search:
    """Moves the free states of `y` onto a periodic orbit, and keeps away from those that repel without turning.

    `given` holds `p`, `start`, `period`, `y`, the `sizes` of the populations and a `status`. The result also has
    the `radius` of the multipliers, the state at the `end` of the period, and whether infection is `extinct`.
    """
    xp, free, count = engine.xp, np.array(structure.free, dtype=int), len(given["y"])
    directions, unit = structure.directions.T, np.eye(len(free))[None]
    infected = (period_map.infected & np.isin(np.arange(len(period_map.states)), free))[None]

    def step(search: Search) -> Search:
        y, sizes = search["y"], search["sizes"]
        infection = xp.where(infected, y / sizes, 0.0).max(axis=1, keepdims=True)
        scale = (abs(y) + 1e-6 * sizes * xp.where(infected, infection, 1.0))[:, free]
        nudges = xp.concatenate([0 * y[:, None], _NUDGE * scale[:, :, None] * directions[None]], axis=1)
        ends = engine.run(period_map, search, y[:, None] + nudges, options)
        end = ends.state[:, 0]
        residual = xp.nan_to_num((end - y)[:, free] / scale)
        slopes = (ends.state[:, 1:] - end[:, None])[:, :, free] / (_NUDGE * scale[:, None])
        monodromy = xp.nan_to_num(slopes, posinf=0.0, neginf=0.0).swapaxes(1, 2)
        multipliers = xp.linalg.eigvals(monodromy) if len(free) else xp.zeros((len(y), 1))
        radius = abs(multipliers).max(axis=1)

        # 1 is Newton's method and 0 waits a period. Between them, a step follows a repelling direction outwards.
        repulsion = xp.where(abs(multipliers.imag) < 1e-9, multipliers.real, 0.0).max(axis=1, initial=1.0)
        boldness = (1 - NEUTRAL - xp.minimum(0.9, (repulsion - 1) / 3)) / repulsion
        misfit = abs(residual).max(axis=1, initial=0.0)
        boldness = xp.where((search["count"] >= _BOLD_ITERATIONS) & (misfit > 0.2), 0.0, boldness)
        move = xp.linalg.solve(unit - boldness[:, None, None] * monodromy, residual[..., None])[..., 0]

        highest = ends.peak[:, 0] if period_map.request.peaks else end
        extinct = (xp.where(infected, highest / sizes, 0.0).max(axis=1) < _EXTINCT) & (radius < 1) & infected.any()
        counts = ~(extinct[:, None] & infected[:, free])
        settled = xp.where(counts, abs(move), 0.0).max(axis=1, initial=0.0) < engine.accuracy
        settled |= misfit < engine.accuracy / 1000

        after = y + (residual * scale) @ directions
        after = xp.where(infected, end, after)
        leap = ((move - residual) * scale) @ directions
        # The leap beyond the period's end stops short of emptying any state.
        guarded = (leap < 0) & (after > xp.where(infected, 1e-6 * infection, 1e-12) * sizes)
        share = xp.where(guarded, -0.95 * after / xp.where(guarded, leap, -1.0), 1.0).min(axis=1, initial=1.0)
        moved = after + share[:, None] * leap
        moved = xp.where(infected, xp.maximum(moved, xp.maximum(0.05 * after, _TRACE * sizes)), moved)

        status = xp.where(search["count"] >= _MOST_ITERATIONS, int(Status.NOT_CONVERGED), RUNNING)
        status = xp.where(ends.status != 0, ends.status, xp.where(settled, 0, status))
        return {
            "y": moved,
            "end": end,
            "radius": radius,
            "extinct": extinct,
            "count": search["count"] + 1,
            "status": status.astype(np.int8),
        }

    blank = {"radius": xp.zeros(count), "extinct": xp.zeros(count, bool), "count": xp.zeros(count, int)}
    return engine.iterate(step, {**given, **blank, "end": given["y"]})


def first_status(xp: Any, *checks: tuple[Any, Any]) -> Any:
    """The status of the first (failed, status) pair that failed, and otherwise RUNNING."""
    status = RUNNING
    for failed, code in reversed(checks):
        status = xp.where(failed, xp.asarray(code, dtype=np.int8), status)
    return xp.asarray(status, dtype=np.int8)
