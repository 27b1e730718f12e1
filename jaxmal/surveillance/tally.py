"""Adds entries up to one count for each area and period, and checks the file's own totals against them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from jaxmal.core.errors import InputError
from jaxmal.surveillance.areas import SUBTOTAL, TOTAL, Area
from jaxmal.surveillance.dates import When
from jaxmal.surveillance.entries import Entry
from jaxmal.surveillance.measures import WHOLE
from jaxmal.surveillance.numerals import is_number
from jaxmal.surveillance.reading import Place, Reading, mistake, some
from jaxmal.surveillance.vocabulary import species_of

Parts = tuple[str, ...]
Counts = dict[tuple[Area, date], float]


class Tally:
    def __init__(self, areas: Mapping[str, Area], starts: Mapping[When, date], reading: Reading) -> None:
        self.areas, self.starts, self.reading = areas, starts, reading
        self.checked = 0
        self.mismatches: list[str] = []
        self.incomplete: list[Place] = []

    def counts(self, entries: Sequence[Entry]) -> Counts:
        cells: dict[tuple[Area, date], dict[Parts, Entry]] = defaultdict(dict)
        totals: dict[tuple[Area, date | int], dict[Parts, Entry]] = defaultdict(dict)
        for entry in self._of_species(entries):
            area, start = self.areas[entry.area], self.starts.get(entry.when)
            if area.code and start:
                cell = cells[area, start]
                cell[entry.parts] = self._repeated(cell[entry.parts], entry) if entry.parts in cell else entry
                continue
            self.reading.leave_out(SUBTOTAL.name if area == SUBTOTAL else TOTAL.name, entry.place)
            cell = totals[area, start or entry.when.year]
            is_across_years = not start and (entry.when.month or entry.when.week)
            if (
                area != SUBTOTAL
                and not is_across_years
                and not (entry.parts in cell and cell[entry.parts].value >= entry.value)
            ):
                # Of several rows called "Total", the largest is the grand total.
                cell[entry.parts] = entry
        expected: dict[Area, set[Parts]] = defaultdict(set)
        for (area, _), cell in cells.items():
            expected[area].update(cell)
        counts = {at: self._added(cell, expected[at[0]]) for at, cell in cells.items()}
        for cell in cells.values():
            for entry in cell.values():
                # A wide row has both counts and a total, and is not left out.
                self.reading.left_out.get(TOTAL.name, {}).pop(entry.place, None)
        self._check_totals(counts, totals)
        self._report()
        return counts

    def _of_species(self, entries: Sequence[Entry]) -> Iterable[Entry]:
        present = list(dict.fromkeys(entry.parts[-1] for entry in entries if entry.parts[-1]))
        if not self.reading.species:
            if present:
                self.reading.understand("species", f"{' + '.join(present)} (--species takes one)")
            return entries
        wanted = species_of(self.reading.species) or self.reading.species
        if wanted not in present:
            has = f"has {some(present, 8)}" if present else "does not tell species apart"
            raise InputError(f"There are no counts of {self.reading.species!r}: the file {has}.")
        self.reading.understand("species", f"{wanted} only")
        return [entry for entry in entries if entry.parts[-1] == wanted]

    def _repeated(self, first: Entry, second: Entry) -> Entry:
        # The part weeks on either side of New Year are one week.
        is_new_year = self.reading.weeks == "jan1" and first.when.year != second.when.year and first.when.week
        if self.reading.repeats == "sum" or is_new_year:
            return second._replace(value=first.value + second.value)
        if self.reading.repeats:
            kept, dropped = (first, second) if self.reading.repeats == "first" else (second, first)
            self.reading.leave_out("repeated", dropped.place)
            return kept
        remedy = "Remove one, or give --repeats sum, first or last."
        if first.place.sheet != second.place.sheet:
            remedy = f"Choose one sheet, as in --sheet {first.place.sheet!r}, or give --repeats sum, first or last."
        elif first.table is second.table:
            for position, (one, other) in enumerate(zip(first.row.cells, second.row.cells, strict=False)):
                if one != other and not is_number(one) and first.area != one and position < len(first.table.labels):
                    name = first.table.name(position)
                    remedy = (
                        f"They differ in {name!r}: choose with --where {f'{name}={one}'!r}, add them up with "
                        f"--repeats sum, or give --area-column {name!r} if those are areas."
                    )
                    break
        what = f"{self.areas[second.area].name!r} from {self.starts[second.when]}"
        raise mistake(second.place, f"the count for {what} repeats that in {first.place}. {remedy}")

    def _added(self, cell: Mapping[Parts, Entry], expected: Iterable[Parts]) -> float:
        """The whole, where the file gives it; else the sum of the parts, which is missing if one of them is."""
        place = next(iter(cell.values())).place
        blank = 0.0 if self.reading.missing_as_zero else math.nan
        values = {parts: cell[parts].value if parts in cell else math.nan for parts in expected}
        if len(values) == 1:
            return blank if math.isnan(value := values.popitem()[1]) else value
        while () not in values:
            levels: dict[Parts, dict[str, float]] = defaultdict(dict)
            for parts, value in values.items():
                levels[parts[:-1]][parts[-1] if parts else WHOLE] = value
            values = {}
            for rest, level in levels.items():
                whole = level.pop(WHOLE, math.nan)
                added = sum(blank if math.isnan(value) else value for value in level.values()) if level else blank
                # A single part beside the whole need not make it up.
                if len(level) > 1 or (level and added > whole):
                    self._check(whole, added, place, f"its parts ({some(sorted(level), 8)})")
                values[rest] = added if math.isnan(whole) else whole
        if math.isnan(values[()]) and not all(math.isnan(entry.value) for entry in cell.values()):
            self.incomplete.append(place)
        return values[()]

    def _check(self, total: float, added: float, place: Place, what: str) -> None:
        if not math.isnan(total + added):
            self.checked += 1
            if not math.isclose(total, added, rel_tol=1e-12):
                self.mismatches.append(f"{place} gives {total:,.10g}, but {what} add up to {added:,.10g}")

    def _check_totals(self, counts: Counts, totals: Mapping[tuple[Area, date | int], dict[Parts, Entry]]) -> None:
        # A total is of one period, of one year as the file names years, or of all time (year 0).
        years = {start: when.year for when, start in self.starts.items()}
        sums: dict[tuple[Area, date | int], float] = defaultdict(float)
        for (area, start), count in counts.items():
            if not math.isnan(count):
                for span in (start, years[start], 0):
                    sums[area, span] += count
                    sums[TOTAL, span] += count
        for (area, span), cell in totals.items():
            if cell and (area, span) in sums and self.reading.counts:
                total, place = self._added(cell, cell), next(iter(cell.values())).place
                # A total at the foot of several years may stand under the last one's title.
                added = sums[area, 0] if isinstance(span, int) and total == sums[area, 0] else sums[area, span]
                self._check(total, added, place, "the areas" if area == TOTAL else f"the periods of {area.name}")

    def _report(self) -> None:
        if not self.reading.left_out.get(TOTAL.name, True):
            del self.reading.left_out[TOTAL.name]
        if self.checked:
            self.reading.understand("totals", f"{self.checked - len(self.mismatches):,} of {self.checked:,} agree")
        if self.mismatches:
            more = f" ({len(self.mismatches):,} totals disagree)" if len(self.mismatches) > 1 else ""
            self.reading.notices.append(f"The file's own total does not match: {self.mismatches[0]}{more}.")
        if self.incomplete:
            self.reading.notices.append(
                f"{len(self.incomplete):,} counts are missing because a species or other part is, first in "
                f"{self.incomplete[0]}. If the file leaves zeros out, give --missing-as-zero."
            )
