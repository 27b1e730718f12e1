"""A table of draws: a header of input names, and a line for each input set."""

import csv
import os
import re

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.sensitivity.text_files import has_decimal_comma, read_text, written_number

_MOST_BYTES = 2**26


def read_draws_file(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The draws of each input. A column without a name is left out: it holds a data frame's row numbers."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, "table of draws", _MOST_BYTES).split("\n"), 1)
        if line.strip(' \t,;|"') and not re.match(r'\s*"?(#\s|sep=)', line)
    ]
    if len(lines) < 2:
        raise InputError(f"{path} lists no draws. Write a header of input names, and a line of numbers for each draw.")
    separator = max(",;\t|", key=lines[0][1].count)
    try:
        cells = csv.reader((line for _, line in lines), delimiter=separator, skipinitialspace=True)
        header, *rows = ([cell.strip() for cell in row] for row in cells)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}.") from None
    names = [name for name in header if name]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The header of {path} names {repeated[0]} twice.")
    decimal_comma = has_decimal_comma(cell for row in rows for cell in row)
    draws = np.empty((len(names), len(rows)))
    for position, ((number, _), row) in enumerate(zip(lines[1:], rows, strict=False)):
        named = [(name, cell) for name, cell in zip(header, row, strict=False) if name]
        if len(named) < len(names) or any(row[len(header) :]):
            raise InputError(f"{path}, line {number} has {len(row)} cells, and the header {len(header)}.")
        try:
            draws[:, position] = [written_number(name, cell, decimal_comma) for name, cell in named]
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return dict(zip(names, draws, strict=True))
