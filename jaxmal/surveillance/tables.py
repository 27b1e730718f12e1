"""Finds the tables in a sheet: their titles, their header rows and their bodies."""

import itertools
import re
import statistics
from dataclasses import dataclass, field

from jaxmal.core.errors import unknown_name
from jaxmal.surveillance.dates import parse_time, times_in_titles
from jaxmal.surveillance.numerals import is_missing, is_number
from jaxmal.surveillance.provinces import find_province, province_in
from jaxmal.surveillance.reading import Reading, mistake
from jaxmal.surveillance.sheets import Row
from jaxmal.surveillance.text import cached, key, words
from jaxmal.surveillance.vocabulary import is_total, key_role, subject_of

MOST_HEADER_ROWS = 4


@dataclass
class Table:
    """`labels` has each column's header cells, from the top down."""

    titles: list[str]
    header: list[Row]
    labels: list[tuple[str, ...]]
    rows: list[Row] = field(default_factory=list)

    def name(self, position: int) -> str:
        return " ".join(self.labels[position]) or f"column {position + 1}"

    def distinct(self, position: int) -> list[str]:
        return [cell for cell in dict.fromkeys(row.cell(position) for row in self.rows) if cell]

    def named(self, name: str) -> list[int]:
        """The columns that have this header, or this among their header cells."""
        positions = range(len(self.labels))
        whole = [at for at in positions if key(name) in (key(self.name(at)), f"column{at + 1}")]
        if found := whole or [at for at in positions if key(name) in map(key, self.labels[at])]:
            return found
        raise unknown_name("column", name, map(self.name, positions))


def _is_header(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    if len(set(cells)) < 2 and (len(cells) < 2 or row.cells[0]):
        return False
    if cells[0].endswith(":") or (cells[0].startswith("# ") and not key_role(cells[0])):
        return False
    texts = [cell for cell in cells if not is_number(cell)]
    numbers = [cell for cell in cells if is_number(cell)]
    has_key = any(key_role(cell) and not re.search(r"\d", cell) and not find_province(cell) for cell in texts)
    places = {find_province(cell) for cell in texts} - {None}
    times = [cell for cell in texts if not is_total(cell) and parse_time(cell)]
    if not numbers:
        return has_key or not (len(places) == 1 or len(times) == 1 or any(map(is_missing, cells)))
    # Numbers head columns only as years, months or weeks, which come in order.
    if not all(cell.isdecimal() for cell in numbers) or places or times:
        return False
    steps = {int(after) - int(before) for before, after in itertools.pairwise(numbers)}
    if all(parse_time(cell, "date") for cell in numbers):
        return has_key or (bool(steps) and steps <= {-1, 0, 1})
    return len(numbers) > 2 and steps <= {1, -11, -51, -52} and (has_key or not row.cells[0])


def _is_further_header(row: Row) -> bool:
    """Below a header, a named row of numbers is data, even if they look like years."""
    return _is_header(row) and not (row.cells[0] and not key_role(row.cells[0]) and any(map(is_number, row.cells)))


def _belongs_above(upper: Row, header: list[Row]) -> bool:
    """Whether `upper` is a further header row, and not a title."""
    if not any(upper.cells[1:]) or len(header) == MOST_HEADER_ROWS or upper.cells[0].endswith(":"):
        return False
    if upper.cells[0] and len(set(upper.cells)) == 1:
        return False
    labels = _labels(header)
    filled = [label for label in labels if label]
    names_a_blank = any(key_role(cell) and not label for cell, label in zip(upper.cells, labels, strict=False))
    is_years = all(parse_time(cell) for cell in upper.cells[1:] if cell) and not upper.cells[0]
    return len(set(filled)) < len(filled) or names_a_blank or is_years


def _labels(header: list[Row]) -> list[tuple[str, ...]]:
    """A merged cell is written once, so it is carried to the right until a cell at or above its level begins."""
    labels: list[tuple[str, ...]] = []
    carried = [""] * len(header)
    for position in range(max(len(row.cells) for row in header)):
        cells = [row.cell(position) for row in header]
        first = next((level for level, cell in enumerate(cells) if cell), 0)
        carried = carried[:first] + cells[first:]
        labels.append(tuple(dict.fromkeys(filter(None, carried))))
        if key_role(carried[0]) == "area":
            carried = [""] * len(header)
    return labels


@cached
def _is_sentence(cell: str) -> bool:
    return len(cell) > 30 and bool(times_in_titles([cell])) and not parse_time(cell)


def _is_title(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    if _is_sentence(cells[0]) and (cells[0] == row.cells[0]):
        return len(cells) <= 2 or bool(re.search("(?i)report|province|รายงาน|จำแนก", cells[0]))
    return cells[0].startswith("# ") or (len(set(cells)) == 1 and not is_number(cells[0]))


def _without_years(title: str) -> str:
    return re.sub(r"[\d\s]", "", words(title))


def _continued(earlier: list[str], later: list[str]) -> list[str]:
    """Titles without a year carry on from those above, but for the province if they name another."""
    has_province = any(map(province_in, later))
    return [
        title for title in earlier if not (has_province and province_in(title) and not times_in_titles([title]))
    ] + later


def _next_header(rows: list[Row], start: int) -> tuple[int, int] | None:
    """Where the first header from `start` on begins and ends."""
    width = statistics.median_low([len(row.cells) for row in rows[start : start + 200] if any(row.cells[1:])] or [2])
    wide_enough = (at for at in range(start, min(len(rows), start + 100)) if len(rows[at].cells) >= 0.7 * width)
    last = next((at for at in wide_enough if _is_header(rows[at])), None)
    if last is None:
        return None
    while last + 2 < len(rows) and len(rows[last + 1].cells) >= 0.7 * width and _is_further_header(rows[last + 1]):
        last += 1
    first = last
    while first > start and _belongs_above(rows[first - 1], rows[first : last + 1]):
        first -= 1
    return first, last + 1


def _repeats_header(row: Row, table: Table) -> bool:
    shared = any(
        cell and cell == own for line in table.header for cell, own in zip(row.cells, line.cells, strict=False)
    )
    return shared and _is_further_header(row)


def find_tables(rows: list[Row], reading: Reading) -> list[Table]:
    """A table ends where its header comes again, or a title gives another year or area."""
    tables: list[Table] = []
    position = 0
    while position < len(rows) and (found := _next_header(rows, position)):
        above, header = rows[position : found[0]], rows[found[0] : found[1]]
        titles = [" ".join(dict.fromkeys(filter(None, row.cells))) for row in above]
        if tables and not times_in_titles(titles):
            titles = _continued(tables[-1].titles, titles)
        for row in above:
            reading.leave_out("titles and notes", row.place)
        tables.append(Table(titles, header, _labels(header)))
        position = _fill(tables, rows, found[1], reading)
    for row in rows[position:] if tables else []:
        if not _is_title(row):
            raise mistake(row.place, "a second table begins, whose header was not found. Give it a file of its own.")
    return [table for table in tables if table.rows]


def _fill(tables: list[Table], rows: list[Row], start: int, reading: Reading) -> int:
    """Adds the body that begins at `start`, and returns where the next table's titles begin."""
    end = start
    for position in range(start, len(rows)):
        row, table = rows[position], tables[-1]
        if _repeats_header(row, table):
            return end
        text = next(filter(None, row.cells))
        own_role = key_role(table.name(row.cells.index(text))) if len(row.cells) <= len(table.labels) else ""
        is_lone_year = len(row.cells) == 1 and own_role != "year" and (when := parse_time(text)) and when.year
        is_lone_year = is_lone_year and not (when and (when.month or when.week))
        is_empty_row = (own_role == "area" and find_province(text)) or (own_role != "area" and parse_time(text))
        if is_lone_year or (_is_title(row) and not is_empty_row):
            reading.leave_out("titles and notes", row.place)
            is_like_title = _without_years(text) in map(_without_years, table.titles)
            if text not in table.titles and (is_lone_year or is_like_title):
                kept = [title for title in table.titles if not times_in_titles([title])]
                tables.append(Table([*kept, text], table.header, table.labels))
            elif text not in table.titles and (find_province(text) or (subject_of(text) and len(text) < 30)):
                titles = [text] if times_in_titles([text]) else _continued(table.titles, [text])
                tables.append(Table(titles, table.header, table.labels))
            continue
        if any(map(is_number, row.cells[len(table.labels) :])):
            raise mistake(row.place, "there are more cells than headers. A number such as 1,234 needs quotation marks.")
        table.rows.append(row)
        end = position + 1
    return len(rows)
