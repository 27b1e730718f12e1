"""Equilibria and their stability along one input."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.distributions import Distribution, LogUniform
from jaxmal.core.errors import InputError, SolveError
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance
from jaxmal.dynamics.continuation import Problem
from jaxmal.dynamics.diagram import Diagram
from jaxmal.dynamics.ensembles import checked_axes, single_member, state_variables
from jaxmal.dynamics.equilibria import find_equilibria, hurwitz_variables, is_disease_free
from jaxmal.dynamics.r0 import r0_rows
from jaxmal.dynamics.requirements import meets, require_equilibria, require_r0
from jaxmal.dynamics.spectrum import eigenvalues
from jaxmal.dynamics.structure import structure_of
from jaxmal.models import load_deterministic

if TYPE_CHECKING:
    import xarray as xr

# Where in the range branches are looked for. None is a round share, at which a bifurcation might sit.
_SEARCHED = np.array([0.0031, 0.1673, 0.3319, 0.5077, 0.6691, 0.8353, 0.9967])
# The most free states for which every point gets its Routh-Hurwitz conditions.
MOST_FOR_HURWITZ = 24


def bifurcate(model: Any, values: Any = None, *, ranges: Any) -> "xr.Dataset":
    """Follows every branch of equilibria along one input, and finds its transcritical, fold and Hopf points.

    Args:
        model: A `Model`, a built-in name or "file.py:name".
        values: The other parameters or initial states by name, one number each.
        ranges: One name → (low, high), or a `LogUniform` for a logarithmic axis.

    Returns:
        By `point`, in order along each `branch`: the input's `value`, each state, `stable`, `disease_free`,
        `growth` (the largest real part of an eigenvalue), `r0`, and the Routh-Hurwitz variables of `equilibria`.
        By `bifurcation`: `bifurcation_kind`, `_value`, `_r0`, `_direction` ("forward" or "backward" at a
        threshold), `_period` (days, at a Hopf point) and `_point`, which indexes `point`.
    """
    import xarray as xr

    model = load_deterministic(model, "A bifurcation diagram")
    require_equilibria(model)
    members = single_member(model, values, "bifurcate")
    ((name, axis),) = checked_axes(members, ranges, "bifurcate", 1).items()

    def rows_at(value: Any) -> np.ndarray:
        return Members(model, members.fixed, {name: np.asarray(value, dtype=float)}).rows()

    for end, row in zip(axis.reach, rows_at(axis.reach), strict=True):
        try:
            model._check_row(row)
        except InputError as error:
            raise InputError(f"The range of {name} cannot reach {end:g}: {error}") from None
    diagram = _trace(model, name, axis, rows_at(axis.quantile(_SEARCHED)))

    points = [point for branch in diagram.branches for point in branch]
    z = np.array([point.z for point in points])
    found = sorted(diagram.bifurcations, key=lambda bifurcation: bifurcation.point.z[-1])
    position = {id(point): index for index, point in enumerate(points)}
    where = np.array([position[id(bifurcation.point)] for bifurcation in found], dtype=int)
    growth = np.array([eigenvalues(point.jacobian).real.max() for point in points])
    # At a bifurcation, and on the branches that meet there, what is left of the critical eigenvalue is error.
    for critical in z[where]:
        growth[(diagram.problem.distance(critical, z) < 1e-7) & (abs(growth) < 1e-6 * abs(growth).max())] = 0.0
    r0 = r0_rows(model, rows_at(z[:, -1]))["r0"] if meets(require_r0, model) else np.full(len(z), np.nan)
    variables = {
        "stable": ("point", growth < 0),
        "disease_free": ("point", is_disease_free(model, z[:, :-1])),
        "growth": ("point", growth, {"units": "1/day"}),
        "r0": ("point", r0),
        "bifurcation_kind": ("bifurcation", np.array([item.kind for item in found], dtype=str)),
        "bifurcation_value": ("bifurcation", z[where, -1]),
        "bifurcation_r0": ("bifurcation", r0[where]),
        "bifurcation_direction": ("bifurcation", np.array([item.direction for item in found], dtype=str)),
        "bifurcation_period": ("bifurcation", np.array([item.period for item in found], dtype=float)),
        "bifurcation_point": ("bifurcation", where),
    }
    coordinates: dict[str, Any] = {
        "value": ("point", z[:, -1], {"long_name": name, "units": model._input(name).unit}),
        "branch": ("point", np.repeat(np.arange(len(diagram.branches)), [len(branch) for branch in diagram.branches])),
    }
    structure = diagram.problem.structure
    if len(structure.free) <= MOST_FOR_HURWITZ:
        variables |= hurwitz_variables("point", [point.jacobian for point in points])
        coordinates["order"] = np.arange(1, len(structure.free) + 1)
    notices = [
        f"A branch could not be followed beyond {name} = {value:.6g}, so the diagram may lack a part. The equations "
        "may have a kink there, or a state may grow without bound."
        for value in diagram.lost
    ]
    states = np.where(structure.balanced.T, z[:, :-1], np.nan)
    return xr.Dataset(
        state_variables(model, "point", states, [*variables, *coordinates, "point", "bifurcation"]) | variables,
        coords=coordinates,
        attrs=provenance("bifurcate", model, notices, values=members.fixed, ranges={name: str(axis)}),
    )


def _trace(model: Model, name: str, axis: Distribution, rows: np.ndarray) -> Diagram:
    position = model._input_names.index(name)
    structure = structure_of(model, rows[len(rows) // 2])
    seeds = []
    for row in rows:
        found = find_equilibria(model, structure, row)
        if not found.isolated:
            raise InputError(
                f"The equilibria of {model.name} are not isolated: where it ends depends on its start, so there are "
                "no branches to follow. Births, or a loss of immunity, would isolate them."
            )
        seeds += [np.append(state * structure.balanced[:, 0], row[position]) for state in found.states]
    if not seeds:
        raise SolveError(f"No equilibrium of {model.name} was found in this range of {name}.")

    largest = abs(np.array(seeds)[:, :-1]).max(axis=0)
    typical = np.where(largest > 0, largest, 1e-2 * (structure.together @ largest))
    logarithmic = isinstance(axis, LogUniform)
    problem = Problem(model, structure, rows[0], position, *axis.reach, logarithmic, np.where(typical > 0, typical, 1))
    diagram = Diagram(problem)
    with np.errstate(all="ignore"):
        diagram.grow_from(seeds)
    return diagram
