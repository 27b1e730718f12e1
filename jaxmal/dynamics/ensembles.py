"""What the verbs share: their inputs checked, their work run over members, and their results laid out."""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.distributions import Distribution, LogUniform, Uniform
from jaxmal.core.errors import InputError
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.status import STATUS_ATTRS
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Chunk, Job, run_job, split

if TYPE_CHECKING:
    import xarray as xr


def over_members(
    label: str, members: Members, work: Callable[[np.ndarray], Chunk], execution: Execution | None, **settings: Any
) -> Chunk:
    """`work(rows)` for all members, in parallel chunks. `label` and `settings` must fix what it computes."""
    model = members.model
    size = int(np.clip(2 ** int(np.log2(2**19 / len(model.states) ** 2)), 16, 4096))
    width = 8 * (len(model._input_names) + 4)

    def identity() -> dict[str, Any]:
        inputs = {"values": members.fixed, "varied": members.varied}
        return {"model": model._fingerprint, "model name": model.name, **inputs, **settings}

    job = Job(
        label=label,
        spans=split(0, members.count, size),
        work=lambda start, stop: work(members.part(start, stop).rows()),
        identity=identity,
        bytes_per_chunk=size * width,
        bytes_kept=2 * members.count * width,
    )
    chunks = [chunk for _, chunk in run_job(job, execution)]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def member_dataset(members: Members, variables: dict[str, Any], status: np.ndarray, **others: Any) -> "xr.Dataset":
    """A result with the varied inputs as coordinates along `member`."""
    import xarray as xr

    inputs = {
        coordinate_name(members.model, name, variables): ("member", values) for name, values in members.varied.items()
    }
    coordinates = {"member": np.arange(members.count), **inputs, **others.pop("coords", {})}
    variables = {**variables, "status": ("member", status.astype(np.int8), STATUS_ATTRS)}
    return xr.Dataset(variables, coords=coordinates, **others)


def coordinate_name(model: Declaration, name: str, taken: Container[str]) -> str:
    """What an input is called in a result, where a state's own name stands for its level."""
    return f"initial_{name}" if name in model.states else f"parameter_{name}" if name in taken else name


def single_member(model: Model, values: Any, verb: str) -> Members:
    members = Members.of(model, values)
    if members.count > 1:
        raise InputError(
            f"{verb} takes one number for each value, but {next(iter(members.varied))} has {members.count:,}. "
            "For many members at once, use endemic or r0."
        )
    return Members(model, members.fixed | {name: float(array[0]) for name, array in members.varied.items()}, {})


def state_variables(model: Model, dimensions: Any, states: np.ndarray, others: Iterable[str]) -> dict[str, Any]:
    """A variable for each state, from the last axis of `states`. `others` are the result's own names."""
    if clashes := [name for name in others if name in model.states]:
        raise InputError(f"This result has a variable of its own called {clashes[0]!r}. Rename that state.")
    return {
        name: (dimensions, states[..., index], {"long_name": state.meaning or name, "units": state.unit})
        for index, (name, state) in enumerate(model.states.items())
    }


def checked_axes(members: Members, ranges: Any, verb: str, most: int) -> dict[str, Distribution]:
    """`ranges` for a verb that moves along them, the other inputs being those of `members`."""
    if not isinstance(ranges, Mapping) or not 1 <= len(ranges) <= most:
        count = "one input" if most == 1 else "one or two inputs"
        got = ", ".join(ranges) or "none" if isinstance(ranges, Mapping) else repr(ranges)
        raise InputError(f"{verb} needs the range of {count}, such as beta_h from 0 to 0.1; got {got}.")
    axes = {}
    for name, spec in ranges.items():
        declared = members.model._input(name)
        if name in members.fixed:
            raise InputError(f"{name} is both set and varied; choose one.")
        axis = axes[name] = declared.checked_range(name, spec)
        if not isinstance(axis, Uniform | LogUniform) or axis.low == axis.high:
            raise InputError(f"{verb} needs two different ends for {name}, plain or log-uniform; got {axis}.")
    return axes
