"""From the times that a file names to a regular run of weeks, months or years."""

import datetime
import itertools
import math
from collections.abc import Mapping
from datetime import date, timedelta

from jaxmal.core.errors import InputError
from jaxmal.surveillance.dates import When
from jaxmal.surveillance.reading import Place, Reading, mistake

FISCAL_START = 10
WEEKS = {
    "epi": "epidemiological weeks (Sunday to Saturday; week 1 holds 4 January)",
    "iso": "ISO weeks (Monday to Sunday; week 1 holds 4 January)",
    "jan1": "weeks from Sunday to Saturday, where week 1 holds 1 January and the year's ends are part weeks",
}

Times = Mapping[When, Place]


def following(start: date, period: str) -> date:
    if period == "week":
        return start + timedelta(7)
    year, month = divmod(_month_number(start) + (12 if period == "year" else 1), 12)
    return date(year, month + 1, 1)


def _month_number(day: date) -> int:
    return day.year * 12 + day.month - 1


def _week_start(year: int, week: int, weeks: str) -> date:
    anchor = date(year, 1, 1 if weeks == "jan1" else 4)
    return anchor - timedelta((anchor.weekday() + (weeks != "iso")) % 7) + timedelta(7 * (week - 1))


def _numbered_weeks(times: Times, reading: Reading) -> dict[When, date]:
    def strays(weeks: str) -> list[When]:
        def end(year: int) -> date:
            return date(year + 1, 1, 1) if weeks == "jan1" else _week_start(year + 1, 1, weeks)

        return [when for when in times if _week_start(when.year, when.week, weeks) >= end(when.year)]

    if fiscal := next((when for when in times if _is_fiscal(when, reading)), None):
        raise mistake(times[fiscal], "weeks are numbered in a fiscal year. Give dates, or --years calendar.")
    allowed = [reading.weeks] if reading.weeks else ["iso"] if any(when.iso for when in times) else list(WEEKS)
    weeks = next((weeks for weeks in allowed if not strays(weeks)), None)
    if weeks is None:
        stray = strays(allowed[-1])[0]
        raise mistake(times[stray], f"{stray.year} has no week {stray.week}. Check the year, or give other --weeks.")
    if len(allowed) > 1:
        reading.notices.append(f"Week numbers were read as {WEEKS[weeks]}. --weeks sets another numbering.")
    reading.weeks = weeks
    return {when: _week_start(when.year, when.week, weeks) for when in times}


def _is_fiscal(when: When, reading: Reading) -> bool:
    is_fiscal = reading.years == "fiscal" if reading.years else when.fiscal
    if is_fiscal:
        reading.understand("fiscal years", "October to September, named by the year in which they end")
    return is_fiscal


def _named_months(times: Times, reading: Reading) -> dict[When, date]:
    order = list(times)
    for run in zip(order, order[1:], order[2:], order[3:], strict=False):
        is_one_year = len({when.year for when in run}) == 1 and not run[0].fiscal
        if is_one_year and [when.month for when in run] == [10, 11, 12, 1] and not reading.years:
            raise mistake(
                times[run[3]],
                f"January {run[0].year} follows December {run[0].year}, as in a fiscal year. "
                "Give --years fiscal or --years calendar.",
            )
    return {
        when: date(when.year - (_is_fiscal(when, reading) and when.month >= FISCAL_START), when.month, 1)
        for when in times
    }


def _as_dates(times: Times, month_first: bool) -> dict[When, date]:
    days = {}
    for when, place in times.items():
        month, day = (when.day, when.month) if month_first and when.either_order else (when.month, when.day)
        try:
            days[when] = datetime.date(when.year, month, day or 1)
        except ValueError:
            raise mistake(place, f"there is no day {day} in month {month} of {when.year}. Correct the date.") from None
    return days


def _spacing(days: Mapping[When, date]) -> str | None:
    """The period that fits the gaps between these dates, if one does."""
    ordered = sorted(set(days.values()))
    gaps = [(after - before).days for before, after in itertools.pairwise(ordered)]
    if not gaps:
        return None
    step = math.gcd(*(_month_number(after) - _month_number(before) for before, after in itertools.pairwise(ordered)))
    is_aligned = len({day.day for day in ordered}) == 1 or all((day + timedelta(1)).day == 1 for day in ordered)
    if math.gcd(*gaps) == 7 and not is_aligned and min(gaps) < 28:
        return "week"
    if len({_month_number(day) for day in ordered}) < len(ordered) or (math.gcd(*gaps) % 7 == 0 and not is_aligned):
        return None
    return "month" if step == 1 else "year" if step % 12 == 0 else None


def _ordered_dates(times: Times, reading: Reading) -> dict[When, date]:
    """Settles whether the day or the month comes first."""
    doubtful = [when for when in times if when.either_order and when.day != when.month]
    if reading.dates or not doubtful:
        return _as_dates(times, reading.dates == "month-first")
    if proof := next((when for when in doubtful if max(when.day, when.month) > 12), None):
        reading.understand("dates", "month first" if proof.month > 12 else "day first")
        return _as_dates(times, proof.month > 12)
    orders = {"day": _as_dates(times, False), "month": _as_dates(times, True)}
    regular = [first for first, days in orders.items() if _spacing(days)]
    # Within one year, the first of each month could as well be the first days of January.
    if len(regular) == 1 and len({when.year for when in times}) > 1:
        reading.notices.append(f"Dates were read {regular[0]} first, as only that gives regular periods.")
        return orders[regular[0]]
    example = doubtful[0]
    raise mistake(
        times[example],
        f"{example.day:02}/{example.month:02}/{example.year} may have the day or the month first. "
        "Give --dates day-first or --dates month-first.",
    )


def _dated_weeks(days: dict[When, date], times: Times, reading: Reading) -> dict[When, date]:
    first = min(days.values())
    if stray := next((when for when, day in days.items() if (day - first).days % 7), None):
        raise mistake(times[stray], f"{days[stray]} is not a {first:%A}, as {first} is. Weeks must be 7 days apart.")
    # No week in common use begins on a Saturday.
    dated_by = reading.dated_by or ("last" if first.weekday() == 5 else "first")
    if not reading.dated_by and first.weekday() != 0:
        reading.notices.append(f"Each {first:%A} was taken as the {dated_by} day of its week. --dated-by sets which.")
    return {when: day - timedelta(6 if dated_by == "last" else 0) for when, day in days.items()}


def _dated(times: Times, reading: Reading) -> tuple[str, dict[When, date]]:
    days = _ordered_dates(times, reading)
    period = reading.period or _spacing(days)
    if period is None:
        ordered = sorted(days, key=days.__getitem__)
        if len(set(days.values())) == 1:
            raise mistake(times[ordered[0]], "one date does not show how long the period is. Give --period.")
        before, after = min(itertools.pairwise(ordered), key=lambda pair: (days[pair[1]] - days[pair[0]]).days or 999)
        raise mistake(
            times[after],
            f"{days[after]} comes {(days[after] - days[before]).days} days after {days[before]}, so the dates are not "
            "weekly, monthly or yearly. Correct them, or give --period; --period month --repeats sum adds days up.",
        )
    if period == "week":
        return period, _dated_weeks(days, times, reading)
    if period == "month":
        return period, {when: day.replace(day=1) for when, day in days.items()}
    at_fiscal_ends = {(day.month, day.day) for day in days.values()} <= {(10, 1), (9, 30)}
    if _is_fiscal(When(fiscal=at_fiscal_ends), reading):
        return period, {
            when: date(day.year - (day.month < FISCAL_START), FISCAL_START, 1) for when, day in days.items()
        }
    return period, {when: date(day.year, 1, 1) for when, day in days.items()}


def period_starts(times: Times, reading: Reading) -> tuple[str, dict[When, date]]:
    """The kind of period, and the first day of each. Totals are left out, as are whole years among shorter periods."""
    named = {when: place for when, place in times.items() if not when.total}
    if not named:
        raise InputError("The file holds totals only, and no week, month or year.")
    if short := next((when for when in named if when.short_year), None):
        reading.notices.append(f"Years have two digits; that in {named[short]} was read as {short.year}.")
    weeks = {when: place for when, place in named.items() if when.week and not when.day}
    shorter = {when: place for when, place in named.items() if when.month and when not in weeks}
    if weeks and shorter:
        raise mistake(next(iter(shorter.values())), "a month or date stands among numbered weeks. Keep to one kind.")
    if any(when.day for when in shorter):
        return _dated(shorter, reading)
    if weeks:
        period, starts = "week", _numbered_weeks(weeks, reading)
    elif shorter:
        period, starts = "month", _named_months(shorter, reading)
    else:
        period = "year"
        starts = {
            when: date(when.year - 1, FISCAL_START, 1) if _is_fiscal(when, reading) else date(when.year, 1, 1)
            for when in named
        }
        if len({start.month for start in starts.values()}) > 1:
            raise InputError("The file mixes fiscal and calendar years. Give --years fiscal or --years calendar.")
    if reading.period not in (None, period):
        raise InputError(f"The file names {period}s, so --period {reading.period} does not apply.")
    return period, starts
