"""SALib parameter files: a line for each input, with its name, two bounds, a group and a distribution."""

import csv
import os
import re
from pathlib import Path

from jaxmal.core.distributions import KINDS, Distribution, as_distribution
from jaxmal.core.errors import InputError
from jaxmal.core.results import warn
from jaxmal.sensitivity.problems import SALIB_KINDS, Groups, salib_distribution
from jaxmal.sensitivity.text_files import UNREADABLE, has_decimal_comma, read_text, written_number

# The columns in SALib's order, and what a header may call them.
_COLUMNS = {
    "name": r"(param(eter)?|var(iable)?|input|factor)?s?(names?)?",
    "low": r"(low(er)?|min(imum)?)(bound|limit|value)?|lb|lo|from",
    "high": r"(high(er)?|upper|max(imum)?)(bound|limit|value)?|ub|hi|to",
    "group": r"groups?(name)?",
    "distribution": r"dist(ribution)?s?(name|type)?",
}
_OUR_NAMES = {"uniform": "unif", "loguniform": "logunif", "normal": "norm"}
_NUMBER = re.compile(r"[-+−]?(\d[\d.,/]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)

Lines = list[tuple[int, list[str]]]


def read_parameter_file(path: str | os.PathLike[str]) -> tuple[dict[str, Distribution], Groups]:
    """The ranges and groups in a file."""
    if Path(path).suffix == ".nc":
        raise InputError(
            f"{path} is a saved result, not a parameter file. The draws of a fit are dependent, so Sobol indices "
            "do not apply to them: use `jaxmal influence MODEL --draws FILE`."
        )
    rows = _rows(path, _split(read_text(path, "parameter file")))
    decimal_comma = has_decimal_comma(row[key] for _, row in rows for key in ("low", "high"))
    all_grouped = len(rows) > 1 and all(row["group"] for _, row in rows)
    ranges: dict[str, Distribution] = {}
    groups: dict[str, list[str]] = {}
    for number, row in rows:
        try:
            if not row["name"] or row["name"] in ranges:
                raise InputError(f"{row['name']} is named twice." if row["name"] else "the name is missing.")
            ranges[row["name"]] = _distribution(row, decimal_comma)
            groups.setdefault(_group(row, all_grouped), []).append(row["name"])
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return ranges, groups


def _split(text: str) -> Lines:
    """The cells of each line that holds any, by the separator that gives the most lines two numbers."""
    lines = [
        (number, re.sub(r"(^\s*\"?|[\s,;])#.*", "", line))
        for number, line in enumerate(text.split("\n"), 1)
        if not re.fullmatch(r"\"?sep=.\"?\s*", line)
    ]

    def by(separator: str) -> Lines:
        split = [(number, _cells(line, separator)) for number, line in lines]
        return [(number, cells) for number, cells in split if any(cells)]

    def data_lines(split: Lines) -> int:
        return sum(_is_data(cells) for _, cells in split)

    return max((by(separator) for separator in ";\t| ,"), key=data_lines)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line[:80]]
    if separator == " " and any(cell.endswith((",", ";")) or cell in (",", ";", "|") for cell in cells):
        return [line]
    # Several tabs in a row align columns, but an empty cell after the bounds is a group left out.
    while separator == "\t" and "" in cells[1:3] and len(cells) > 3 and all(cells[:1]):
        del cells[cells.index("", 1)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    is_written_out = len(cells) > 1 and re.fullmatch(r"[\w.-]+(:[-+\d./eE]+)+", cells[1]) is not None
    return is_written_out or sum(_NUMBER.fullmatch(cell) is not None for cell in cells) >= 2


def _header(cells: list[str]) -> dict[str, int] | None:
    """The position of each column, if these cells name them."""
    words = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    found = {
        column: [position for position, word in enumerate(words) if word and re.fullmatch(pattern, word)]
        for column, pattern in _COLUMNS.items()
    }
    if not (found["name"] and found["low"] and found["high"]):
        return None
    if repeated := [column for column, positions in found.items() if len(positions) > 1]:
        raise InputError(f"The header has two columns for the {repeated[0]}: {', '.join(cells)}. Remove one.")
    return {column: positions[0] for column, positions in found.items() if positions}


def _rows(path: str | os.PathLike[str], lines: Lines) -> list[tuple[int, dict[str, str]]]:
    positions, width = {column: position for position, column in enumerate(_COLUMNS)}, len(_COLUMNS)
    first_data = next((index for index, (_, cells) in enumerate(lines) if _is_data(cells)), len(lines))
    for index, (number, cells) in enumerate(lines[:first_data]):
        if header := _header(cells):
            positions, width, lines = header, len(cells), lines[index + 1 :]
            break
        if index == first_data - 1 and len(cells) >= 3 and not any(re.search(r"\d", cell) for cell in cells):
            if "mean" in (cell.lower() for cell in cells):
                raise InputError(
                    f"{path}, line {number}: a mean and sd are not bounds. Write name,mean,sd,NA,norm lines."
                )
            warn(f"{path}, line {number} is taken for a header, and the columns for {', '.join(_COLUMNS)}.")
            lines = lines[index + 1 :]
    if not lines:
        raise InputError(f"{path} lists no inputs. Write a line for each: name,low,high.")
    rows = []
    for number, cells in lines:
        if not _is_data(cells) or len(cells) > width:
            raise InputError(
                f"{path}, line {number}: expected a name and two numbers, then perhaps a group and a distribution; "
                f"got {' '.join(cells)[:80]!r}. Start a comment with #."
            )
        row = dict.fromkeys(_COLUMNS, "") | {key: cells[at] for key, at in positions.items() if at < len(cells)}
        if UNREADABLE in "".join(row.values()):
            raise InputError(f"{path}, line {number} is not UTF-8. Save the file as UTF-8.")
        rows.append((number, row))
    return rows


def _distribution(row: dict[str, str], decimal_comma: bool) -> Distribution:
    name, kind = row["name"], row["distribution"].lower() or "unif"
    if ":" in row["low"] and not row["high"] and not row["distribution"]:
        return as_distribution(name, row["low"])
    numbers = [written_number(f"A bound of {name}", row[key], decimal_comma) for key in ("low", "high")]
    return salib_distribution(name, _OUR_NAMES.get(kind, kind), numbers)


def _group(row: dict[str, str], all_grouped: bool) -> str:
    name, label = row["name"], row["group"]
    if not row["distribution"] and label.lower() in (*SALIB_KINDS, *KINDS, "weibull") and label != name:
        start = f"{name},{row['low']},{row['high']}"
        raise InputError(
            f"is {label!r} the distribution of {name}, or its group? SALib takes the fourth column for a group. "
            f"Write {start},NA,{label} for the distribution, or {start},{label},unif for the group."
        )
    if _NUMBER.fullmatch(label) and not all_grouped:
        raise InputError(f"{name} has a third number, {label}, where its group belongs. Is a comma a decimal point?")
    return name if label in ("", "NA") else label
