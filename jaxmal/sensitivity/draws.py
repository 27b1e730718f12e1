"""Input sets that are given, not designed: the draws of a fit, or a table."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError
from jaxmal.core.results import recorded
from jaxmal.ensemble.files import load
from jaxmal.sensitivity.draws_file import read_draws_file
from jaxmal.sensitivity.inputs import fixed_values


@dataclass(frozen=True)
class Draws:
    names: tuple[str, ...]
    # (input, draw)
    points: np.ndarray
    fixed: dict[str, float]
    # Every column, constant ones included.
    order: tuple[str, ...]
    notices: tuple[str, ...]
    is_fit: bool

    @classmethod
    def of(cls, model: Declaration | None, values: Any, draws: Any) -> "Draws":
        """From the result of a fit to one area, a data frame or dict with an array for each input, or a CSV file."""
        if isinstance(draws, str | os.PathLike):
            path = os.fspath(draws)
            draws = load(path) if path.endswith(".nc") else read_draws_file(path)
        fixed, notices = fixed_values(model, values), []
        if is_fit := hasattr(draws, "data_vars"):
            draws, held, trends = _of_fit(draws)
            if trends:
                notices.append(
                    f"The fitted trends in {', '.join(trends)} are left out, so these runs hold each at its drawn "
                    "value and do not follow the fitted curve."
                )
            known = model._input_names if model else list(draws)
            if foreign := [name for name in draws if name not in known]:
                notices.append(f"Left out, since the model has no such inputs: {', '.join(foreign)}.")
            draws = {name: column for name, column in draws.items() if name in known and name not in fixed}
            fixed = {name: value for name, value in held.items() if name in known and name not in draws} | fixed
        columns = _columns(model, draws)
        if both := [name for name in columns if name in fixed]:
            raise InputError(f"{both[0]} is both set and drawn; choose one.")
        flat = {name: float(column[0]) for name, column in columns.items() if np.ptp(column) == 0}
        notices += [f"{name} is held fixed at {value:g}: its draws are all equal." for name, value in flat.items()]
        if not (names := tuple(name for name in columns if name not in flat)):
            raise InputError("Nothing varies among the draws.")
        points = np.stack([columns[name] for name in names])
        return cls(names, points, fixed | flat, tuple(columns), tuple(notices), is_fit)

    def record(self) -> dict[str, Any]:
        return {"draws": list(self.names), "values": self.fixed}


def _of_fit(result: Any) -> tuple[dict[str, np.ndarray], dict[str, float], list[str]]:
    """The draws, the values that were held fixed, and the parameters that had a trend."""
    if "draws" not in result:
        raise InputError("This result holds no draws. Give the result of a fit.")
    if result.sizes.get("area", 1) > 1:
        raise InputError(
            f"The fit has {result.sizes['area']} areas. Choose one, as in --area {result['area'].values[0]} or "
            f'fit.sel(area="{result["area"].values[0]}").'
        )
    table = result["draws"].transpose("parameter", ...).values.reshape(result.sizes["parameter"], -1)
    if np.isnan(table).all():
        raise InputError("This area could not be fitted, so it has no draws.")
    settings = recorded(result, "settings")
    trends = [trend["parameter"] for trend in settings["trends"]]
    return dict(zip(result["parameter"].values.tolist(), table, strict=True)), settings["fixed"], trends


def _columns(model: Declaration | None, draws: Any) -> Mapping[str, np.ndarray]:
    if not hasattr(draws, "items"):
        raise InputError(f"draws must be a fit, a data frame or a dict of arrays; got {type(draws).__name__}.")
    columns: dict[str, np.ndarray] = {}
    for name, given in draws.items():
        try:
            column = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The draws of {name} must all be numbers.") from None
        if name in columns:
            raise InputError(f"The draws name {name} twice.")
        if column.ndim != 1 or not column.size or any(len(column) != len(other) for other in columns.values()):
            raise InputError(f"The draws of {name} must be a flat array as long as the others; got {column.shape}.")
        if not np.isfinite(column).all():
            raise InputError(f"Draw {np.argmin(np.isfinite(column)) + 1} of {name} is missing or not finite.")
        if model is not None:
            for edge in (column.min(), column.max()):
                model._input(name).check_value(f"Each draw of {name}", edge)
        columns[name] = column
    return columns
