"""Labels in Thai where a font has the letters, and in English where none does; never empty boxes."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.backend_bases import RendererBase
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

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


class FittedText(Text):
    """Centred text that grows and shrinks with its axes, so that it stays inside a shape at any size of figure.

    Its letters are `height` tall, or less if it needs that to fit the `room`. Both are in data units.
    """

    def __init__(
        self, x: float, y: float, text: str, *, room: tuple[float, float], height: float, **style: Any
    ) -> None:
        super().__init__(x, y, text, ha="center", va="center", fontfamily=families(), **style)
        self._room, self._height = room, height
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        origin, corner = self.get_transform().transform([(0, 0), (1, 1)])
        across, up = abs(corner - origin)
        points = self._height * up / renderer.points_to_pixels(1.0)
        self.set_fontsize(max(points, 1))
        box = self.get_window_extent(renderer)
        excess = max(box.width / (self._room[0] * across), box.height / (self._room[1] * up))
        if excess > 1:
            self.set_fontsize(max(points / excess, 1))
        super().draw(renderer)
