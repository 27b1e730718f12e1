"""Every equilibrium of one parameter set, with its stability."""

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import SolveError
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance
from jaxmal.dynamics import spectrum, starts
from jaxmal.dynamics.endemic_search import explore
from jaxmal.dynamics.ensembles import single_member, state_variables
from jaxmal.dynamics.field import batch_size
from jaxmal.dynamics.requirements import require_equilibria
from jaxmal.dynamics.structure import Structure, structure_of
from jaxmal.ensemble.programs import program_for
from jaxmal.models import load_deterministic

if TYPE_CHECKING:
    import xarray as xr

_BETWEEN = np.array([0.003, 0.03, 0.15, 0.35, 0.5, 0.65, 0.85, 0.97, 0.997])


class Found(NamedTuple):
    """`states` is (equilibria, states), by rising infection; `jacobians` are those of the free states."""

    states: np.ndarray
    jacobians: np.ndarray
    # False where equilibria form a line or a surface, of which only the first point is kept.
    isolated: bool


def equilibria(model: Any, values: Any = None) -> "xr.Dataset":
    """All equilibria in the valid region, unstable ones too, by rising infection.

    Args:
        model: A `Model`, a built-in name or "file.py:name".
        values: Parameters or initial states by name, one number each. Initial states fix the conserved totals.

    Returns:
        By `equilibrium`: each state, `stable`, `kind` and `disease_free`. By `equilibrium` and `order`, with
        conserved totals held fixed: `eigenvalue_real` and `eigenvalue_imag`; `polynomial`, the coefficients of
        λⁿ + a₁λⁿ⁻¹ + … + aₙ; `hurwitz`, its Hurwitz determinants; and `hurwitz_holds`, whether each is positive.
    """
    import xarray as xr

    model = load_deterministic(model, "An equilibrium")
    require_equilibria(model)
    members = single_member(model, values, "equilibria")
    row = members.rows()[0]
    structure = structure_of(model, row)
    found = find_equilibria(model, structure, row)
    if not len(found.states):
        raise SolveError(f"No equilibrium of {model.name} was found. Simulate it to see whether it settles at all.")

    spectra = np.array([spectrum.eigenvalues(jacobian) for jacobian in found.jacobians])
    by_order = ("equilibrium", "order")
    variables = {
        "stable": ("equilibrium", (spectra.real < 0).all(axis=1)),
        "kind": ("equilibrium", [spectrum.kind_of(values) for values in spectra]),
        "disease_free": ("equilibrium", is_disease_free(model, found.states)),
        "eigenvalue_real": (by_order, spectra.real, {"units": "1/day"}),
        "eigenvalue_imag": (by_order, spectra.imag, {"units": "1/day"}),
        **hurwitz_variables("equilibrium", found.jacobians),
    }
    coordinates = {"equilibrium": np.arange(len(spectra)), "order": np.arange(1, len(structure.free) + 1)}
    states = np.where(structure.balanced.T, found.states, np.nan)
    return xr.Dataset(
        state_variables(model, "equilibrium", states, [*variables, *coordinates]) | variables,
        coords=coordinates,
        attrs=provenance("equilibria", model, _notices(model, members, structure, found), values=members.fixed),
    )


def is_disease_free(model: Model, states: np.ndarray) -> np.ndarray:
    """False throughout for a model that declares no infected states."""
    return np.asarray(~states[:, model._state_positions(model._infected)].any(axis=1) & bool(model._infected))


def hurwitz_variables(dimension: str, jacobians: Any) -> dict[str, Any]:
    tests = zip(*map(spectrum.routh_hurwitz, jacobians), strict=True)
    names = ("polynomial", "hurwitz", "hurwitz_holds")
    return {name: ((dimension, "order"), np.array(values)) for name, values in zip(names, tests, strict=True)}


def _notices(model: Model, members: Members, structure: Structure, found: Found) -> list[str]:
    notices = members.cautions(model._cautions)
    if not found.isolated:
        notices.append(
            "Some equilibria are not isolated: they form a line or a surface, and where the model ends depends on its "
            "start. One point of it is listed."
        )
    if names := [list(model.states)[state] for state in structure.counters]:
        notices.append(f"{', '.join(names)}: left out and NaN, as a running count that nothing depends on.")
    return notices


def find_equilibria(model: Model, structure: Structure, row: np.ndarray) -> Found:
    """From scattered starts, and then from between each two found, where saddles lie."""
    size = max(batch_size(model, 64), 8)
    start, newton, sizes = program_for(model, _scatter, structure, max(6 * size, 32), quick=True)(row)
    states, jacobians = _distinct(*_roots(model, structure, row, start.T, newton, size), sizes)
    singular = np.array([_is_singular(jacobian) for jacobian in jacobians], dtype=bool)
    # One or two singular equilibria are a bifurcation; more are samples of a continuum.
    isolated = bool(singular.sum() <= 3)
    if not isolated:
        kept = ~singular | (np.arange(len(states)) == singular.argmax())
        states, jacobians = states[kept], jacobians[kept]
    elif pairs := list(itertools.combinations(states[:12], 2)):
        between = np.concatenate([first + np.outer(_BETWEEN, second - first) for first, second in pairs])
        more = _roots(model, structure, row, between, np.ones(len(between), dtype=bool), size)
        states, jacobians = _distinct(np.concatenate([states, more[0]]), np.concatenate([jacobians, more[1]]), sizes)

    balanced = states[:, structure.balanced[:, 0]]
    infection = states[:, model._state_positions(model._human or model._infected)].sum(axis=1)
    present = (balanced != 0).sum(axis=1)
    order = np.lexsort((*balanced.T[::-1], -present if model._infected else present, infection))
    return Found(states[order], jacobians[order], isolated)


def _is_singular(jacobian: np.ndarray) -> bool:
    rates = abs(np.linalg.eigvals(jacobian))
    return bool(rates.min() <= 1e-12 * rates.max() + 1e-14)


def _roots(
    model: Model, structure: Structure, row: np.ndarray, start: np.ndarray, newton: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    program, states, jacobians = program_for(model, _explore, structure, quick=True), [], []
    # Newton's method ends soonest, so its starts go together.
    order = np.argsort(~newton, kind="stable")
    for batch in np.resize(order, (-(-len(order) // size), size)):
        y, found, jacobian = program(row, np.ascontiguousarray(start[batch].T), newton[batch])
        found = found & np.isfinite(jacobian).all(axis=(0, 1))
        states.append(y.T[found])
        jacobians.append(np.moveaxis(jacobian, -1, 0)[found])
    return np.concatenate(states), np.concatenate(jacobians)


def _distinct(states: np.ndarray, jacobians: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept, left = [], np.ones(len(states), dtype=bool)
    while left.any():
        kept.append(int(left.argmax()))
        rates = abs(np.linalg.eigvals(jacobians[kept[-1]]))
        # Beside a bifurcation, rounding blurs a root in proportion to its slowest time scale.
        blur = np.clip(1e-13 * rates.max() / (rates.min() + 1e-100), 1e-6, 1e-4)
        left &= (abs(states - states[kept[-1]]) > blur * abs(states) + 1e-9 * sizes).any(axis=1)
    return states[kept], jacobians[kept]


def _scatter(model: Model, structure: Structure, count: int, row: jax.Array) -> tuple[Any, ...]:
    start, newton = starts.scattered(model, structure, model._resolve(row), count)
    sizes = structure.sizes(abs(start[:, :2]).max(axis=1, keepdims=True))
    # Running counts keep their starting values, so they must not tell equilibria apart.
    return start, newton, jnp.where(structure.balanced, sizes, np.inf)[:, 0]


def _explore(model: Model, structure: Structure, row: jax.Array, start: jax.Array, newton: jax.Array) -> tuple:
    y, found, slopes = explore(model, structure, start, model._resolve(row), newton)
    return y, found, structure.reduced(slopes)
