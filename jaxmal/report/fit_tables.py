"""Fits, backtests and averted cases as flat tables, and as JSON."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxmal.core.results import plain, recorded
from jaxmal.core.status import Status

if TYPE_CHECKING:
    import xarray as xr

_BAND = {"median": 0.5, "low": 0.05, "high": 0.95}
_DIAGNOSTICS = ("r_hat", "effective_size")


def _band(quantiles: "xr.DataArray", prefix: str = "") -> dict[str, "xr.DataArray"]:
    return {prefix + name: quantiles.sel(quantile=level, drop=True) for name, level in _BAND.items()}


def _table(result: "xr.Dataset", dims: list[str], columns: dict[str, "xr.DataArray"]) -> pd.DataFrame:
    """A row for each area and entry of `dims`. Dates are ISO text."""
    labels = {name: result[name] for name in ("area", "name", *dims)}
    sizes = {dim: result.sizes[dim] for dim in ("area", *dims)}
    flat = {name: column.variable.set_dims(sizes).values.ravel() for name, column in (labels | columns).items()}
    return pd.DataFrame(
        {name: np.datetime_as_string(cells, "D") if cells.dtype.kind == "M" else cells for name, cells in flat.items()}
    )


def _present(result: "xr.Dataset", *names: str) -> dict[str, "xr.DataArray"]:
    return {name: result[name] for name in names if name in result.variables}


def fit_tables(result: "xr.Dataset") -> dict[str, pd.DataFrame]:
    by_area = _present(result, "population", "converged", "iterations", "log_likelihood", "draws_kept")
    by_area |= _present(result, "worst_r_hat", "divergences")
    by_area["status"] = result["status"].copy(data=[Status(code).name.lower() for code in result["status"].values])
    by_period = _present(result, "cases", "expected", "residual") | _band(result["fitted"])
    if "reproduction_number" in result:
        by_period |= _band(result["reproduction_number"], "reproduction_")
    estimates = _present(result, "estimate", "low", "high", "unit", "identifiable", "confounded_with", *_DIAGNOSTICS)
    tables = {
        "areas": _table(result, [], by_area),
        "parameters": _table(result, ["parameter"], estimates),
        "fitted": _table(result, ["start"], by_period),
    }
    if "forecast" in result:
        tables["forecast"] = _table(result, ["future"], _band(result["forecast"])).rename(columns={"future": "start"})
    if "profile_value" in result:
        points = {"value": result["profile_value"], "log_likelihood_drop": result["profile_drop"]}
        tables["profiles"] = _table(result, ["parameter", "point"], points).drop(columns="point").dropna()
    return tables


def _by_area(table: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    groups = table.groupby("area", sort=False)
    return {str(code): rows.drop(columns=["area", "name"]).to_dict("records") for code, rows in groups}


def fit_document(result: "xr.Dataset") -> dict[str, Any]:
    tables = fit_tables(result)
    areas = {row.pop("area"): row | {"forecast": []} for row in tables.pop("areas").to_dict("records")}
    for name, table in tables.items():
        for code, rows in _by_area(table).items():
            areas[code][name] = {row.pop("parameter"): row for row in rows} if name == "parameters" else rows
    document = {"areas": areas} | {key: recorded(result, key) for key in ("settings", "notices")}
    if "reproduction_number" in result:
        document["reproduction_number"] = result["reproduction_number"].attrs
    if "backtest" in result.attrs:
        document["backtest"] = recorded(result, "backtest")
    return document


def backtest_tables(backtest: "xr.Dataset") -> dict[str, pd.DataFrame]:
    baselines = {str(name): backtest["prediction"].sel(predictor=name) for name in backtest["predictor"].values[1:]}
    columns = {"start": backtest["target"], "cases": backtest["observed"], **_band(backtest["forecast"]), **baselines}
    return {
        "backtest": _table(backtest, ["origin", "lead"], columns),
        "backtest_scores": backtest[["error", "relative_error"]].to_dataframe().reset_index(),
    }


def with_scores(result: "xr.Dataset", backtest: "xr.Dataset") -> "xr.Dataset":
    """The fit, carrying the scores of its backtest for the report and the JSON."""
    summary = {
        "origins": np.datetime_as_string(backtest["origin"].values, "D"),
        "periods": backtest.sizes["lead"],
        "scored": backtest["scored"],
        "coverage": backtest["coverage"],
        "scores": backtest_tables(backtest)["backtest_scores"].to_dict("records"),
    }
    return result.assign_attrs(backtest=json.dumps(plain(summary)))


def averted_tables(result: "xr.Dataset") -> dict[str, pd.DataFrame]:
    totals = {name: result[name].sel(quantile=0.5, drop=True) for name in ("baseline_total", "scenario_total")}
    totals |= _band(result["averted"], "averted_") | _band(result["averted_share"], "share_")
    by_period = _band(result["baseline"], "baseline_") | _band(result["scenario"], "scenario_")
    return {"averted": _table(result, [], totals), "averted_by_period": _table(result, ["start"], by_period)}


def averted_document(result: "xr.Dataset") -> dict[str, Any]:
    tables = averted_tables(result)
    periods = _by_area(tables["averted_by_period"])
    areas = {row.pop("area"): row for row in tables["averted"].to_dict("records")}
    areas = {code: row | {"periods": periods[code]} for code, row in areas.items()}
    return {"areas": areas} | {key: recorded(result, key) for key in ("settings", "notices")}
