"""A Sobol result as flat tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# Name → the cells of that column.
Table = dict[str, list[Any]]


def tables(result: "xr.Dataset") -> dict[str, Table]:
    """ "indices", "outputs" and, if asked for, "second_order". A series has a row for each time."""
    summary = ["verdict", "mean", "sd", "used", *(_with_interval("chance") if "chance" in result else ())]
    found = {
        "indices": _flat(result, [*_with_interval("S1"), *_with_interval("ST")]),
        "outputs": _flat(result, summary),
    }
    if "S2" in result:
        pairs, order = _flat(result, _with_interval("S2")), list(result["parameter"].values)
        once = [
            order.index(one) < order.index(other) for one, other in zip(pairs["parameter"], pairs["other"], strict=True)
        ]
        found["second_order"] = {
            name: [cell for cell, kept in zip(cells, once, strict=True) if kept] for name, cells in pairs.items()
        }
    return found


def _with_interval(name: str) -> list[str]:
    return [name, f"{name}_low", f"{name}_high"]


def _flat(result: "xr.Dataset", names: Sequence[str]) -> Table:
    scalars = columns(result, names)
    if "series" not in result.coords:
        return scalars
    series = columns(result, names, "series_")
    series = {"output": series.pop("series"), **series}
    return {name: scalars.get(name, [None] * len(scalars["output"])) + cells for name, cells in series.items()}


def columns(result: "xr.Dataset", names: Sequence[str], prefix: str = "") -> Table:
    dims = [str(dim) for dim in result[prefix + names[0]].dims]
    labels = np.meshgrid(*(result[dim].values for dim in dims), indexing="ij")
    arrays = dict(zip(dims, labels, strict=True)) | {name: result[prefix + name].values for name in names}
    return {name: array.ravel().tolist() for name, array in arrays.items()}


def records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
