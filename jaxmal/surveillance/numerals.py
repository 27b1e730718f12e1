"""Numbers as tables write them."""

import math
import re
from collections.abc import Iterable

from jaxmal.surveillance.reading import Place, Reading, mistake
from jaxmal.surveillance.text import cached

_MISSING = re.compile(r"(?i)|-+|\.+|…|\?|n\.?/?[ad]\.?|#n/a|nan|null|none|\\n|<na>|missing|no data|ไม่มีข้อมูล|ไม่มีรายงาน")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[,. ']\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d+)?|\(\d[\d,.]*\)")
_IN_DOUBT = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
MOST_CASES = 1e10


@cached
def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+|\d{4}\.\d\d?\.\d\d?", cell)


@cached
def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


@cached
def value_of(cell: str, decimal: str) -> float | None:
    """None if `cell` is no number with this decimal mark."""
    if re.fullmatch(r"\(.+\)", cell):
        cell = f"-{cell[1:-1]}"
    group, mark = ("[, ']", r"\.") if decimal == "." else ("[. ']", ",")
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    if not is_number(cell) or not re.fullmatch(rf"[-+]?(?:{whole})(?:{mark}\d*)?(?:[eE][-+]?\d+)?", cell):
        return None
    try:
        return float(re.sub(group, "", cell).replace(",", "."))
    except ValueError:
        return None


def decimal_mark(cells: Iterable[tuple[Place, str]], reading: Reading, whole: bool) -> str:
    """The mark that these cells use. `whole` says that they should be whole numbers."""
    if reading.decimal:
        return reading.decimal
    marked = {cell: place for place, cell in reversed(list(cells)) if is_number(cell) and re.search("[.,]", cell)}
    fits = {mark: sum(value_of(cell, mark) is not None for cell in marked) for mark in ".,"}
    if fits["."] != fits[","]:
        return max(fits, key=fits.__getitem__)
    doubts = [cell for cell in marked if _IN_DOUBT.fullmatch(cell)]
    if not doubts or all(("," in cell) == whole for cell in doubts):
        return "."
    example = doubts[-1]
    mark = "," if "," in example else "."
    raise mistake(
        marked[example],
        f"{example} may mean {example.replace(mark, '')} or a number with decimals. "
        "Give the decimal mark: --decimal . or --decimal ,",
    )


def number(cell: str, decimal: str, place: Place, column: str, reading: Reading, count: bool) -> float:
    """The value of a cell, or NaN where it is missing."""
    if cell in reading.missing or is_missing(cell):
        return math.nan
    value = value_of(cell, decimal)
    problem, remedy = "", f"Correct it, or treat it as missing with --missing={cell!r}."
    if value is None or not math.isfinite(value):
        problem = "not a number"
    elif count and not 0 <= value <= MOST_CASES:
        problem = "a negative count" if value < 0 else "too large for a count"
    elif count and not value.is_integer() and not reading.column:
        problem = "not a whole number, so it may be a rate"
        remedy = f"Name the column of counts with --column; --column {column!r} accepts this one as it is."
    if value is None or problem:
        raise mistake(place, f"{cell[:40]!r} under {column!r} is {problem}. {remedy}")
    return value
