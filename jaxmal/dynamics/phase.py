"""A model's motion in the plane of two of its states."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.core.model import Model
from jaxmal.dynamics.field import derivatives, stacked, take
from jaxmal.dynamics.structure import Structure
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import program_for


def default_axes(model: Model, structure: Structure) -> list[str]:
    """The free states, most telling first: where cases arrive, the last infected state, and then the rest."""
    names = list(model.states)
    free = [names[state] for state in structure.free]
    cases = [arrow.target for arrow in model._arrows if arrow.case and arrow.target]
    return [name for name in dict.fromkeys([*cases[:1], *model._infected[::-1], *free]) if name in free]


def require_plane(model: Model, structure: Structure, axes: tuple[str, str]) -> None:
    if np.linalg.matrix_rank(structure.directions[model._state_positions(axes)]) < 2:
        choices = ", ".join(default_axes(model, structure))
        raise InputError(
            f"{' and '.join(axes)} do not vary independently, so they make no plane. Those that do: {choices}."
        )


def in_plane(
    model: Model, structure: Structure, through: np.ndarray, axes: tuple[str, str], points: np.ndarray
) -> np.ndarray:
    """Whole states at `points` (..., 2), in the plane through the state `through` that keeps the totals."""
    positions = model._state_positions(axes)
    moves = structure.directions[positions]
    return through + (points - through[positions]) @ (structure.directions @ np.linalg.pinv(moves)).T


def velocities(model: Model, row: np.ndarray, states: np.ndarray, axes: tuple[str, str]) -> np.ndarray:
    """The derivatives of `axes` at `states` (..., states)."""
    flat = states.reshape(-1, states.shape[-1])
    return in_batches(program_for(model, _velocities, axes, quick=True), flat, 1024, row).reshape(*states.shape[:-1], 2)


def _velocities(model: Model, axes: tuple[str, str], y: jax.Array, count: jax.Array, row: jax.Array) -> jax.Array:
    p = jnp.broadcast_to(model._resolve(row)[:, None], (len(row), y.shape[1]))
    return take(stacked(derivatives(model, y, p)), model._state_positions(axes)).T
