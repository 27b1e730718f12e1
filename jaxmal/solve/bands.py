"""An ensemble's runs, summed up day by day."""

from typing import TYPE_CHECKING

import numpy as np

from jaxmal.core.results import require_kind
from jaxmal.core.status import Status

if TYPE_CHECKING:
    import xarray as xr


def curves(result: "xr.Dataset") -> list[str]:
    """The states and tallies that a simulation saved."""
    require_kind(result, "simulate")
    return [str(name) for name, variable in result.data_vars.items() if "time" in variable.dims]


def solved_runs(result: "xr.Dataset", name: str) -> np.ndarray:
    """Shape (run, ...): every replicate of every member that did not fail."""
    each = [dim for dim in ("member", "replicate") if dim in result[name].dims]
    variable = result[name].transpose(*each, ...)
    solved = (result["status"] == Status.OK).broadcast_like(variable.isel(dict.fromkeys(variable.dims[len(each) :], 0)))
    return variable.values[solved.transpose(*each).values]


def band(runs: np.ndarray) -> dict[str, np.ndarray]:
    """The mean, the median, and the range that holds the middle 90% of `runs`."""
    low, median, high = np.quantile(runs, [0.05, 0.5, 0.95], axis=0)
    return {"mean": runs.mean(axis=0), "median": median, "low": low, "high": high}
