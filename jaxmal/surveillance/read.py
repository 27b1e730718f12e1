"""Case files and covariate files as Datasets."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.errors import InputError, positive_number, whole_number
from jaxmal.core.results import provenance, warn
from jaxmal.surveillance.areas import Area, area_code, identify
from jaxmal.surveillance.dates import When, common_year
from jaxmal.surveillance.entries import UNPLACED, Entry, table_entries
from jaxmal.surveillance.measures import NoCountsError
from jaxmal.surveillance.periods import following, period_starts
from jaxmal.surveillance.provinces import POPULATION_YEAR
from jaxmal.surveillance.reading import Place, Reading, mistake, some
from jaxmal.surveillance.sheets import MOST_CELLS, read_sheets
from jaxmal.surveillance.tables import find_tables
from jaxmal.surveillance.tally import Tally
from jaxmal.surveillance.text import clean

if TYPE_CHECKING:
    import xarray as xr


def read_cases(
    path: str | Path,
    *,
    column: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    species: str | None = None,
    population: float | Mapping[str, float] | None = None,
    sheet: str | None = None,
    area_column: str | None = None,
    area_name: str | None = None,
    areas_in_columns: bool = False,
    time_column: str | None = None,
    year: int | None = None,
    month: int | None = None,
    period: str | None = None,
    years: str | None = None,
    weeks: str | None = None,
    dates: str | None = None,
    dated_by: str | None = None,
    missing: str | Sequence[str] = (),
    missing_as_zero: bool = False,
    repeats: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "xr.Dataset":
    """Reads a table of reported cases: CSV, TSV or xlsx, long or wide, in English or Thai.

    The result has `cases` (area, start), which is NaN where a count is missing. Each area has a `name`, `name_th`
    and `population`, and each period an `end`, the day after its last. Where the file's populations change over
    time they are in `period_population` (area, start), and `population` is their mean.

    Most files need no option. One that is ambiguous raises an `InputError` that names the option which settles it,
    as the command line spells it: `--area-column` is `area_column` here. docs/case-files.md describes them all.
    """
    options = {name: value for name, value in locals().items() if name not in ("path", "population")}
    for name in ("column", "missing"):
        given = options[name]
        options[name] = [clean(str(text)) for text in ([given] if isinstance(given, str | int | float) else given)]
    options["where"] = {name: clean(str(value)) for name, value in (where or {}).items()}
    if year is not None:
        options["year"] = common_year(whole_number("year", year))
        if not options["year"] or year < 100:
            raise InputError(f"year must have four digits, as 2024 or 2567 do; got {year}.")
    if month is not None and whole_number("month", month) > 12:
        raise InputError(f"month must be from 1 to 12; got {month}.")
    reading = Reading(**options)
    cases = _read(Path(path), reading)
    if population is not None:
        cases = _with_population(cases, population)
        reading.understood["population"] = {"as given": None}
    used = {name: value for name, value in options.items() if value}
    cases.attrs |= provenance("cases", None, reading.notices, file=Path(path).name, options=used, **reading.account())
    return cases


def read_covariate(path: str | Path, column: str | None = None) -> "xr.DataArray":
    """A measured series, such as monthly rain, as (area, start). The area is "all" if the file names none."""
    reading = Reading(counts=False, column=[column] if column else [])
    series = _read(Path(path), reading)
    for notice in dict.fromkeys(reading.notices):
        warn(f"{Path(path).name}: {notice}")
    return series["cases"].drop_vars("population").rename(column or "covariate").assign_attrs(series.attrs)


def _entries(path: Path, reading: Reading) -> list[Entry]:
    entries: list[Entry] = []
    refusals: list[InputError] = []
    sheets = read_sheets(path, reading)
    for name, rows in sheets.items():
        tables = find_tables(rows, reading)
        if rows and not tables and len(sheets) > 1:
            reading.leave_out("no table of counts", f"sheet {name!r}")
        for table in tables:
            try:
                entries += table_entries(table, path.stem, reading)
            except NoCountsError as refusal:
                refusals.append(refusal)
                reading.leave_out("no table of counts", f"the table at {table.header[0].place}")
    if not entries:
        if refusals:
            raise refusals[0]
        reasons = f" Left out: {some(list(reading.left_out))}." if reading.left_out else ""
        raise InputError(
            f"No counts were found in {path.name}. It needs a row of headers, such as province,month,cases, "
            f"and rows below that.{reasons}"
        )
    if unplaced := [str(place) for place in reading.left_out.get(UNPLACED, ())]:
        reading.notices.append(f"Counts without an area or a time were left out: {some(unplaced)}.")
    return entries


def _read(path: Path, reading: Reading) -> "xr.Dataset":
    import xarray as xr

    entries = _entries(path, reading)
    labels: dict[str, Place] = {}
    for entry in entries:
        labels.setdefault(entry.area, entry.place)
    named = identify(labels, reading)
    times: dict[When, Place] = {}
    for entry in entries:
        times.setdefault(entry.when, entry.place)
    period, starts = period_starts(times, reading)
    counts = Tally(named, starts, reading).counts(entries)
    if all(map(math.isnan, counts.values())):
        raise InputError(
            f"Every count in {path.name} is missing. A workbook's formulas need it saved by a spreadsheet."
        )

    areas = sorted({area for area, _ in counts}, key=lambda area: area.code)
    edges, last = [min(start for _, start in counts)], max(start for _, start in counts)
    while edges[-1] <= last:
        edges.append(following(edges[-1], period))
    if len(areas) * len(edges) > 10 * MOST_CELLS:
        raise InputError(f"{len(areas):,} areas by {len(edges):,} periods is too many. Check the --area-column.")
    rows = {area: position for position, area in enumerate(areas)}
    columns = {start: position for position, start in enumerate(edges[:-1])}
    grid = np.full((len(rows), len(columns)), 0.0 if reading.missing_as_zero else np.nan)
    for (area, start), count in counts.items():
        grid[rows[area], columns[start]] = count
    if reading.counts and (absent := int(np.isnan(grid).sum())):
        reading.understand("missing", f"{absent:,} of {grid.size:,} counts (--missing-as-zero if they mean no cases)")

    days = np.array(edges, dtype="datetime64[ns]")
    cases = xr.Dataset(
        {"cases": (("area", "start"), grid)},
        coords={
            "area": [area.code for area in areas],
            "name": ("area", [area.name for area in areas]),
            "name_th": ("area", [area.name_th for area in areas]),
            "population": ("area", np.array([area.population for area in areas], dtype=float)),
            "start": days[:-1],
            "end": ("start", days[1:]),
        },
        attrs={"period": period},
    )
    people = np.full(grid.shape, np.nan)
    for (area, start), number in _populations(entries, named, starts).items():
        if area in rows and start in columns:
            people[rows[area], columns[start]] = number
    return _with_file_populations(cases, people, reading)


def _populations(
    entries: list[Entry], areas: Mapping[str, Area], starts: Mapping[When, date]
) -> dict[tuple[Area, date], float]:
    """Rows for districts or age groups each have their own population; rows for species share one."""
    divisions: dict[tuple[Area, date], dict[tuple[str, ...], float]] = defaultdict(dict)
    for entry in entries:
        if not math.isnan(entry.population) and entry.when in starts:
            if entry.population < 1:
                raise mistake(entry.place, f"the population is {entry.population:g}. Correct it, or leave it blank.")
            divisions[areas[entry.area], starts[entry.when]][entry.parts[:-2]] = entry.population
    populations = {}
    for at, parts in divisions.items():
        finest = [number for part, number in parts.items() if all(part)] or [max(parts.values())]
        # The same number on every row is that of the whole area.
        populations[at] = finest[0] if len(set(finest)) == 1 else sum(finest)
    return populations


def _with_file_populations(cases: "xr.Dataset", people: np.ndarray, reading: Reading) -> "xr.Dataset":
    given = ~np.isnan(people).all(axis=1)
    if given.any():
        reading.understand("population", "the file's own")
        reading.left_out.pop("population, not cases", None)
        population = cases["population"].values.copy()
        population[given] = np.nanmean(people[given], axis=1)
        cases = cases.assign_coords(population=("area", population))
        if (np.nanmax(people[given], axis=1) > np.nanmin(people[given], axis=1)).any():
            cases["period_population"] = (("area", "start"), np.where(np.isnan(people), population[:, None], people))
    known = np.isfinite(cases["population"].values)
    if (known & ~given).any():
        reading.understand("population", f"jaxmal's table of provinces ({POPULATION_YEAR})")
    if not known.all():
        reading.understand("population", f"unknown for {(~known).sum()} of {known.size} areas (--population gives it)")
    return cases


def _with_population(cases: "xr.Dataset", population: float | Mapping[str, float]) -> "xr.Dataset":
    codes = [str(code) for code in cases["area"].values]
    if not isinstance(population, Mapping):
        if len(codes) > 1:
            raise InputError(f"The file has {len(codes)} areas, so say whose population it is: --population AREA=N.")
        population = {codes[0]: population}
    values = cases["population"].values.copy()
    for name, number in population.items():
        position = codes.index(area_code(name, codes))
        values[position] = positive_number(f"The population of {name}", number)
        if "period_population" in cases:
            cases["period_population"][position] = values[position]
    return cases.assign_coords(population=("area", values))
