"""A finished study as a Dataset."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.sensitivity.estimates import Estimates, pairs
from jaxmal.sensitivity.study import Study
from jaxmal.sensitivity.verdicts import OK, Judged

if TYPE_CHECKING:
    import xarray as xr

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

# Name → (dimensions, array).
Variables = dict[str, tuple[tuple[str, ...], Any]]


def sobol_dataset(study: Study, judged: Judged, attrs: dict[str, Any]) -> "xr.Dataset":
    import xarray as xr

    response, inputs, estimates = study.response, study.design.inputs, judged.estimates
    scalars, series = response.outputs[: response.scalar_count], response.outputs[response.scalar_count :]
    by_column: Variables = dict(_with_intervals(estimates, study.design.group_count))
    by_column |= {name: ((), getattr(estimates, name)) for name in ("mean", "sd", "used")}
    by_column |= {"verdict": ((), judged.verdict), "sample_output": (("sample",), study.kept("sample_values").T)}
    variables: Variables = {"sample_input": (("input", "sample"), study.kept("sample_inputs").T)}
    if study.keep_members:
        by_column["member_output"] = ("member",), study.kept("member_values").T
        variables["member_input"] = ("input", "member"), study.kept("member_inputs").T
    variables = {
        name: (("output", *dims), array[: len(scalars)]) for name, (dims, array) in by_column.items()
    } | variables
    variables["failed"] = ("output",), study.failures.counts[: len(scalars)]
    labels = {name: label for label, names in inputs.groups.items() for name in names}
    coords: dict[str, Any] = {
        "output": _text([output.name for output in scalars]),
        "unit": ("output", _text([output.unit for output in scalars])),
        "parameter": list(inputs.groups),
        "input": list(inputs.ranges),
        "range": ("input", [str(spec) for spec in inputs.ranges.values()]),
        "group": ("input", [labels[name] for name in inputs.ranges]),
        "n": [*study.history, study.n],
    }
    variables |= _convergence(study, judged)
    if study.design.second_order:
        coords["other"] = list(inputs.groups)
    if series:
        shape = len(series), len(response.times)
        by_column["band"] = ("quantile",), _quantiles(by_column.pop("sample_output")[1])
        for name, (dims, array) in by_column.items():
            variables[f"series_{name}"] = (
                ("series", "time", *dims),
                array[len(scalars) :].reshape(*shape, *array.shape[1:]),
            )
        variables["series_failed"] = ("series",), study.failures.counts[len(scalars) :]
        coords |= {
            "series": [output.name for output in series],
            "series_unit": ("series", [output.unit for output in series]),
            "time": ("time", response.times, {"long_name": "day"}),
            "quantile": list(QUANTILES),
        }
    return xr.Dataset(variables, coords, attrs)


def _text(words: list[str]) -> np.ndarray:
    return np.array(words, dtype=str)


def _quantiles(samples: np.ndarray) -> np.ndarray:
    if not np.isnan(samples).any():
        return np.quantile(samples, QUANTILES, axis=1).T
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanquantile(samples, QUANTILES, axis=1).T


def _with_intervals(estimates: Estimates, groups: int) -> Iterator[tuple[str, tuple[tuple[str, ...], np.ndarray]]]:
    for name, index in estimates.index.items():
        margin = estimates.margin[name]
        for suffix, array in (("", index), ("_low", index - margin), ("_high", index + margin)):
            if name == "S2":
                square, (later, earlier) = np.full((len(array), groups, groups), np.nan), pairs(groups)
                square[:, later, earlier] = square[:, earlier, later] = array
                yield name + suffix, (("parameter", "other"), square)
            else:
                yield name + suffix, (((), array[:, 0]) if name == "chance" else (("parameter",), array))


def _convergence(study: Study, judged: Judged) -> Variables:
    count, groups = study.response.scalar_count, study.design.group_count
    stages = [dict(_with_intervals(stage, groups)) for stage in (*study.history.values(), judged.estimates)]
    is_ok = (judged.verdict[:count] == OK)[:, None, None]
    return {
        f"convergence_{name}": (
            ("output", "n", "parameter"),
            np.where(is_ok, np.stack([stage[name][1][:count] for stage in stages], axis=1), np.nan),
        )
        for name in stages[-1]
        if name.startswith(("S1", "ST"))
    }
