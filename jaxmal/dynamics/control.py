"""The control question: how much of an intervention is enough?"""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance
from jaxmal.core.status import Status
from jaxmal.dynamics.ensembles import member_dataset, over_members
from jaxmal.dynamics.r0 import r0_notices
from jaxmal.dynamics.requirements import require_equilibria, require_r0
from jaxmal.dynamics.thresholds import threshold_rows
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.sampling import checked_ranges, sample
from jaxmal.models import load_deterministic

if TYPE_CHECKING:
    import xarray as xr

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def control(
    model: Any,
    values: Any = None,
    *,
    parameter: str,
    ranges: Any = None,
    n: int = 1024,
    seed: int = 0,
    execution: Execution | None = None,
) -> "xr.Dataset":
    """The value of `parameter` at which R0 is 1, and the value that also ends an established infection.

    Args:
        model: A `Model`, a built-in name or "file.py:name".
        values: Parameters or initial states by name: numbers, or arrays with a value for each member.
        parameter: What is controlled. The threshold nearest its present value is the one given.
        ranges: Uncertain inputs, name → (low, high) or a distribution, from which `n` members are drawn.

    Returns:
        By member: `r0` at the present value; `threshold`; `safer`, +1 or -1, the way that lowers R0; `fold`, where
        a backward bifurcation makes the threshold too little; `needed`, which is the fold if there is one and else
        the threshold; and `outcome`: "found", "always enough" or "never enough". By `quantile`:
        `threshold_quantile` and `needed_quantile`, which count a member without a value as infinitely far.
    """
    model = load_deterministic(model, "A control threshold")
    require_r0(model)
    if model._no_equilibrium or model._is_autonomous:
        require_equilibria(model)
    if parameter not in model.parameters:
        raise unknown_name("parameter to control:", parameter, model.parameters)
    members = Members.of(model, values)
    settings: dict[str, Any] = {"parameter": parameter, "values": members.fixed}
    if ranges is not None:
        checked = checked_ranges(model, ranges)
        members = _drawn(members, parameter, sample(model, checked, n, seed))
        settings |= {"ranges": {name: str(spread) for name, spread in checked.items()}, "n": n, "seed": seed}

    found = over_members(
        "Control thresholds", members, lambda rows: threshold_rows(model, rows, parameter), execution, of=parameter
    )
    notices = r0_notices(model, members, found)
    solved, threshold, fold, safer = found["status"] == Status.OK, found["threshold"], found["fold"], found["safer"]
    never = solved & (np.isinf(fold) | (np.isnan(threshold) & (found["r0"] > 1)))
    needed = np.where(never, np.nan, np.where(np.isnan(fold), threshold, fold))
    outcome = np.select([~solved, never, np.isnan(needed)], ["failed", "never enough", "always enough"], "found")
    way = 1.0 if safer.sum() >= 0 else -1.0

    def quantiles(value: np.ndarray, out_of_reach: np.ndarray) -> tuple:
        ordered = np.where(np.isnan(value), np.where(out_of_reach, way, -way) * np.inf, value)[solved]
        return "quantile", np.quantile(ordered, QUANTILES, method="inverted_cdf") if safer.any() else [np.nan] * 5, unit

    unit = {"units": model.parameters[parameter].unit}
    variables = {
        "r0": ("member", found["r0"]),
        "threshold": ("member", threshold, unit),
        "safer": ("member", safer),
        "fold": ("member", np.where(np.isinf(fold), np.nan, fold), unit),
        "needed": ("member", needed, unit),
        "outcome": ("member", outcome),
        "threshold_quantile": quantiles(threshold, found["r0"] > 1),
        "needed_quantile": quantiles(needed, never),
    }
    attrs = provenance("control", model, notices + _notices(model, parameter, found, never), **settings)
    return member_dataset(members, variables, found["status"], coords={"quantile": list(QUANTILES)}, attrs=attrs)


def _drawn(members: Members, parameter: str, draws: dict[str, np.ndarray]) -> Members:
    if parameter in draws:
        raise InputError(f"{parameter} is what is solved for, so it cannot be uncertain too. Leave out its range.")
    if members.varied:
        raise InputError(f"Give either ranges or arrays of values; {next(iter(members.varied))} is an array.")
    if both := [name for name in draws if name in members.fixed]:
        raise InputError(f"{both[0]} is both set and varied; choose one.")
    return Members(members.model, members.fixed, draws)


def _notices(model: Model, parameter: str, found: dict[str, np.ndarray], never: np.ndarray) -> list[str]:
    def where(chosen: np.ndarray) -> str:
        return f" for {chosen.sum():,} of {len(chosen):,} members" if len(chosen) > 1 else ""

    notices = []
    if never.any():
        notices.append(f"No valid value of {parameter} is enough by itself{where(never)}.")
    if (backward := ~np.isnan(found["fold"])).any():
        notices.append(
            f"The bifurcation is backward{where(backward)}: R0 below 1 keeps infection out, but to end an "
            f"established infection {parameter} must pass the fold."
        )
    if {-1, 1} <= set(found["safer"]):
        notices.append(f"More {parameter} lowers R0 for some members and raises it for others; see `safer`.")
    if not model._is_autonomous:
        notices.append("No fold is looked for in a seasonal model.")
    return notices
