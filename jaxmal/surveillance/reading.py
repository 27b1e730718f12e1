"""The options of one reading of a file, and the account that is kept of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxmal.core.errors import InputError, unknown_name

CHOICES = {
    "period": ("week", "month", "year"),
    "years": ("calendar", "fiscal"),
    "weeks": ("epi", "iso", "jan1"),
    "dates": ("day-first", "month-first"),
    "dated_by": ("first", "last"),
    "decimal": (".", ","),
    "repeats": ("sum", "first", "last"),
}


class Place(NamedTuple):
    """Where a row is, counted as an editor or a spreadsheet does."""

    sheet: str
    row: int

    def __str__(self) -> str:
        return f"row {self.row}" + (f" of sheet {self.sheet!r}" if self.sheet else "")


def mistake(place: Place, message: str) -> InputError:
    return InputError(f"In {place}, {message}")


@dataclass
class Reading:
    """See `read_cases` for the options. `counts` is false for a covariate, which may be any number."""

    counts: bool = True
    column: Sequence[str] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    species: str | None = None
    sheet: str | None = None
    area_column: str | None = None
    area_name: str | None = None
    areas_in_columns: bool = False
    time_column: str | None = None
    year: int | None = None
    month: int | None = None
    period: str | None = None
    years: str | None = None
    weeks: str | None = None
    dates: str | None = None
    dated_by: str | None = None
    missing: Sequence[str] = ()
    missing_as_zero: bool = False
    repeats: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    understood: dict[str, dict[str, None]] = field(default_factory=dict, init=False)
    left_out: dict[str, dict[Place | str, None]] = field(default_factory=dict, init=False)
    notices: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown_name(f"choice of {name}", getattr(self, name), choices)

    def understand(self, topic: str, finding: str) -> None:
        self.understood.setdefault(topic, {})[finding] = None

    def leave_out(self, reason: str, what: Place | str) -> None:
        """`what` is a row, or words for something else, such as a column."""
        self.left_out.setdefault(reason, {})[what] = None

    def account(self) -> dict[str, object]:
        """As plain data."""
        left_out = [
            {
                "reason": reason,
                "rows": sum(isinstance(item, Place) for item in items),
                "where": some([str(item) for item in items]),
            }
            for reason, items in self.left_out.items()
        ]
        return {
            "understood": {topic: some(list(found)) for topic, found in self.understood.items()},
            "left_out": left_out,
        }


def some(items: Sequence[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
