"""Any table, long or wide, as one entry for each count."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxmal.surveillance import vocabulary as known
from jaxmal.surveillance.dates import When, common_year, times_in_titles
from jaxmal.surveillance.keys import Keys, find_keys, keep_where, row_time
from jaxmal.surveillance.measures import WHOLE, Measure, NoCountsError, find_measures
from jaxmal.surveillance.numerals import decimal_mark, is_missing, is_number, number
from jaxmal.surveillance.provinces import find_province, province_in
from jaxmal.surveillance.reading import Place, Reading, mistake, some
from jaxmal.surveillance.sheets import Row
from jaxmal.surveillance.tables import Table
from jaxmal.surveillance.text import key, words

NO_AREA = "all"
UNPLACED = "counts without an area or a time"


class Entry(NamedTuple):
    """`parts` says which of the cases are counted: the row's divisions, the column's group, then the species."""

    row: Row
    table: Table
    area: str
    when: When
    parts: tuple[str, ...]
    value: float
    population: float

    @property
    def place(self) -> Place:
        return self.row.place


def _time_outside(table: Table, place: Place, inside: When, is_fiscal: bool, file_name: str, reading: Reading) -> When:
    """The time that the cells leave unsaid: from an option, else a title, the sheet's name or the file's."""
    needs_month = not (inside.month or inside.week)
    if inside.year:
        if reading.year:
            reading.notices.append("The file gives its own years, so --year was not used.")
        return When()
    if reading.year:
        return When(reading.year, (reading.month or 0) if needs_month else 0, fiscal=is_fiscal)
    sources = {"the title": table.titles, "the sheet's name": [place.sheet]}
    for source, texts in sources.items():
        found = times_in_titles(texts)
        found = list(dict.fromkeys(when if needs_month else when._replace(month=0) for when in found))
        if len(found) == 1:
            reading.understand("year", f"{found[0].year} from {source}")
            return found[0]._replace(month=reading.month) if reading.month and needs_month else found[0]
        if found:
            raise mistake(
                table.header[0].place,
                f"the table has no year of its own, and {source} names several years or months. "
                "Give --year, and --month if it covers one month.",
            )
    # A whole date in a file's name is the day that it was saved, so only a lone year counts.
    lone = re.fullmatch(r"\D*(?:506\D+)?((?:19|20|25)\d\d)\D*", file_name)
    if lone and common_year(int(lone[1])) and not needs_month:
        year = common_year(int(lone[1]))
        reading.notices.append(
            f"No cell gives the year, so {year} was taken from the file's name. --year sets another."
        )
        return When(year, fiscal=is_fiscal or bool(known.FISCAL.search(words(file_name))))
    extra = ", and --month if it covers one month; or name its --time-column" if needs_month else ""
    raise mistake(place, f"no year is given, nor is there one in a title. Give it, as in --year 2567{extra}.")


def _whole_time(
    table: Table, place: Place, in_row: When | None, in_header: When | None, file_name: str, reading: Reading
) -> When:
    when = (in_header or When()).completed_by(in_row or When())
    if when.total and not when.year:
        # Of the title's year, or else of everything.
        titled = {found.year for found in times_in_titles(table.titles) or times_in_titles([place.sheet])}
        return when._replace(year=titled.pop() if len(titled) == 1 and not reading.year else 0)
    is_fiscal = any(known.FISCAL.search(words(title)) for title in table.titles)
    when = when.completed_by(_time_outside(table, place, when, is_fiscal, file_name, reading))
    return when._replace(fiscal=True) if is_fiscal and not (when.month or when.week) else when


def _area_outside(table: Table, reading: Reading) -> str:
    if reading.area_name:
        return reading.area_name
    province = next(filter(None, map(province_in, [*reversed(table.titles), table.rows[0].place.sheet])), None)
    reading.understand("areas", f"{province.name}, from a title" if province else "none is named")
    return province.code if province else NO_AREA


def _row_area(table: Table, keys: Keys, row: Row) -> str:
    assert keys.area is not None
    label = row.cell(keys.area)
    for twin in keys.area_twins:
        own, other = find_province(label), find_province(row.cell(twin))
        if own and other and own != other:
            raise mistake(
                row.place,
                f"{label!r} is {own.name}, but {row.cell(twin)!r} is {other.name}. "
                "Correct one, or remove the column that is wrong.",
            )
        if other and not own and not known.is_total(label):
            label = other.code
    if not label and any(map(known.is_total, row.cells[: keys.area + 1])):
        return "Subtotal" if any(re.search(r"\d", cell) for cell in row.cells[: keys.area]) else "Total"
    if label.isdecimal() and known.DISTRICT.search(words(table.name(keys.area))):
        return f"{table.name(keys.area)} {label}"
    return label


def _part(cell: str) -> str:
    return WHOLE if known.is_total(cell) else key(cell) or "unstated"


def _population_columns(table: Table, keys: Keys, measures: list[Measure]) -> dict[int, int]:
    """For each column of counts, the column of its population."""
    columns = [at for at in keys.others if known.quantity_of(table.name(at)) == "population"]
    if len(columns) == 1:
        return {measure.position: columns[0] for measure in measures}
    return {
        measure.position: at
        for measure in measures
        for at in columns
        if table.labels[at][:-1] and table.labels[at][:-1] == table.labels[measure.position][:-1]
    }


def _describe(table: Table, keys: Keys, measures: list[Measure], reading: Reading) -> None:
    for measure in measures:
        reading.understand("counts", f"column {table.name(measure.position)!r}")
    for position in keys.times:
        reading.understand("times", f"column {table.name(position)!r}")
    if any(measure.when for measure in measures):
        reading.understand("times", "the headers")
    if keys.area is not None or measures[0].area:
        reading.understand("areas", "the headers" if keys.area is None else f"column {table.name(keys.area)!r}")
    for position in keys.divisions:
        if len(table.distinct(position)) > 1:
            reading.understand("added up over", f"{table.name(position)!r} ({some(table.distinct(position))})")
    header = next((words(table.name(position)) for position in keys.times), "")
    if not reading.dated_by and (known.FIRST_DAY.search(header) or known.LAST_DAY.search(header)):
        reading.dated_by = "first" if known.FIRST_DAY.search(header) else "last"


def _require_cases(table: Table, measures: list[Measure]) -> None:
    """What is written nearest to the numbers decides what they are."""
    texts = [*table.titles, table.rows[0].place.sheet, *(table.name(measure.position) for measure in measures)]
    subject = next(filter(None, map(known.subject_of, reversed(texts))), "cases")
    if subject != "cases":
        raise NoCountsError(
            f"The table in {table.header[0].place} is titled as {subject}, not cases. If it holds cases, name their "
            "--column, or correct the title."
        )


def _people(row: Row, table: Table, position: int, decimal: str, reading: Reading) -> float:
    name = table.name(position)
    scale = 1e3 if re.search("thousand|000|พันคน", words(name)) else 1e6 if re.search("million|ล้าน", words(name)) else 1
    return scale * number(row.cell(position), decimal, row.place, name, reading, count=False)


def table_entries(table: Table, file_name: str, reading: Reading) -> Iterator[Entry]:
    keep_where(table, reading)
    keys = find_keys(table, reading)
    measures = find_measures(table, keys, reading)
    if reading.counts and not reading.column and keys.quantity is None:
        _require_cases(table, measures)
    _describe(table, keys, measures, reading)
    populations = _population_columns(table, keys, measures) if reading.counts else {}
    positions = [measure.position for measure in measures]
    decimal = decimal_mark(
        ((row.place, row.cell(at)) for row in table.rows for at in {*positions, *populations.values()}),
        reading,
        whole=reading.counts,
    )
    own_area = _area_outside(table, reading) if keys.area is None and not measures[0].area else ""
    row_times: dict[tuple[str, ...], When | None] = {}
    times: dict[tuple[When | None, When | None], When] = {}
    for row in table.rows:
        quantity = known.quantity_of(row.cell(keys.quantity)) if keys.quantity is not None and reading.counts else ""
        area = own_area if keys.area is None else _row_area(table, keys, row)
        if quantity or (keys.area is not None and known.quantity_of(area) == "deaths"):
            reading.leave_out(f"{quantity or 'deaths'}, not cases", row.place)
            continue
        has_counts = any(is_number(row.cell(position)) for position in positions)
        time_cells = tuple(map(row.cell, keys.times))
        if not has_counts and (not area or all(map(is_missing, time_cells))) and keys.times and keys.area is not None:
            reading.leave_out("titles and notes", row.place)
            continue
        if time_cells not in row_times:
            row_times[time_cells] = row_time(table, keys.times, row)
        in_row = row_times[time_cells]
        if in_row is None and keys.times and known.is_total(area):
            in_row = When(total=True)
        if (in_row is None and keys.times) or (not area and keys.area is not None):
            reading.leave_out(UNPLACED if has_counts and not (in_row and in_row.total) else "totals", row.place)
            continue
        divisions = tuple(_part(row.cell(position)) for position in keys.divisions)
        named = row.cell(keys.species) if keys.species is not None else None
        species = WHOLE if named is None else known.species_of(named) or _part(named)
        for measure in measures:
            if (in_row, measure.when) not in times:
                times[in_row, measure.when] = _whole_time(table, row.place, in_row, measure.when, file_name, reading)
            name, people = table.name(measure.position), math.nan
            value = number(row.cell(measure.position), decimal, row.place, name, reading, reading.counts)
            if (at := populations.get(measure.position)) is not None:
                people = _people(row, table, at, decimal, reading)
            parts = (*divisions, measure.group, measure.species or species)
            yield Entry(row, table, measure.area or area, times[in_row, measure.when], parts, value, people)
