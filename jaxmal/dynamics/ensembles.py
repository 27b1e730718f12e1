"""From a function of rows to a result over members."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.members import Members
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
    """A result with the varied inputs as coordinates along `member`; an initial state as `initial_NAME`."""
    import xarray as xr

    inputs = {
        f"initial_{name}" if name in members.model.states or name in variables else name: ("member", values)
        for name, values in members.varied.items()
    }
    coordinates = {"member": np.arange(members.count), **inputs, **others.pop("coords", {})}
    variables = {**variables, "status": ("member", status.astype(np.int8), STATUS_ATTRS)}
    return xr.Dataset(variables, coords=coordinates, **others)
