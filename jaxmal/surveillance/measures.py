"""The columns of a table that hold counts, and what their headers say of each."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxmal.core.errors import InputError
from jaxmal.surveillance import vocabulary as known
from jaxmal.surveillance.dates import When, parse_time, split_time
from jaxmal.surveillance.keys import Keys, share
from jaxmal.surveillance.numerals import is_number, value_of
from jaxmal.surveillance.provinces import find_province
from jaxmal.surveillance.reading import Reading, mistake, some
from jaxmal.surveillance.tables import Table
from jaxmal.surveillance.text import words

WHOLE = ""


class NoCountsError(InputError):
    """A table of something else, which a workbook may hold beside its cases."""


class Measure(NamedTuple):
    """`group` is what is left of the header, such as a nationality. It and `species` are WHOLE for all cases."""

    position: int
    when: When | None
    area: str
    group: str
    species: str


def _numbered_periods(table: Table, positions: Sequence[int], reading: Reading) -> str:
    """Whether columns headed 1, 2, 3 are months or weeks."""
    labels = [label for at in positions for label in table.labels[at]]
    numbers = {int(label) for label in labels if re.fullmatch(r"\d\d?", label)}
    if len(numbers) < 2:
        return ""
    said = " ".join(words(text) for text in (*labels, *table.titles))
    if reading.period in ("week", "month"):
        return reading.period
    if (known.WEEK.search(said) or max(numbers) > 31) and min(numbers) < 40:
        return "week"
    if max(numbers) <= 12 and (known.MONTH.search(said) or len(numbers) == 12):
        return "month"
    raise mistake(table.header[-1].place, "the numbered columns may be weeks or months. Give --period week or month.")


def _describe(table: Table, position: int, numbered: str, has_areas: bool, reading: Reading) -> Measure:
    when, area, rest = None, "", []
    for label in table.labels[position]:
        time, other_words = (parse_time(label, numbered or "date"), "") if label.isdecimal() else split_time(label)
        named = known.CASES.sub("", other_words).strip()
        if time:
            when = time.completed_by(when) if when else time
        if not has_areas and not area and named and (reading.areas_in_columns or find_province(named)):
            area = named if find_province(named) and not find_province(label) else label
        elif time or not known.key_role(label):
            rest.append(other_words)
    text = " ".join(rest)
    species = known.species_of(text)
    for pattern in (*known.SPECIES.values(), known.SPECIES_HEADER, known.TOTAL, known.CASES):
        text = pattern.sub(" ", text)
    return Measure(position, when, area, " ".join(text.split()), species)


def _values(table: Table, measure: Measure) -> list[float | None]:
    return [value_of(row.cell(measure.position), ".") for row in table.rows]


def _which(table: Table, rivals: Sequence[Measure], reading: Reading) -> InputError:
    distinct: dict[str, str] = {}
    for measure in rivals:
        name = table.name(measure.position)
        shared = [label for label in table.labels[measure.position] if measure.group and measure.group in words(label)]
        distinct.setdefault(shared[0] if shared else name, name)
    names = list(distinct) if len(distinct) > 1 else [f"column {measure.position + 1}" for measure in rivals]
    more = " Repeat it to add columns up, or give --areas-in-columns if they are areas." if reading.counts else ""
    return mistake(
        table.header[-1].place,
        f"the {'cases' if reading.counts else 'values'} could be in any of {some([repr(name) for name in names], 8)}. "
        f"Choose with {'--column' if reading.counts else 'its column, such as'} {names[0]!r}.{more}",
    )


def _choose(table: Table, rivals: list[Measure], reading: Reading) -> list[Measure]:
    """Of the columns for one area and time: the one with the cases, or the parts that add up to them."""

    def says(measure: Measure, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.search(words(table.name(measure.position))) for pattern in patterns)

    def is_part(measure: Measure) -> bool:
        return bool(measure.species and not measure.group) or bool(known.PART.search(measure.group))

    if len(rivals) > 1 and not any(measure.species or is_part(measure) for measure in rivals):
        # Exports often write a column twice, and one with fractions holds no counts.
        columns = [_values(table, measure) for measure in rivals]
        are_whole = [not any(value and value % 1 for value in column) for column in columns]
        if not (reading.counts and any(are_whole)):
            are_whole = [True] * len(rivals)
        rivals = [measure for at, measure in enumerate(rivals) if are_whole[at] and columns[at] not in columns[:at]]
    if len(rivals) == 1:
        return rivals
    if not reading.counts:
        raise _which(table, rivals, reading)
    by_species = {measure.group for measure in rivals if measure.species}
    likely = [
        m for m in rivals if not m.group or m.group in by_species or is_part(m) or says(m, known.CASES, known.CASE_LIKE)
    ]
    wholes = [measure for measure in likely if not measure.group and not measure.species]
    if len(wholes) == 1 and says(wholes[0], known.TOTAL) and not by_species:
        parts = [measure for measure in rivals if measure not in wholes]
        rows = zip(_values(table, wholes[0]), *(_values(table, part) for part in parts), strict=True)
        if says(wholes[0], known.CASES) or all(row[0] == sum(row[1:]) for row in rows if None not in row):
            return wholes
        likely = rivals
    groups = {measure.group for measure in likely}
    add_up = all(known.PART.search(group) for group in groups - {WHOLE}) or (WHOLE in groups and groups <= by_species)
    if not likely or len({measure[3:] for measure in likely}) < len(likely) or (len(groups) > 1 and not add_up):
        raise _which(table, likely or rivals, reading)
    if groups == {"imported"} or (WHOLE in groups and len(groups) == 2 and not by_species):
        # One part beside the whole is a remark on it, and does not add up to it.
        return [measure for measure in likely if not measure.group] or likely
    return likely


def _may_hold_counts(labels: Sequence[str], cells: list[str]) -> bool:
    name = words(" ".join(labels))
    if not name or known.SERIAL.fullmatch(name):
        return False
    if known.species_of(name) or any(split_time(label)[0] or find_province(label) for label in labels):
        return True
    is_named = cells and not known.CASES.sub("", name).strip()
    return bool(is_named or share(cells, is_number) >= 0.5 or (known.CASES.search(name) and any(map(is_number, cells))))


def _candidates(table: Table, keys: Keys, reading: Reading) -> list[int]:
    if reading.column:
        return list(dict.fromkeys(position for name in reading.column for position in table.named(name)))
    positions = []
    for position in keys.others:
        name, cells = table.name(position), table.distinct(position)
        quantity = known.quantity_of(name) if reading.counts else ""
        if quantity:
            reading.leave_out(f"{quantity}, not cases", f"column {name!r}")
        elif _may_hold_counts(table.labels[position], cells):
            positions.append(position)
    return positions


def _timed(table: Table, measures: list[Measure]) -> list[Measure]:
    """Where periods run across, a column without one is a total, or a period that could not be read, or no count."""
    groups = {measure.group for measure in measures if measure.when and (measure.when.month or measure.when.week)}
    # In "Marhc 2020" only the year is read.
    measures = [
        measure if measure.group in groups or not groups else measure._replace(when=None) for measure in measures
    ]
    timed = [measure.position for measure in measures if measure.when]
    kept = []
    for measure in measures:
        name = table.name(measure.position)
        if measure.when or known.is_total(name):
            kept.append(measure._replace(when=measure.when or When(total=True)))
        elif min(timed) < measure.position < max(timed) and not re.search(r"(?i)q\d|quarter|ไตรมาส", name):
            raise mistake(table.header[-1].place, f"{name!r} stands among the periods, but is not one. Correct it.")
    return kept


def find_measures(table: Table, keys: Keys, reading: Reading) -> list[Measure]:
    positions = _candidates(table, keys, reading)
    numbered = _numbered_periods(table, positions, reading)
    measures = [_describe(table, at, numbered, keys.area is not None, reading) for at in positions]
    if len(reading.column) > 1:
        # Columns named one by one are parts to add up, whatever their headers say.
        names = {position: name for name in reading.column for position in table.named(name)}
        measures = [measure._replace(group=names[measure.position]) for measure in measures]
    if any(measure.when for measure in measures):
        measures = _timed(table, measures)
    if any(measure.area for measure in measures):
        measures = [
            measure if measure.area else measure._replace(area=table.name(measure.position), group=WHOLE)
            for measure in measures
        ]
    if not measures:
        headers = some([repr(table.name(position)) for position in range(len(table.labels))], 12)
        raise NoCountsError(
            f"No column of counts was found in {table.header[-1].place} ({headers}). Name it with --column."
        )
    rivals: dict[tuple[When | None, str], list[Measure]] = {}
    for measure in measures:
        rivals.setdefault((measure.when, measure.area), []).append(measure)
    chosen = []
    for group in rivals.values():
        if reading.column and len({measure[3:] for measure in group}) < len(group):
            raise _which(table, group, reading)
        chosen += group if reading.column else _choose(table, group, reading)
    for position in sorted(set(positions) - {measure.position for measure in chosen}):
        reading.leave_out("a copy, or not the cases", f"column {table.name(position)!r}")
    return chosen
