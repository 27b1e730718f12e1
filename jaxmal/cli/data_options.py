"""The options that settle what is ambiguous in a case file."""

import functools
from collections.abc import Sequence
from typing import Any

import click

from jaxmal.cli.options import Command, assignments, stacked
from jaxmal.core.errors import parse_number
from jaxmal.surveillance.reading import CHOICES


def _population(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> Any:
    def number(text: str) -> float:
        return parse_number("--population", text.replace(",", ""))

    if len(texts) == 1 and "=" not in texts[0]:
        return number(texts[0])
    return {area: number(text) for area, text in assignments("--population", texts).items()}


def _where(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    return assignments("--where", texts)


_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {"multiple": True, "metavar": "NAME", "help": "The column of counts. Repeat it to add columns up."},
    "where": {"multiple": True, "metavar": "COLUMN=VALUE", "callback": _where, "help": "Keep these rows. Repeats."},
    "species": {"metavar": "NAME", "help": "One species, such as pf or vivax.  [default: all together]"},
    "population": {
        "multiple": True,
        "metavar": "[AREA=]N",
        "callback": _population,
        "help": "Repeats.  [default: the file's own, else that of the Thai province]",
    },
    "sheet": {"metavar": "NAME", "help": "One sheet of a workbook.  [default: all that are visible]"},
    "area_column": {"metavar": "NAME", "help": "The column of areas."},
    "area_name": {"metavar": "NAME", "help": "The area of a file that names none."},
    "areas_in_columns": {"is_flag": True, "help": "Each column of counts is an area."},
    "time_column": {"metavar": "NAME", "help": "The column of times to go by."},
    "year": {"type": int, "help": "The year of a table that gives none, as 2024 or 2567."},
    "month": {"type": int, "help": "The month, 1 to 12, of a table that covers just one."},
    "period": {"help": "How long a period is, where the dates do not show it."},
    "years": {"help": "Fiscal years run from October to September."},
    "weeks": {"help": "How weeks are numbered."},
    "dates": {"help": "How to read 01/02/2024."},
    "dated_by": {"help": "Which day of its week a date is."},
    "missing": {
        "multiple": True,
        "metavar": "TEXT",
        "help": "A further mark of a missing count, such as -99. Repeats.",
    },
    "missing_as_zero": {"is_flag": True, "help": "Blank cells and absent rows mean no cases."},
    "repeats": {"help": "What to do with rows for the same area and period."},
    "decimal": {"help": "The decimal mark."},
    "encoding": {"metavar": "NAME", "help": "For text that is not Unicode or Thai, such as cp1252."},
}


def reading_options(command: Command) -> Command:
    """Gives `reading`, the keyword arguments of `read_cases` that the user set."""

    @functools.wraps(command)
    def with_reading(**options: Any) -> Any:
        typed = {name: options.pop(name) for name in _OPTIONS}
        reading = {name: value for name, value in typed.items() if value or type(value) in (int, float)}
        return command(reading=reading, **options)

    types: dict[str, dict[str, Any]] = {name: {"type": click.Choice(choices)} for name, choices in CHOICES.items()}
    flags = [
        click.option(f"--{name.replace('_', '-')}", **types.get(name, {}), **settings)
        for name, settings in _OPTIONS.items()
    ]
    return stacked(*flags)(with_reading)
