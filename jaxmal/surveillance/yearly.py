"""Series by period as values by year, and the classes of yearly incidence."""

from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.surveillance.periods import FISCAL_START, following

if TYPE_CHECKING:
    import xarray as xr

# Cases per 100,000 people a year, after Pongsumpun's research report on malaria in Thailand.
CLASSES = {"controllable": "below 72", "spreading": "72 to 212", "moderate": "213 to 492", "extreme": "above 492"}
LEAST_COVERAGE = 0.75


def incidence_class(rate: float) -> str | None:
    return None if np.isnan(rate) else list(CLASSES)[int(rate >= 72) + int(rate >= 213) + int(rate > 492)]


def _spans(series: "xr.DataArray") -> list[tuple[date, date]]:
    return list(zip(*(series[edge].values.astype("datetime64[D]").tolist() for edge in ("start", "end")), strict=True))


def _year(start: date, end: date) -> int:
    """That of the middle day, so that a week at New Year counts once and a fiscal year is named by its end."""
    return (start + (end - start) // 2).year


def has_fiscal_years(result: "xr.Dataset") -> bool:
    start, end = _spans(result["cases"])[0]
    return (end - start).days > 31 and start.month == FISCAL_START


def _periods_in(year: int, start: date, end: date) -> int:
    if end != following(start, "week"):
        return 12 if end == following(start, "month") else 1
    days = (date(year, 1, 1) + timedelta(offset) for offset in range(366))
    return sum(day.year == year and (day - start).days % 7 == 3 for day in days)


def by_year(series: "xr.DataArray", *, add: bool) -> tuple["xr.DataArray", "xr.DataArray"]:
    """The sum or the mean of each year, as (area, year), and whether some of its periods are missing.

    A sum is scaled up for those. With under three quarters of the periods a year has no value.
    """
    import xarray as xr

    spans = _spans(series)
    values = series.transpose("area", "start").values
    period_years = np.array([_year(*span) for span in spans])
    years = np.unique(period_years)
    whole = np.array([_periods_in(year, *spans[0]) for year in years.tolist()])
    in_year = (period_years[:, None] == years).astype(float)
    present, sums = ~np.isnan(values) @ in_year, np.where(np.isnan(values), 0, values) @ in_year
    enough = present >= LEAST_COVERAGE * whole
    yearly = np.where(enough, sums * ((whole if add else 1) / np.maximum(present, 1)), np.nan)
    coords = {"area": series["area"].values, "year": years}
    return xr.DataArray(yearly, coords), xr.DataArray(enough & (present < whole), coords)


def yearly_incidence(result: "xr.Dataset", counts: str = "cases") -> tuple["xr.DataArray", "xr.DataArray"]:
    """Per 100,000 people; see `by_year`."""
    population = result.get("period_population", result["population"])
    if population.isnull().all():
        raise InputError("Incidence needs a population. Add a column for it, or give --population AREA=N.")
    return by_year(result[counts] * 100_000 / population, add=True)
