"""The columns of a table that say where, when and what each row counts."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.surveillance import vocabulary as known
from jaxmal.surveillance.dates import When, parse_time, split_time
from jaxmal.surveillance.numerals import is_missing, is_number
from jaxmal.surveillance.provinces import find_province
from jaxmal.surveillance.reading import Reading, mistake, some
from jaxmal.surveillance.sheets import Row
from jaxmal.surveillance.tables import Table
from jaxmal.surveillance.text import key, words


@dataclass
class Keys:
    """Positions of columns. `times` gives each one's role, and `others` are those that may hold counts."""

    area: int | None
    area_twins: list[int]
    times: dict[int, str]
    quantity: int | None
    species: int | None
    divisions: list[int]
    others: list[int]


def share(cells: Sequence[str], test: Callable[[str], object]) -> float:
    """The share of the cells that pass, leaving aside totals and missing values."""
    telling = [cell for cell in cells if not known.is_total(cell) and (find_province(cell) or not is_missing(cell))]
    return sum(bool(test(cell)) for cell in telling) / max(len(telling), 1)


def keep_where(table: Table, reading: Reading) -> None:
    for name, wanted in reading.where.items():
        position = table.named(name)[0]
        if not any(key(cell) == key(wanted) for cell in table.distinct(position)):
            raise unknown_name(f"value of {name}:", wanted, table.distinct(position))
        for row in table.rows:
            if key(row.cell(position)) != key(wanted):
                reading.leave_out(f"{name} is not {wanted}", row.place)
        table.rows = [row for row in table.rows if key(row.cell(position)) == key(wanted)]


def _role(table: Table, position: int, cells: list[str]) -> str:
    name = table.name(position)
    role = known.key_role(table.labels[position][-1] if table.labels[position] else "")
    is_text = share(cells, is_number) < 0.5
    has_names = is_text and not all(map(is_missing, cells))  # "nan" may be no province.
    if has_names and share(cells, lambda cell: not is_number(cell) and find_province(cell)) > 0.5:
        return "area"
    if not is_text and (
        any(split_time(label)[0] for label in table.labels[position]) or len(table.labels[position]) > 1
    ):
        return ""
    if role == "area" or (
        role in ("year", "month", "week") and any(parse_time(cell, role) or parse_time(cell) for cell in cells)
    ):
        return role
    if (role or is_text) and share(cells, lambda cell: parse_time(cell, role)) > 0.5:
        return role or "date"
    if role and is_text and any(letter.isdigit() for letter in "".join(cells)):
        return role
    if known.DIVISION.search(words(name)):
        return "division"
    if not is_text or not cells:
        return ""
    if known.SPECIES_HEADER.search(words(name)) or share(cells, known.species_of) > 0.6:
        return "species"
    if share(cells, lambda cell: known.quantity_of(cell) or not known.CASES.sub("", words(cell)).strip()) == 1:
        return "quantity"
    return "series" if known.SERIES.search(words(name)) else ""


def _area_column(table: Table, candidates: list[int], cells: list[list[str]]) -> int | None:
    def rank(position: int) -> tuple[object, ...]:
        own, name = cells[position], words(table.name(position))
        is_text = share(own, is_number) < 0.5
        are_provinces = share(own, find_province) > 0.5 and not known.DISTRICT.search(name)
        are_names = share(own, lambda cell: words(cell) not in ("country", "region", "province")) > 0.5
        return are_provinces, is_text, len(own), are_names, "parent" not in name, not known.SERIAL.fullmatch(name)

    return max(candidates, key=rank, default=None)


def _time_columns(table: Table, roles: dict[int, str], cells: list[list[str]], reading: Reading) -> dict[int, str]:
    """One column of whole dates if there is one, first; and those of years, months, weeks and days."""
    times = {at: role for at, role in roles.items() if role in ("year", "month", "week", "day", "date")}

    def is_dated(position: int) -> bool:
        parsed = (parse_time(cell, times[position]) for cell in cells[position])
        return any(when and when.year and (when.month or when.week) for when in parsed)

    if reading.time_column:
        chosen = table.named(reading.time_column)[0]
        times.setdefault(chosen, "date")
        return {chosen: times[chosen]} if is_dated(chosen) else {at: times[at] for at in times if not is_dated(at)}
    parts = {at: role for at, role in times.items() if not is_dated(at)}
    dated = [at for at in times if at not in parts and not known.STAMP.search(words(table.name(at)))]
    for position in parts:
        dated = [at for at in dated if _near(table, at, position, times)]
    if len(dated) > 1:
        most = max(len(cells[at]) for at in dated)
        dated = [at for at in dated if len(cells[at]) > most / 2]
        firsts = [at for at in dated if known.FIRST_DAY.search(words(table.name(at)))]
        dated = firsts[:1] or sorted(dated, key=lambda at: not (parse_time(cells[at][0], times[at]) or When()).day)
    return {at: times[at] for at in dated} | parts


def _near(table: Table, dated: int, other: int, roles: dict[int, str]) -> bool:
    """False for dates that are mostly far from the row's year, as the day that a record was edited is."""
    pairs = {(row.cell(dated), row.cell(other)) for row in table.rows}
    parsed = [(parse_time(date, roles[dated]), parse_time(year, roles[other])) for date, year in pairs]
    gaps = [abs(date.year - year.year) for date, year in parsed if date and year and date.year and year.year]
    return sum(gap > 1 for gap in gaps) <= len(gaps) / 2


def _carry_down(table: Table, position: int) -> None:
    """Fills the blanks under merged cells, and under labels that a pivot table writes only once."""
    # A row that begins with "Total" is under no label.
    rows = {at: row for at, row in enumerate(table.rows) if not any(map(known.is_total, row.cells[:position]))}
    cells = [row.cell(position) for row in rows.values()]
    is_written_once = all(not before or before != after for before, after in itertools.pairwise(cells))
    if is_written_once and cells.count("") >= max(len(cells) / 3, 1):
        filled: Iterator[str] = itertools.accumulate(cells, lambda above, cell: cell or above)
        for (at, row), cell in zip(rows.items(), filled, strict=True):
            table.rows[at] = Row(row.place, (*map(row.cell, range(position)), cell, *row.cells[position + 1 :]))


def find_keys(table: Table, reading: Reading) -> Keys:
    cells = [table.distinct(position) for position in range(len(table.labels))]
    asked = {position for name in reading.column for position in table.named(name)}
    roles = {at: "" if at in asked else _role(table, at, own) for at, own in enumerate(cells)}

    def having(role: str) -> list[int]:
        return [position for position in roles if roles[position] == role]

    for position in having("series"):
        if len(cells[position]) > 1:
            name = table.name(position)
            other = next(row for row in table.rows if row.cell(position) not in ("", cells[position][0]))
            raise mistake(
                other.place,
                f"{name!r} changes: the file holds several series ({some(cells[position], 12)}). "
                f"Choose one, as in --where {f'{name}={cells[position][0]}'!r}.",
            )
    times = _time_columns(table, roles, cells, reading)
    area = table.named(reading.area_column)[0] if reading.area_column else _area_column(table, having("area"), cells)
    if area is None and not times:
        area = next((at for at in having("") if cells[at] and share(cells[at], is_number) < 0.5), None)
    if area in times:
        raise InputError(f"The column {reading.area_column!r} holds times, not areas.")
    others = [at for at in having("area") if at != area]
    twins = [
        at
        for at in others
        if share(cells[at], find_province) > 0.9 and not known.DISTRICT.search(words(table.name(at)))
    ]
    are_provinces = area is not None and share(cells[area], find_province) > 0.5
    districts = [at for at in others if are_provinces and known.DISTRICT.search(words(table.name(at)))]
    keys = Keys(
        area=area,
        area_twins=twins if are_provinces else [],
        times=times,
        quantity=next(iter(having("quantity")), None),
        species=next(iter(having("species")), None),
        divisions=[at for at in districts[:1] + having("division") if at != area],
        others=[at for at in having("") if at != area],
    )
    for column in [area, *times, *keys.divisions]:
        if column is not None:
            _carry_down(table, column)
    return keys


def row_time(table: Table, times: dict[int, str], row: Row) -> When | None:
    """What a row's time columns say together, or None if they are blank. They must agree."""
    found: list[tuple[int, When]] = []
    for position, role in times.items():
        cell, name = row.cell(position), table.name(position)
        if is_missing(cell):
            continue
        when = parse_time(cell, role)
        if when is None:
            raise mistake(
                row.place,
                f"{cell[:40]!r} under {name!r} is not a week, month, year or date. Write it as in "
                "2024-01-31, 2024-01 or 2024-W05, or name another --time-column.",
            )
        is_year = not (when.month or when.week)
        found.append((position, when._replace(fiscal=True) if is_year and known.FISCAL.search(words(name)) else when))
    if not found:
        return None
    # A calendar year needs no assumption, so it goes before a fiscal one.
    found.sort(key=lambda item: item[1].fiscal)
    if (lead := found[0][1]).year and (lead.day or lead.week) and not lead.total:
        others = [item for item in found[1:] if not known.LAST_DAY.search(words(table.name(item[0])))]
        compared = [] if lead.week or lead.either_order or "week" in times.values() else ["month"]
    else:
        others, compared = found[1:], ["year", "month", "week"]
    for position, when in others:
        for part in compared:
            ours, theirs = getattr(lead, part), getattr(when, part)
            if ours and theirs and ours != theirs and not when.fiscal and not when.either_order:
                raise mistake(
                    row.place,
                    f"{row.cell(position)!r} under {table.name(position)!r} disagrees with the row's other {part}. "
                    "Correct it, or name the --time-column to go by.",
                )
        if len(compared) > 1 or when.total:
            lead = lead.completed_by(when)
    return lead
