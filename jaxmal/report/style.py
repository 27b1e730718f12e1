"""The one look of every figure."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import NullFormatter

from jaxmal.ensemble.files import replacing
from jaxmal.report.fonts import families

# Okabe and Ito (2008): told apart under every common colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, YELLOW, BLACK = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
    "#000000",
)
GREY = "#666666"

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "image.cmap": "cividis",
    "legend.frameon": False,
    # Users' names may hold dollar signs.
    "text.parse_math": False,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """A context, or as `@styled()` a decorator, that leaves the user's own settings as they were."""
    with mpl.rc_context(_STYLE | {"font.family": families()}):
        yield


@styled()
def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.0), **options: Any) -> Any:
    """A figure that needs no screen, and its axes as a flat list. `size` is that of each panel, in inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


@styled()
def axes_or_new(ax: Axes | None, **subplot: Any) -> Axes:
    """The user's axes, or new ones that a notebook will show."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained", subplot_kw=subplot)[1]


@styled()
def png_of(figure: Figure) -> bytes:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=150)
    return png.getvalue()


def save_figure(figure: Figure, path: str | Path) -> None:
    with replacing(Path(path)) as partial:
        partial.write_bytes(png_of(figure))


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def plain_log_axis(ax: Axes, which: str = "x") -> None:
    """A logarithmic scale whose labels need no mathematical typesetting."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
