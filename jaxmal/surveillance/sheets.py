"""A file as sheets of text cells, whatever its format, encoding and separator."""

import codecs
import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.surveillance.provinces import find_province
from jaxmal.surveillance.reading import Place, Reading, mistake
from jaxmal.surveillance.text import clean
from jaxmal.surveillance.vocabulary import key_role

MOST_BYTES = 50_000_000
MOST_CELLS = 3_000_000
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Row(NamedTuple):
    """Has at least one cell, and its last is not empty."""

    place: Place
    cells: tuple[str, ...]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


def read_bytes(path: Path) -> bytes:
    if not path.exists() or path.is_dir():
        raise InputError(f"{path} is a folder; name a file in it." if path.is_dir() else f"There is no file {path}.")
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB. Keep only the part that you need.")
    return content


def read_sheets(path: Path, reading: Reading) -> dict[str, list[Row]]:
    """The rows that are not empty, by the name of their sheet. A text file has one sheet, without a name."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, reading)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x89HDF", b"\x89PNG", b"\x1f\x8b")):
        raise InputError(f"{path.name} is not CSV, TSV or xlsx. If it is an .xls or has a password, save it as .xlsx.")
    text, encoding = decode(content, reading.encoding)
    if re.match(r"(?i)\s*(<(!doctype|html|table|\?xml)|[{\[]\s*[{\"])", text):
        raise InputError(f"{path.name} holds HTML, XML or JSON. Save its table as CSV or xlsx.")
    is_guess = not reading.encoding and encoding.startswith("cp") and re.search(r"[^\W\x00-\x7f]", text)
    if is_guess and not any(key_role(word) or find_province(word) for word in set(re.findall("[ก-๎]+", text[:60_000]))):
        reading.notices.append(f"The text was read as {encoding}. If names look wrong, give the file's --encoding.")
    separator = _separator(text)
    reading.understand("format", f"text in {encoding}, separated by {SEPARATORS[separator]}")
    return {"": _rows("", _split(text, separator), itertools.count())}


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding) or _encoding(content)
    try:
        return content.decode(encoding), encoding
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, cp874 (Thai) or cp1252 (Western).") from None
    except UnicodeDecodeError as error:
        place = Place("", content.count(b"\n", 0, error.start) + 1)
        raise mistake(place, f"the text is not {encoding}. Save the file as UTF-8, or give its --encoding.") from None


def _encoding(content: bytes) -> str:
    head = content[:4000]
    if head.count(0) > len(head) / 20:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        # Read as Thai, the accents of a Western code page are stray letters inside Latin words.
        runs = re.findall(rb"[A-Za-z]?[\xa1-\xff]+[A-Za-z]?", content)
        is_thai = sum(min(run) > 0xA0 for run in runs) >= len(runs) / 2
        letters = rb"\xe0[\xb8\xb9][\x80-\xbf]" if is_thai else rb"\xc3[\x80-\xbf]|\xe0[\xb8\xb9][\x80-\xbf]"
        if len(re.findall(letters, content)) > len(runs) / 2:
            return "utf-8"  # With a few damaged letters, which decoding will point to.
        return "cp874" if is_thai else "cp1252"
    return "utf-8"


def _separator(text: str) -> str:
    """The one that splits most rows into the same number of cells."""

    def agreement(separator: str) -> int:
        rows = csv.reader(io.StringIO(text[:60_000], newline=None), delimiter=separator, skipinitialspace=True)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Rows may be ragged, but then they still have the separator.
        return max(widths.values(), default=0) + 2 * widths.total()

    declared = re.match(r'"?sep=([\t;|,])', text)
    return declared[1] if declared else max(SEPARATORS, key=agreement)


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line, unclosed = 1, "a quotation mark is never closed. Close or remove it."
    try:
        for cells in reader:
            if reader.line_num > line and any(cell.count("\n") and cell.count(separator) > 1 for cell in cells):
                # A note may run over several lines, but these look like rows of the table.
                lines = max(cells, key=len).splitlines()[1:]
                if lines and all(part.count(separator) >= max(len(cells) - 1, 1) for part in lines if part):
                    raise mistake(Place("", line), unclosed)
            if line > 1 or not cells or not cells[0].startswith("sep="):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise mistake(Place("", line), unclosed) from None


def _rows(sheet: str, numbered: Iterable[tuple[int, Iterable[str]]], cells_read: Iterator[int]) -> list[Row]:
    rows = []
    for number, raw in numbered:
        cells = [clean(cell) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(Place(sheet, number), tuple(cells)))
            if next(itertools.islice(cells_read, len(cells) - 1, None)) >= MOST_CELLS:
                raise InputError(
                    f"The file is over the limit of {MOST_CELLS:,} cells. Keep only the part that you need."
                )
    return rows


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, float):
        # An exponent, so that 1.234 is never taken for a number with a thousands separator.
        return str(int(value)) if value.is_integer() else re.sub(r"(\.\d{3})$", r"\1e0", f"{value:.15g}")
    return "" if value is None else str(value)


def _workbook(content: bytes, reading: Reading) -> dict[str, list[Row]]:
    import openpyxl

    sheets, cells_read = {}, itertools.count()
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 4 * MOST_BYTES:
            raise InputError(
                f"The workbook unpacks to over {4 * MOST_BYTES // 10**6} MB. Keep only the part that you need."
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            if reading.sheet is not None and reading.sheet not in book.sheetnames:
                raise unknown_name("sheet", reading.sheet, book.sheetnames)
            for sheet in book.worksheets:
                if sheet.title == reading.sheet or (reading.sheet is None and sheet.sheet_state == "visible"):
                    # Some programs record a wrong size, which would cut the table short.
                    sheet.reset_dimensions()
                    texts = (map(_cell_text, row) for row in sheet.iter_rows(values_only=True))
                    sheets[sheet.title] = _rows(sheet.title, enumerate(texts, 1), cells_read)
                else:
                    reading.leave_out("hidden, or not the sheet asked for", f"sheet {sheet.title!r}")
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError("The file is damaged, or is not an .xlsx workbook. Save it again as xlsx or CSV.") from error
    reading.understand("format", "xlsx workbook")
    return sheets
