"""Reproduction numbers and their elasticities, for any number of members."""

import itertools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance
from jaxmal.core.status import Status
from jaxmal.dynamics.ensembles import member_dataset, over_members
from jaxmal.dynamics.field import batch_size, each_member, is_large, resolved
from jaxmal.dynamics.next_generation import reproduction_numbers, unlisted_carriers
from jaxmal.dynamics.requirements import require_r0
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.programs import program_for
from jaxmal.models import load_deterministic

if TYPE_CHECKING:
    import xarray as xr

MEANINGS = {
    "r0": "spectral radius of the next-generation matrix",
    "r0_human": "human cases from one human case (Macdonald's R0)",
    "paper_threshold": "the paper's own formula",
}


def r0(
    model: Any, values: Any = None, *, elasticities: bool = True, execution: Execution | None = None
) -> "xr.Dataset":
    """The reproduction numbers of each member, from the model's flows.

    Args:
        model: A `Model`, a built-in name or "file.py:name". A seasonal one gets its seasonal numbers.
        values: Parameters or initial states by name: numbers, or arrays with a value for each member.
        elasticities: Whether to give the percent change in `r0` for one percent more of each parameter.

    Returns:
        `r0`, `r0_human`, `paper_threshold` and `status` by member, and `elasticity` by member and parameter.
        What a model does not define is NaN.
    """
    model = load_deterministic(model, "R0")
    require_r0(model)
    members = Members.of(model, values)
    found = over_members(
        "R0", members, lambda rows: r0_rows(model, rows, elasticities), execution, elasticities=elasticities
    )
    variables: dict[str, Any] = {name: ("member", found[name], {"long_name": MEANINGS[name]}) for name in MEANINGS}
    coordinates = {}
    if "elasticity" in found:
        variables["elasticity"] = (("member", "parameter"), found["elasticity"], {"long_name": "elasticity of r0"})
        coordinates["parameter"] = list(model.parameters)
    attrs = provenance("r0", model, r0_notices(model, members, found), values=members.fixed)
    return member_dataset(members, variables, found["status"], coords=coordinates, attrs=attrs)


def r0_rows(model: Model, rows: np.ndarray, elasticities: bool = False) -> dict[str, np.ndarray]:
    """`r0`, `r0_human`, `paper_threshold` and `status` for each row, and `elasticity` if asked for."""
    require_r0(model)
    if not model._is_autonomous:
        return _seasonal_rows(model, rows, elasticities)
    program = program_for(
        model, _batch, elasticities, bool(model._no_equilibrium), quick=elasticities or is_large(model)
    )
    return in_batches(program, rows, batch_size(model, 512))


def _seasonal_rows(model: Model, rows: np.ndarray, elasticities: bool) -> dict[str, np.ndarray]:
    from jaxmal.dynamics.seasonal_r0 import seasonal_r0_rows
    from jaxmal.solve.settings import Settings

    settings = Settings.of(rtol=1e-7)
    found = {**seasonal_r0_rows(model, rows, settings), "paper_threshold": np.full(len(rows), np.nan)}
    if elasticities:
        count, step = len(model.parameters), 2e-3
        factors = np.exp(np.multiply.outer([-step, step], np.eye(count, rows.shape[1])))
        nudged = seasonal_r0_rows(model, (rows[:, None, None] * factors).reshape(-1, rows.shape[1]), settings)["r0"]
        with np.errstate(all="ignore"):
            below, above = np.log(nudged.reshape(-1, 2, count) / found["r0"][:, None, None]).swapaxes(0, 1) / step
        # At the edge of a parameter's domain there is only one side.
        found["elasticity"] = np.select([np.isnan(above), np.isnan(below)], [-below, above], (above - below) / 2) + 0.0
    return found


def _batch(model: Model, elasticities: bool, _drifts: bool, columns: jax.Array, count: jax.Array) -> dict[str, Any]:
    def numbers(columns: jax.Array) -> tuple[jax.Array, tuple]:
        p, valid = resolved(model, columns)
        r0, r0_human, status = reproduction_numbers(model, p)
        return r0, (p, r0_human, jnp.where(valid, status, np.int8(Status.INVALID_INPUT)))

    found = {}
    if elasticities:
        r0, pull_back, (p, r0_human, status) = jax.vjp(numbers, columns, has_aux=True)
        own = slice(len(model.parameters))
        slopes = pull_back(jnp.ones_like(r0))[0][own]
        # Adding 0 turns -0, for a parameter at 0, into 0.
        found["elasticity"] = jnp.where(r0[None] > 0, slopes * columns[own] / r0[None] + 0.0, jnp.nan)
    else:
        r0, (p, r0_human, status) = numbers(columns)
    formula = model._paper_threshold or (lambda _: jnp.nan)
    paper = each_member(lambda p: jnp.asarray(formula(model._named_parameters(p)), dtype=float))(p)
    found |= {"r0": r0, "r0_human": r0_human, "paper_threshold": paper}
    return {name: jax.vmap(_if_ok, (0, -1))(status, array) for name, array in found.items()} | {"status": status}


def _if_ok(status: jax.Array, value: jax.Array) -> jax.Array:
    return jnp.where(status == Status.OK, value, jnp.nan)


def r0_notices(model: Model, members: Members, found: dict[str, np.ndarray]) -> list[str]:
    """What the reader of these numbers should know. Raises where no member has any."""
    status = found["status"]
    if (status == Status.NO_DISEASE_FREE_STATE).all():
        raise _no_disease_free_state(model)
    if (undefined := np.flatnonzero(status == Status.UNDEFINED)).size and model._is_autonomous:
        _require_every_carrier(model, members.part(undefined[0], undefined[0] + 1).rows()[0])
    if (status == Status.UNDEFINED).all():
        if not model._is_autonomous:
            from jaxmal.dynamics.periods import require_common_period

            require_common_period(model, members.part(0, 1).rows()[0])
        raise InputError(
            f"R0 of {model.name} is undefined at these values: an infection never ends, a flow of new infections is "
            "negative or not finite at the disease-free state, or a state that carries infection is not in infected."
        )
    notices = members.failure_notices(status) + members.cautions(model._r0_cautions) + _unmarked_infections(model)
    if not model._is_autonomous:
        notices.append(
            f"{model.name} is seasonal, so these are its seasonal reproduction numbers, from the monodromy matrix. "
            "The paper's formula does not apply."
        )
    if (found["r0"][status == Status.OK] == 0).all():
        notices.append(
            "R0 is 0: at the disease-free state no infection leads to another. If that is unexpected, check that "
            "disease_free gives every susceptible state, mosquitoes' included."
        )
    return notices


def _require_every_carrier(model: Model, row: np.ndarray) -> None:
    carries = program_for(model, unlisted_carriers, quick=True)(model._resolve(row, np))
    if names := ", ".join(itertools.compress(model.states, carries)):
        raise InputError(
            f"In {model.name}, infection comes from {names}, which infected does not list, so R0 would be too low. "
            "List every state that is infectious or can relapse, and write infection in terms of those states."
        )


def _unmarked_infections(model: Model) -> list[str]:
    marked = {arrow.source for arrow in model._arrows if arrow.infection}
    return [
        f"The flow from {arrow.source} to {arrow.target} is not marked infection=True, so r0 counts no generation "
        "for it. That moves no threshold, but changes the value."
        for arrow in model._arrows
        if arrow.target in model._infected and arrow.source not in {None, *marked, *model._infected}
    ]


def _no_disease_free_state(model: Model) -> InputError:
    if callable(model._disease_free):
        return InputError(
            f"What disease_free gives is no disease-free equilibrium of {model.name} at these values: there the flows "
            "must balance, the totals keep their initial size, and no infection be present or come in from outside. "
            "Set any importation to 0, or correct disease_free; a dict there is a guess to solve from."
        )
    return InputError(
        f"{model.name} has no stable disease-free equilibrium near its guess at these values, so it has no R0. Set "
        "any importation to 0, check that births and deaths can balance, or declare disease_free."
    )
