"""R0 and endemic levels on a grid of one or two inputs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.errors import InputError, whole_number
from jaxmal.core.members import Members
from jaxmal.core.results import provenance
from jaxmal.core.status import STATUS_ATTRS, Status
from jaxmal.dynamics.endemic import endemic_notices, endemic_rows
from jaxmal.dynamics.ensembles import checked_axes, coordinate_name, over_members, single_member, state_variables
from jaxmal.dynamics.r0 import MEANINGS, r0_notices, r0_rows
from jaxmal.dynamics.requirements import meets, require_equilibria, require_r0
from jaxmal.ensemble.execution import Execution
from jaxmal.models import load_deterministic

if TYPE_CHECKING:
    import xarray as xr

MOST_POINTS = 2**22


def sweep(
    model: Any, values: Any = None, *, ranges: Any, n: int = 101, execution: Execution | None = None
) -> "xr.Dataset":
    """R0 and the endemic level, whichever the model has, at every point of a grid.

    Args:
        model: A `Model`, a built-in name or "file.py:name".
        values: The other parameters or initial states by name, one number each.
        ranges: One or two names → (low, high), or a `LogUniform` for a logarithmic axis.
        n: The points on each axis, both ends included.

    Returns:
        The variables of `r0` and `endemic`, with a dimension for each input. `status` is that of the endemic level
        where there is one, and then `r0_status` is that of R0.
    """
    import xarray as xr

    model = load_deterministic(model, "A sweep")
    has_r0, has_levels = meets(require_r0, model), meets(require_equilibria, model)
    if not has_r0:
        require_equilibria(model)
    base = single_member(model, values, "sweep")
    axes, n = checked_axes(base, ranges, "sweep", 2), whole_number("n", n, least=2)
    if n ** len(axes) > MOST_POINTS:
        raise InputError(f"A grid of {n ** len(axes):,} points is over the limit of {MOST_POINTS:,}. Lower n.")
    grids = {name: np.clip(axis.quantile(np.linspace(0, 1, n)), *axis.reach) for name, axis in axes.items()}
    points = np.meshgrid(*grids.values(), indexing="ij")
    members = Members(model, base.fixed, {name: grid.ravel() for name, grid in zip(grids, points, strict=True)})

    def work(rows: np.ndarray) -> dict[str, np.ndarray]:
        found = r0_rows(model, rows) if has_r0 else {}
        if has_r0 and has_levels:
            found["r0_status"] = found.pop("status")
        return found | (endemic_rows(model, rows) if has_levels else {})

    found = over_members("Sweeping", members, work, execution, order=list(axes))
    notices = members.failure_notices(found["status"])
    of_r0 = found | {"status": found.get("r0_status", found["status"])}
    if has_r0 and (of_r0["status"] == Status.OK).any():
        notices += r0_notices(model, members, of_r0)
    elif has_r0:
        notices.append(f"R0 is NaN: {model.name} has no disease-free equilibrium in this range, or R0 is undefined.")
    if has_levels:
        notices += endemic_notices(model, found)

    dimensions = [coordinate_name(model, name, found) for name in axes]
    shaped = {name: array.reshape(*points[0].shape, *array.shape[1:]) for name, array in found.items()}
    states = shaped.pop("state", None)
    attributes = {name: {"long_name": meaning} for name, meaning in MEANINGS.items()}
    attributes |= dict.fromkeys(("status", "r0_status"), STATUS_ATTRS)  # type: ignore[arg-type]
    variables = {name: (dimensions, array, attributes.get(name)) for name, array in shaped.items()}
    if states is not None:
        variables |= state_variables(model, dimensions, states, variables)
    coordinates = {
        dimension: (dimension, grid, {"long_name": name, "units": model._input(name).unit})
        for dimension, (name, grid) in zip(dimensions, grids.items(), strict=True)
    }
    described = {name: str(axis) for name, axis in axes.items()}
    attrs = provenance("sweep", model, notices, values=base.fixed, ranges=described, n=n)
    return xr.Dataset(variables, coords=coordinates, attrs=attrs)
