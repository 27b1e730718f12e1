"""Labels in Thai where a font has the letters, and in English where none does; never empty boxes."""

import contextlib
import functools
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

DEFAULT = "DejaVu Sans"
# Thai fonts of Linux, Windows and macOS, the most legible first.
THAI_FAMILIES = (
    "Noto Sans Thai",
    "Sarabun",
    "Leelawadee UI",
    "Tahoma",
    "Thonburi",
    "Loma",
    "Garuda",
    "Waree",
    "Noto Looped Thai",
    "TH Sarabun New",
    "Arial Unicode MS",
)
_THAI_LETTERS = "กฮะำเ่์"


@functools.cache
def _letters(family: str) -> frozenset[int]:
    path = font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
    return frozenset(FT2Font(path).get_charmap())


def _listed_thai_family() -> str | None:
    listed = {font.name for font in font_manager.fontManager.ttflist if Path(font.fname).exists()}
    usable = (name for name in THAI_FAMILIES if name in listed and _letters(name) >= set(map(ord, _THAI_LETTERS)))
    return next(usable, None)


@functools.cache
def families() -> list[str]:
    """The `fontfamily` for any text that may hold Thai."""
    if not _listed_thai_family():
        # Matplotlib lists the fonts once, and so misses those installed since.
        listed = {font.fname for font in font_manager.fontManager.ttflist}
        for path in set(font_manager.findSystemFonts()) - listed:
            with contextlib.suppress(OSError, RuntimeError, NotImplementedError):
                font_manager.fontManager.addfont(path)
    return [DEFAULT, *filter(None, [_listed_thai_family()])]


def can_draw(text: str) -> bool:
    return all(any(ord(letter) in _letters(family) for family in families()) for letter in text)


def area_label(name: str, name_th: str = "") -> str:
    """The Thai name if it can be drawn, else the other. Letters that no font has are written as their code points."""
    if name_th and can_draw(str(name_th)):
        return str(name_th)
    return "".join(letter if can_draw(letter) else f"[{ord(letter):04X}]" for letter in str(name))
