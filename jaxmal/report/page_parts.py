"""What a report is made of, and the words and numbers that all reports write alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

# A file stem, a caption and the figure.
Captioned = tuple[str, str, Figure]
_WORDS = {
    "uniform": "uniform, {} to {}",
    "loguniform": "log-uniform, {} to {}",
    "normal": "normal, mean {}, sd {}",
    "truncatednormal": "normal, mean {}, sd {}, cut to {} to {}",
    "lognormal": "log-normal, median {}, log sd {}",
    "triangular": "triangular, {0} to {2}, mode {1}",
    "beta": "beta({}, {}), {} to {}",
    "gamma": "gamma, shape {}, scale {}",
}


@dataclass(frozen=True)
class Grid:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    @property
    def kinds(self) -> list[str]:
        """How to set each column."""

        def kind(cells: Sequence[Any]) -> str:
            texts = [cell for cell in cells if isinstance(cell, str)]
            if all(set(text) <= set("0123456789.,-+e to–") for text in texts):
                return "number"
            return "prose" if max(map(len, texts)) > 30 else "word"

        return [kind([row[position] for row in self.rows]) for position in range(len(self.header))]


@dataclass(frozen=True)
class Page:
    """`roles` says how the run treated each input that was not left at its default. `call` repeats it in Python."""

    title: str
    subtitle: str
    findings: Mapping[str, Sequence[str]]
    figures: Iterable[Captioned]
    grids: Sequence[Grid]
    roles: Mapping[str, str]
    methods: Sequence[str]
    call: str


def shown(cell: Any) -> str:
    """Three significant digits, and a dash for what is undefined."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int | float):
        return f"{cell:,.0f}" if 999.5 <= abs(cell) < 1e12 else f"{cell:.3g}"
    return str(cell)


def span(low: Any, high: Any) -> str:
    return "–" if math.isnan(low) else f"{shown(float(low))} to {shown(float(high))}"


def in_words(distribution: str) -> str:
    """A recorded distribution, such as "loguniform:1:50", as a reader would say it."""
    kind, *texts = distribution.split(":")
    if kind not in _WORDS:
        return distribution
    numbers = [float(text) for text in texts]
    if kind == "lognormal":
        numbers[0] = math.exp(numbers[0])
    return _WORDS[kind].format(*(f"{number:.6g}" for number in numbers))


def listing(items: Iterable[str], most: int = 12) -> str:
    """As in "a, b and c"."""
    names = list(items)
    *first, last = names if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last


def python_call(verb: str, model: Mapping[str, Any] | None, *arguments: str, **options: Any) -> str:
    """Options that are empty are left out. `arguments` are code."""
    is_named = model and model["source"] and not model.get("interventions")
    first = repr(model["source"]) if model and is_named else "model"
    given = [f"{name}={value!r}" for name, value in options.items() if value or type(value) is int]
    return f"jaxmal.{verb}(\n" + "".join(f"    {part},\n" for part in (first, *arguments, *given)) + ")"
