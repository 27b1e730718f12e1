"""Cases per person in each reporting period, and their derivatives, to a checked accuracy.

A solve has a *level*. Those below `ADAPTIVE` take equal steps, each level half as long as the last, and are trusted
only where the next level agrees. `ADAPTIVE` is diffrax with error control, for stiff models and sudden events.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.model import Model
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import current_device, program_for
from jaxmal.fitting.stepping import stepped, stepped_along, steps_per_period
from jaxmal.solve.kernels import CpuKernels, Kernels
from jaxmal.solve.request import Request
from jaxmal.solve.settings import Settings
from jaxmal.solve.stepping import over_lanes

ADAPTIVE = 4
# Two meshes agree when no period differs by more than this share of its expected count plus one case.
TOLERANCE = 1e-3
# An area's cases are a tiny share of its people, hence the absolute tolerance.
SETTINGS = Settings.of(rtol=1e-7, atol=1e-13, max_steps=20_000)

_LANES = 64
_ADAPTIVE_LANES = 4
# Periods are padded to a multiple of this, so that files of most lengths share a compiled program.
_PADDING = 128


def kernels_here() -> Kernels:
    return CpuKernels() if current_device().platform == "cpu" else Kernels()


def people(model: Model, p: Any) -> Any:
    """How many people the model's cases arise from: 1, unless its states count them."""
    counted = [position for position, state in enumerate(model.states.values()) if state.unit == "people"]
    return sum(model._initial_state(p)[position] for position in counted) if counted else 1.0


def _per_person(model: Model, p: Any, cases: Any) -> jax.Array:
    """From (period, member) to (member, period)."""
    return (cases / jnp.broadcast_to(people(model, p), p.shape[1:])[None]).T


def _values(model: Model, kernels: Kernels, columns: Any, count: Any, edges: Any, steps: Any) -> jax.Array:
    p = over_lanes(model._resolve)(columns)
    saved = stepped(model, kernels, p, edges, steps)
    return jnp.moveaxis(saved, -1, 0).at[..., -1].set(_per_person(model, p, saved[:, -1]))


def _slopes(model: Model, kernels: Kernels, columns: Any, count: Any, edges: Any, steps: Any) -> Any:
    rows, directions = jnp.split(columns, 2)
    p, change = jax.jvp(over_lanes(model._resolve), (rows,), (directions,))
    saved, slopes = stepped_along(model, kernels, p, change, edges, steps)
    return jax.jvp(functools.partial(_per_person, model), (p, saved[:, -1]), (change, slopes[:, -1]))


def adaptive_cases(model: Model, p: Any, edges: Any, settings: Settings = SETTINGS, forward: bool = False) -> Any:
    """Cases per person between `edges`, for one `p`. Traceable."""
    from jaxmal.solve.differentiable import solve_one

    solved = solve_one(model, p, edges, Request(cases=True), settings, forward=forward)
    return jnp.diff(solved.saved[:, -1]) / people(model, p)


def _adaptive_slopes(model: Model, columns: Any, count: Any, edges: Any) -> tuple[jax.Array, jax.Array]:
    def one(column: Any) -> tuple[jax.Array, jax.Array]:
        row, direction = jnp.split(column, 2)
        return jax.jvp(
            lambda row: adaptive_cases(model, model._resolve(row), edges, forward=True), (row,), (direction,)
        )

    return jax.vmap(one, -1)(columns)


@dataclass(frozen=True)
class Curves:
    """`edges` are the days on which periods start and end, from day 0. Whatever cannot be solved is NaN."""

    model: Model
    edges: np.ndarray

    @property
    def first_level(self) -> int:
        return ADAPTIVE if self.model._timeline.eventful else 0

    def _on_mesh(self, function: Callable[..., Any], rows: np.ndarray, level: int) -> Any:
        padding = (0, -(len(self.edges) - 1) % _PADDING)
        mesh = np.pad(self.edges, padding, "edge"), np.pad(steps_per_period(self.model, self.edges, level), padding)
        return in_batches(program_for(self.model, function, kernels_here()), rows, _LANES, *mesh)

    def _stepped(self, rows: np.ndarray, level: int) -> np.ndarray:
        return self._on_mesh(_values, rows, level)[:, : len(self.edges) - 1]

    def _adaptive(self, rows: np.ndarray) -> np.ndarray:
        from jaxmal.solve.rows import solve_rows

        saved = solve_rows(self.model, rows, self.edges, Request(tuple(self.model.states), True), SETTINGS).saved
        counted = [people(self.model, self.model._resolve(row, np)) for row in rows] if self._counts_people else 1.0
        cases = np.diff(saved[..., -1]) / np.reshape(counted, (-1, 1))
        return np.concatenate([saved[:, 1:, :-1], cases[..., None]], axis=-1)

    @property
    def _counts_people(self) -> bool:
        return any(state.unit == "people" for state in self.model.states.values())

    def values(self, rows: np.ndarray, level: int) -> np.ndarray:
        """The states at the end of each period and then its cases, with shape (row, period, column). Unchecked."""
        return self._adaptive(rows) if level == ADAPTIVE else self._stepped(rows, level)

    def agrees(self, rows: np.ndarray, level: int, one_case: Any) -> tuple[np.ndarray, np.ndarray]:
        """Whether each row is accurate at `level`, and its best values. `one_case` is a case, per person."""
        coarse = self.values(rows, level)
        if level == ADAPTIVE:
            return np.isfinite(coarse).all(axis=(1, 2)), coarse
        fine = np.where(self.admits(rows)[:, None, None], self._stepped(rows, level + 1), np.nan)
        allowed = TOLERANCE * (abs(fine[..., -1]) + np.reshape(one_case, (-1, 1)))
        return (abs(fine[..., -1] - coarse[..., -1]) <= allowed).all(axis=1), fine

    def checked(self, rows: np.ndarray, level: int, one_case: Any) -> np.ndarray:
        """`values`, with each row at the first level from `level` up that is accurate."""
        accurate, values = self.agrees(rows, max(level, self.first_level), one_case)
        level = max(level, self.first_level)
        if level < ADAPTIVE and not accurate.all():
            again = ~accurate & self.admits(rows)
            values = np.array(values)
            if again.any():
                values[again] = self.checked(rows[again], level + 1, np.broadcast_to(one_case, len(rows))[again])
        return values

    def admits(self, rows: np.ndarray) -> np.ndarray:
        """Whether each row is valid input."""
        return in_batches(program_for(self.model, _admits, quick=True), rows, _LANES)

    def slopes(self, rows: np.ndarray, directions: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Cases (row, period), and their derivatives (row, period, direction) along (row, direction, input)."""
        count, periods = directions.shape[1], len(self.edges) - 1
        pairs = np.hstack([np.repeat(rows, count, axis=0), directions.reshape(-1, rows.shape[1])])
        if level == ADAPTIVE:
            cases, slopes = in_batches(program_for(self.model, _adaptive_slopes), pairs, _ADAPTIVE_LANES, self.edges)
        else:
            cases, slopes = self._on_mesh(_slopes, pairs, level)
        cases = np.where(self.admits(rows)[:, None], cases[::count, :periods], np.nan)
        return cases, slopes[:, :periods].reshape(len(rows), count, periods).swapaxes(1, 2)


def _admits(model: Model, columns: Any, count: Any) -> jax.Array:
    return jax.vmap(lambda row: model._admits(model._resolve(row)), -1)(columns)
