"""Small text files as editors and spreadsheets save them."""

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path

from jaxmal.core.errors import InputError, parse_number

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def read_text(path: str | os.PathLike[str], what: str, most_bytes: int = 2**22) -> str:
    """The file with plain line ends. Bytes of a legacy code page become `UNREADABLE`, which comments may hold."""
    if not Path(path).exists() or Path(path).is_dir():
        raise InputError(f"There is no {what} {path}.")
    with Path(path).open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"{path} is over {most_bytes >> 20} MB, which is too large for a {what}.")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text that jaxmal can read. Save the {what} as UTF-8 text or CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def has_decimal_comma(cells: Iterable[str]) -> bool:
    return any("," in text and not _may_be_thousands(text, ",") for text in cells)


def written_number(name: str, text: str, decimal_comma: bool) -> float:
    """A cell of a file, given whether some number in that file surely has a decimal comma."""
    if _may_be_thousands(text, "." if decimal_comma else ","):
        raise InputError(f"{text!r} could be a decimal or thousands. Write it without a thousands separator.")
    if text.count(",") + text.count(".") > 1 and "/" not in text:
        raise InputError(f"{name} must be a number without thousands separators; got {text!r}.")
    return parse_number(name, text.replace(",", ".").replace("−", "-"))


def _may_be_thousands(text: str, mark: str) -> bool:
    return mark in text and re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", text) is not None
