"""Endemic levels by root finding, for any number of members."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.results import provenance
from jaxmal.core.status import Status
from jaxmal.dynamics.endemic_search import can_descend, descend, search
from jaxmal.dynamics.ensembles import member_dataset, over_members, state_variables
from jaxmal.dynamics.field import batch_size, is_large, resolved
from jaxmal.dynamics.requirements import require_equilibria
from jaxmal.dynamics.structure import Structure, structure_of
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.programs import current_device, program_for
from jaxmal.models import load_deterministic
from jaxmal.solve.kernels import CpuKernels

if TYPE_CHECKING:
    import xarray as xr

_BLOCK = 64


def endemic(model: Any, values: Any = None, *, execution: Execution | None = None) -> "xr.Dataset":
    """The stable equilibrium with the most infection, which is the disease-free state where no other is stable.

    Args:
        model: A `Model`, a built-in name or "file.py:name".
        values: Parameters or initial states by name: numbers, or arrays with a value for each member.

    Returns:
        Each state, `status`, and `bistable` (whether another equilibrium is stable too), by member.
    """
    model = load_deterministic(model, "An endemic level")
    require_equilibria(model)
    members = Members.of(model, values)
    found = over_members("Endemic levels", members, lambda rows: endemic_rows(model, rows), execution)
    variables = state_variables(model, "member", found["state"], ["bistable"])
    variables["bistable"] = ("member", found["bistable"])
    notices = members.failure_notices(found["status"]) + endemic_notices(model, found)
    attrs = provenance("endemic", model, notices, values=members.fixed)
    return member_dataset(members, variables, found["status"], attrs=attrs)


def endemic_notices(model: Model, found: dict[str, np.ndarray]) -> list[str]:
    notices = []
    if count := int(found["bistable"].sum()):
        who = f"{count:,} of {len(found['bistable']):,} members have" if len(found["bistable"]) > 1 else "There is"
        which = "the most infection" if model._infected else "the fewest states at 0"
        notices.append(
            f"{who} more than one stable state, so the outcome depends on the start. The level given is the one with "
            f"{which}."
        )
    open_ended = np.isnan(found["state"])[found["status"] == Status.OK].any(axis=0)
    if names := [name for name, is_open in zip(model.states, open_ended, strict=True) if is_open]:
        notices.append(
            f"{', '.join(names)}: NaN where there is no one equilibrium value, as for a running count or what an "
            "epidemic leaves behind. Simulate to get these."
        )
    return notices


def endemic_rows(model: Model, rows: np.ndarray) -> dict[str, np.ndarray]:
    """`state` (members, states), `bistable` and `status` for each row."""
    require_equilibria(model)
    structure = structure_of(model)
    batch = _descend_in_blocks if current_device().platform == "cpu" else _descend_batch
    found = in_batches(program_for(model, batch, structure, quick=is_large(model)), rows, batch_size(model, 512))
    left = np.flatnonzero(found.pop("open"))
    if not len(left):
        return found
    found = {name: array.copy() for name, array in found.items()}
    degenerate = _search_rows(model, structure, rows, left, found)
    # A zero eigenvalue may come from a total that is conserved only at these values.
    special = defaultdict(list)
    for member in left[degenerate]:
        special[structure_of(model, rows[member])].append(member)
    for own, members in special.items():
        if own != structure and own.free:
            _search_rows(model, own, rows, np.array(members), found)
    return found


def _descend_batch(model: Model, structure: Structure, columns: jax.Array, count: Any) -> dict[str, jax.Array]:
    p, valid = resolved(model, columns)
    if can_descend(model, structure):
        state, bistable, trusted = descend(model, structure, p)
    else:
        state, bistable, trusted = model._initial_state(p), valid, jnp.zeros_like(valid)
    return {
        "state": jnp.where(valid[None] & structure.balanced, state, jnp.nan).T,
        "bistable": bistable & valid,
        "status": jnp.where(valid, Status.OK, Status.INVALID_INPUT).astype(jnp.int8),
        "open": valid & ~trusted,
    }


def _descend_in_blocks(model: Model, structure: Structure, columns: jax.Array, count: jax.Array) -> Any:
    """For a CPU. A block's Jacobians stay in the nearest cache, and few members wait for its slowest."""

    def all_blocks(columns: jax.Array) -> Any:
        blocks = columns.reshape(len(columns), -1, min(_BLOCK, columns.shape[1])).swapaxes(0, 1)
        return jax.lax.map(lambda block: _descend_batch(model, structure, block, None), blocks)

    found = CpuKernels().as_one_function(all_blocks, columns)
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in found.items()}


def _search_rows(
    model: Model, structure: Structure, rows: np.ndarray, members: np.ndarray, found: dict[str, np.ndarray]
) -> np.ndarray:
    """Fills in `found` for `members`, and says which of them have a degenerate equilibrium."""
    result = in_batches(program_for(model, _search_batch, structure, quick=is_large(model)), rows[members], 1)
    solved = result.status == Status.OK
    found["state"][members] = np.where(result.determined & solved[:, None], result.state, np.nan)
    found["bistable"][members] = result.bistable & solved
    found["status"][members] = result.status
    return result.degenerate


def _search_batch(model: Model, structure: Structure, columns: jax.Array, count: jax.Array) -> Any:
    return jax.vmap(lambda row: search(model, structure, model._resolve(row)), in_axes=1)(columns)
