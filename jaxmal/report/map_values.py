"""What a map can show of a result, by area and year."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxmal.core.errors import InputError, finite_number, unknown_name, whole_number
from jaxmal.core.results import recorded, require_kind
from jaxmal.report.style import with_unit
from jaxmal.surveillance.dates import common_year
from jaxmal.surveillance.provinces import find_province, provinces
from jaxmal.surveillance.text import clean
from jaxmal.surveillance.yearly import CLASSES, by_year, has_fiscal_years, incidence_class, yearly_incidence

if TYPE_CHECKING:
    import xarray as xr

INCIDENCE = "Cases per 100,000 a year"
_PART_YEAR = "from part of the year"


@dataclass(frozen=True)
class Layer:
    """One map's values by area code. `classes` is empty for a quantity that has none; `doubt` explains `doubtful`."""

    label: str
    values: dict[str, float]
    classes: dict[str, str | None]
    year: int | None = None
    title: str = ""
    doubtful: frozenset[str] = frozenset()
    doubt: str = ""


def quantities(result: "xr.Dataset") -> list[str]:
    if result.attrs["kind"] == "cases":
        return ["incidence", "cases"]
    over_time = ["fitted_incidence", *(["reproduction_number"] if "reproduction_number" in result else [])]
    return ["incidence", "cases", *over_time, *result["parameter"].values.tolist()]


def _layer(label: str, values: "xr.DataArray", marks: "xr.DataArray", classed: bool, **rest: Any) -> Layer:
    numbers = dict(zip(values["area"].values.tolist(), values.values.tolist(), strict=True))
    classes = {code: incidence_class(value) for code, value in numbers.items()} if classed else {}
    doubtful = frozenset(code for code, mark in zip(numbers, marks.values, strict=True) if mark)
    return Layer(label, numbers, classes, doubtful=doubtful, **rest)


def layers(result: "xr.Dataset", quantity: str | None = None, year: int | None = None) -> list[Layer]:
    """One for each year that has values, or for `year` alone. A fitted parameter has a single one."""
    require_kind(result, "cases", "fit")
    quantity = quantity or "incidence"
    if quantity not in quantities(result):
        raise unknown_name("quantity", quantity, quantities(result))
    if quantity in ("incidence", "fitted_incidence"):
        label = INCIDENCE if quantity == "incidence" else f"Fitted {INCIDENCE.lower()}"
        values, marks = yearly_incidence(result, "cases" if quantity == "incidence" else "expected")
    elif quantity == "cases":
        label, (values, marks) = "Cases a year", by_year(result["cases"], add=True)
    elif quantity == "reproduction_number":
        label = "Reproduction number, yearly mean"
        values, marks = by_year(result[quantity].sel(quantile=0.5), add=False)
    else:
        if year is not None:
            raise InputError(f"{quantity} has one value for all years, so leave the year out.")
        one = result.sel(parameter=quantity)
        unit = recorded(result, "model")["parameters"].get(quantity, {}).get("unit", "")
        marks = (one["identifiable"] == 0) & one["estimate"].notnull()
        return [_layer(with_unit(quantity, unit), one["estimate"], marks, False, doubt="the data do not identify it")]
    years = values.dropna("year", how="all")["year"].values.tolist()
    if not years:
        raise InputError("No area has three quarters of any year, which a yearly map needs. See `jaxmal data`.")
    if year is not None:
        if common_year(whole_number("year", year)) not in years:
            raise InputError(
                f"There is nothing to map for {year}: the years with data run from {years[0]} to {years[-1]}."
            )
        years = [common_year(year)]
    prefix = "Fiscal " if has_fiscal_years(result) else ""
    return [
        _layer(
            label,
            values.sel(year=each),
            marks.sel(year=each),
            quantity.endswith("incidence"),
            year=each,
            title=f"{prefix}{each}",
            doubt=_PART_YEAR,
        )
        for each in years
    ]


def given_layer(pairs: Iterable[tuple[Any, Any]], unlisted: Any, quantity: str | None, year: int | None) -> Layer:
    """From the user's own numbers, or names of classes, by area."""
    given: dict[str, Any] = {}
    for name, value in pairs:
        code = getattr(find_province(clean(str(name))), "code", str(name))
        if code in given:
            raise InputError(f"{name!r} is given twice.")
        given[code] = value
    given = dict.fromkeys(provinces() if unlisted is not None else (), unlisted) | given
    values: dict[str, float] = {}
    classes: dict[str, str | None] = {}
    for code, value in given.items():
        if isinstance(value, str) and value not in CLASSES:
            raise unknown_name("class", value, CLASSES)
        is_number = not isinstance(value, str) and not pd.isna(value)
        values[code] = finite_number(f"The value for {code}", value) if is_number else math.nan
        classes[code] = value if isinstance(value, str) else incidence_class(values[code])
    classed = quantity == "incidence" or any(isinstance(value, str) for value in given.values())
    return Layer(INCIDENCE if classed else quantity or "", values, classes if classed else {}, year, str(year or ""))
