"""Cells as people type them, reduced to forms that can be compared."""

import functools
import re
import unicodedata

_PLAIN = (
    {ord(digit): str(value) for value, digit in enumerate("๐๑๒๓๔๕๖๗๘๙")}
    | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
    | dict.fromkeys([*range(0x20), 0x7F], " ")
    | dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"), "")
    | dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
    | dict.fromkeys(map(ord, "\u2018\u2019"), "'")
)
# \w leaves out combining marks, and with them the vowels and tones of Thai, Lao, Burmese, Khmer and Indic scripts.
_WORD = re.compile(r"(?:[^\W_]|[\u0300-\u036f\u0900-\u109f\u1780-\u17ff])+")

cached = functools.lru_cache(maxsize=1 << 16)


@cached
def clean(cell: str) -> str:
    """Arabic digits, single spaces, and none of the marks that keep a spreadsheet from converting a cell."""
    text = " ".join(unicodedata.normalize("NFC", cell).translate(_PLAIN).replace("\u0e4d\u0e32", "\u0e33").split())
    return re.sub(r"""^'(?=[\d=+\-@])|^="(.*)"$""", lambda match: match[1] or "", text)


@cached
def words(text: str) -> str:
    """Lower-case words with one space between them: "AvgRain_mm" gives "avg rain mm"."""
    return " ".join(_WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", clean(text)))).casefold()


def key(text: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return words(text).replace(" ", "").replace("ฯ", "") or text


def any_of(english: str, thai: str = "") -> re.Pattern[str]:
    """Finds whole English words, or Thai ones anywhere, since Thai is written without spaces."""
    return re.compile(rf"(?<![a-z])(?:{english})(?![a-z])" + (f"|{thai}" if thai else ""))
