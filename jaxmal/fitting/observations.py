"""Reported counts as fitting needs them: periods that follow each other, counted in days from the first."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxmal.core.errors import InputError, whole_number
from jaxmal.core.results import recorded
from jaxmal.surveillance.areas import select_areas
from jaxmal.surveillance.dates import common_year
from jaxmal.surveillance.vocabulary import species_of

MOST_PERIODS = 5_000
DAY = np.timedelta64(1, "D")


def checked_cases(cases: Any, areas: Any = None, until: Any = None) -> xr.Dataset:
    """The counts (area, start) of the chosen areas, in periods that are over by the end of `until`."""
    if isinstance(cases, pd.Series | pd.DataFrame):
        cases = _from_frame(pd.DataFrame(cases))
    counts = cases["cases"] if isinstance(cases, xr.Dataset) and "cases" in cases else None
    if counts is None or set(counts.dims) not in ({"area", "start"}, {"start"}) or "end" not in counts.coords:
        raise InputError(
            "cases must be what jaxmal.read_cases returns, or a pandas Series or DataFrame with a column for each "
            f"area and periods as its index; got {type(cases).__name__}."
        )
    if "area" not in counts.dims:
        counts = counts.expand_dims("area")
    codes = [str(code) for code in counts["area"].values]
    if not codes or len(set(codes)) < len(codes):
        raise InputError("cases needs one or more areas, each named once.")
    defaults: dict[str, Any] = {"name": codes, "name_th": [""] * len(codes), "population": [np.nan] * len(codes)}
    labels = {
        key: ("area", np.broadcast_to(counts[key].values if key in counts.coords else default, len(codes)))
        for key, default in defaults.items()
    }
    starts, ends = (counts[key].values.astype("datetime64[ns]") for key in ("start", "end"))
    if (ends <= starts).any() or (starts[1:] != ends[:-1]).any():
        raise InputError("Each period must start where the last one ends. Mark a missing count as NaN.")
    tidy = xr.Dataset(
        {"cases": (("area", "start"), counts.transpose("area", "start").values.astype(float))},
        coords={"area": codes, **labels, "start": starts, "end": ("start", ends)},
    )
    if cases.attrs.get("kind") == "cases" and (species := recorded(cases, "settings")["options"].get("species")):
        tidy.attrs["species"] = species_of(species)
    tidy = select_areas(tidy, areas)
    if until is not None:
        tidy = tidy.isel(start=ends <= date_span("until", until)[1])
        if not tidy.sizes["start"]:
            raise InputError(f"No period is over by {until}: the first runs from {day_text(starts[0])}.")
    _check_values(tidy)
    return tidy


def _from_frame(frame: pd.DataFrame) -> xr.Dataset:
    if not isinstance(frame.index, pd.PeriodIndex) or not len(frame):
        raise InputError("A table of cases needs periods as its index, as table.to_period('M') gives.")
    if frame.index.has_duplicates or not all(dtype.kind in "iuf" for dtype in frame.dtypes):
        raise InputError("A table of cases needs one row for each period, and numbers in every column.")
    periods = pd.period_range(frame.index.min(), frame.index.max())
    names = ["all"] if list(frame.columns) == [0] else [str(name) for name in frame.columns]
    return xr.Dataset(
        {"cases": (("start", "area"), frame.reindex(periods).to_numpy(float, na_value=np.nan))},
        coords={"area": names, "start": periods.start_time.values, "end": ("start", (periods + 1).start_time.values)},
    )


def _check_values(cases: xr.Dataset) -> None:
    counts, population = cases["cases"].values, cases["population"].values
    if not 0 < counts.shape[1] <= MOST_PERIODS:
        raise InputError(f"A fit takes 1 to {MOST_PERIODS:,} periods; got {counts.shape[1]:,}. Add them up by week.")
    if len(bad := np.argwhere((counts < 0) | np.isinf(counts))):
        area, period = bad[0]
        where = (
            f"{cases['name'].values[area]} has {counts[area, period]:g} on {day_text(cases['start'].values[period])}"
        )
        raise InputError(f"Counts must be 0 or more, or NaN where missing, but {where}.")
    if ((population <= 0) | np.isinf(population)).any():
        raise InputError("Each population must be above 0, or NaN where unknown.")


def with_area_dimension(result: xr.Dataset) -> xr.Dataset:
    """Undoes the choice of one area by `sel`."""
    if "area" in result.dims:
        return result
    labels = [name for name in ("name", "name_th", "population") if name in result.coords]
    return result.expand_dims("area").assign_coords({name: ("area", [result[name].item()]) for name in labels})


def day_text(day: np.datetime64) -> str:
    return str(day.astype("datetime64[D]"))


def date_span(name: str, value: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first day of a year, month or day such as "2023-06", and the day after its last."""
    is_date = isinstance(value, datetime.date | np.datetime64)
    text = day_text(np.datetime64(value)) if is_date else str(value).strip()
    try:
        if not (found := re.fullmatch(r"(\d{4})((?:-\d\d?){0,2})", text)):
            raise ValueError
        rest = "".join(f"-{int(part):02}" for part in found[2].split("-")[1:])
        first = np.datetime64(f"{common_year(int(found[1]))}{rest}")
        if not 1800 <= first.astype("datetime64[Y]").astype(int) + 1970 <= 2200:
            raise ValueError
    except ValueError:
        raise InputError(f"{name} must be a date such as 2023-06 or 2023-06-30; got {value!r}.") from None
    return first.astype("datetime64[ns]"), (first + 1).astype("datetime64[ns]")


def dates_of(cases: xr.Dataset, more: int = 0) -> np.ndarray:
    """The day on which each period starts, then the day after the last, and so on for `more` periods like it."""
    dates = np.append(cases["start"].values, cases["end"].values[-1])
    if whole_number("periods", more, least=0) > MOST_PERIODS or more * np.median(np.diff(dates) / DAY) > 50 * 366:
        raise InputError(f"A projection reaches at most 50 years and {MOST_PERIODS:,} periods; got {more:,} periods.")
    months = dates.astype("datetime64[M]")
    edges = months if (months == dates).all() else dates
    # Not the last period's length: a year may end in a part week.
    usual = np.sort(np.diff(edges))[(len(edges) - 1) // 2]
    return np.append(dates, (edges[-1] + usual * np.arange(1, int(more) + 1)).astype(dates.dtype))


def days_of(dates: np.ndarray) -> np.ndarray:
    return (dates - dates[0]) / DAY
