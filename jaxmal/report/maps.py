"""Maps of the provinces: one tile each, or their own outlines."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path as Outline

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.results import warn
from jaxmal.report.fonts import FittedText, area_label, families
from jaxmal.report.map_values import Layer, given_layer, layers
from jaxmal.report.style import GREY, axes_or_new, new_figure, styled
from jaxmal.surveillance.boundaries import read_boundaries, signed_area
from jaxmal.surveillance.provinces import provinces
from jaxmal.surveillance.reading import some
from jaxmal.surveillance.yearly import CLASSES

# ColorBrewer's YlOrRd (Harrower and Brewer, 2003): ever darker, so the order survives colour blindness.
CLASS_COLOURS = dict(zip(CLASSES, ("#ffffb2", "#fecc5c", "#fd8d3c", "#bd0026"), strict=True))
NO_DATA = "#dddddd"
LABELS = ("thai", "english", "none")
SIZE = (7.2, 9.0)
_TILE_HEIGHT = 0.62
_MOST_NAMED_OUTLINES = 10
_NAMES_SHARE = 0.3


@styled()
def province_map(
    result: Any,
    quantity: str | None = None,
    *,
    year: int | None = None,
    boundaries: str | Path | None = None,
    labels: str = "thai",
    unlisted: float | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One year of a quantity by province: the last with data, unless `year` is given.

    `result` is that of `read_cases` or `fit`. `quantity` is "incidence", which is per 100,000 and in four classes,
    or "cases"; for a fit also "fitted_incidence", "reproduction_number" or an estimated parameter.

    `result` may instead be a dict or a pandas Series from provinces to numbers or names of classes. `quantity`
    then labels the scale, and "incidence" puts the numbers in classes. `unlisted` is the value of the provinces
    that it leaves out, which otherwise have no data.

    With `boundaries`, a GeoJSON file, the map is a choropleth, of any areas. `labels` is "thai", which falls back
    to English where no font has Thai, "english" or "none".
    """
    if labels not in LABELS:
        raise unknown_name("choice of labels", labels, LABELS)
    if hasattr(result, "items") and not hasattr(result, "data_vars"):
        layer = given_layer(result.items(), unlisted, quantity, year)
    elif unlisted is not None:
        raise InputError("unlisted goes with a dict of values. For a case file, read it with missing_as_zero=True.")
    else:
        layer = layers(result, quantity, year)[-1]
    atlas = Atlas([layer], boundaries)
    is_new, ax = ax is None, axes_or_new(ax)
    if is_new and isinstance(ax.figure, Figure):
        ax.figure.set_size_inches(SIZE)
    atlas.draw(layer, ax, labels)
    return ax


class Atlas:
    """Maps of the same areas on one scale."""

    def __init__(self, layers: Sequence[Layer], boundaries: str | Path | None) -> None:
        self.layers, codes = layers, list(layers[0].values)
        self.outlines = read_boundaries(boundaries, codes) if boundaries else None
        drawn = {code for code, _ in self.outlines} if self.outlines else set(provinces())
        absent = [code for code in codes if code not in drawn]
        if len(absent) == len(codes):
            raise InputError(
                f"No area is a Thai province ({some(codes)}). Give their outlines: --boundaries FILE.geojson."
            )
        if absent:
            warn(f"Not on the map, which has no place for them: {some(absent, 8)}.")
        known = [
            value for layer in layers for code, value in layer.values.items() if code in drawn and math.isfinite(value)
        ]
        colours = LinearSegmentedColormap.from_list("", mpl.colormaps["YlGnBu"](np.linspace(0.05, 0.95, 16)))
        self.scale = ScalarMappable(Normalize(min(known, default=0), max(known, default=1)), colours)

    @styled()
    def figure(self, layer: Layer, labels: str = "thai") -> Figure:
        figure, (ax,) = new_figure(size=SIZE)
        self.draw(layer, ax, labels)
        return figure

    @styled()
    def overview(self) -> Figure:
        """Every year side by side, without names."""
        rows = math.ceil(len(self.layers) / 5)
        figure, axes = new_figure(rows, math.ceil(len(self.layers) / rows), size=(2.5, 3.5))
        for ax in axes:
            ax.set_axis_off()
        for layer, ax in zip(self.layers, axes, strict=False):
            self._shapes(layer, ax, "none")
            ax.set_title(layer.title)
        first = self.layers[0]
        if first.classes:
            figure.legend(handles=self._key(self.layers), title=first.label, loc="outside lower center", ncols=3)
        else:
            figure.colorbar(self.scale, ax=axes, label=first.label, shrink=0.6)
        return figure

    def draw(self, layer: Layer, ax: Axes, labels: str) -> None:
        self._shapes(layer, ax, labels)
        ax.set_title(", ".join(filter(None, [layer.label, layer.title])))
        key = self._key([layer])
        if layer.doubtful and labels != "none":
            key.append(Patch(color="none", label=f"* {layer.doubt}"))
        if key:
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
            ax.legend(handles=key, fontsize="small", **(below if self.outlines else {"loc": "lower right"}))
        if not layer.classes:
            ax.figure.colorbar(self.scale, cax=ax.inset_axes((1.04, 0.45, 0.03, 0.45)), label=layer.label)

    def _key(self, shown: Sequence[Layer]) -> list[Patch]:
        entries = {CLASS_COLOURS[name]: f"{name}: {span}" for name, span in CLASSES.items() if shown[0].classes}
        codes = [code for code, _ in self.outlines] if self.outlines else provinces()
        if any(self._colour(layer, code) == NO_DATA for layer in shown for code in codes):
            entries[NO_DATA] = "no data"
        return [Patch(facecolor=colour, edgecolor=GREY, linewidth=0.4, label=text) for colour, text in entries.items()]

    def _colour(self, layer: Layer, code: Any) -> Any:
        if layer.classes:
            return CLASS_COLOURS.get(layer.classes.get(code) or "", NO_DATA)
        value = layer.values.get(code, math.nan)
        return tuple(self.scale.to_rgba(np.array([value]))[0]) if math.isfinite(value) else NO_DATA

    def _shapes(self, layer: Layer, ax: Axes, labels: str) -> None:
        ax.set_axis_off()
        if self.outlines:
            self._choropleth(layer, ax, labels)
        else:
            self._tiles(layer, ax, labels)

    def _tiles(self, layer: Layer, ax: Axes, labels: str) -> None:
        for code, province in provinces().items():
            x, y, colour = province.column, -province.row * _TILE_HEIGHT, self._colour(layer, code)
            corner, size = (x - 0.48, y - _TILE_HEIGHT / 2 + 0.02), (0.96, _TILE_HEIGHT - 0.04)
            ax.add_artist(Rectangle(corner, *size, facecolor=colour, edgecolor=GREY, linewidth=0.3, gid=code))
            if labels != "none":
                ink = "white" if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) < 0.5 else "black"
                name = textwrap.fill(_name(code, labels), 12, break_long_words=False)
                text = "\n".join(filter(None, [name, _value(layer, code)]))
                ax.add_artist(FittedText(x, y, text, room=(0.85, _TILE_HEIGHT - 0.08), height=0.14, color=ink))
        rows, columns = (max(getattr(each, side) for each in provinces().values()) for side in ("row", "column"))
        ax.set(xlim=(-0.5, columns + 0.5), ylim=(-(rows + 0.5) * _TILE_HEIGHT, _TILE_HEIGHT / 2), aspect=1)

    def _choropleth(self, layer: Layer, ax: Axes, labels: str) -> None:
        assert self.outlines
        largest: dict[Any, np.ndarray] = {}
        for code, rings in self.outlines:
            path = Outline.make_compound_path(*(Outline(np.vstack([ring, ring[:1]]), closed=True) for ring in rings))
            ax.add_artist(PathPatch(path, facecolor=self._colour(layer, code), edgecolor=GREY, linewidth=0.3, gid=code))
            largest[code] = max([*rings, largest.get(code, rings[0])], key=signed_area)
        points = np.concatenate([ring for _, rings in self.outlines for ring in rings])
        ax.update_datalim(points)
        ax.margins(0.01)
        ax.autoscale_view()
        is_degrees = (np.abs(points) <= (360, 90)).all()
        ax.set_aspect(1 / math.cos(math.radians(points[:, 1].mean())) if is_degrees else 1)
        # Names for every area would hide the map, so the highest are named beside it, from north to south.
        ranked = [code for code, value in layer.values.items() if code in largest and math.isfinite(value)]
        named = sorted(ranked, key=layer.values.__getitem__, reverse=True)[: _MOST_NAMED_OUTLINES * (labels != "none")]
        if named:
            # Layouts lose track of text outside axes of a fixed aspect, so the names get room inside.
            left, right = ax.get_xlim()
            ax.set_xlim(left - _NAMES_SHARE / (1 - _NAMES_SHARE) * (right - left), right)
        middles = {code: largest[code].mean(axis=0) for code in named}
        for place, code in enumerate(sorted(named, key=lambda code: -middles[code][1])):
            ax.annotate(
                f"{_name(code, labels)}  {_value(layer, code)}",
                tuple(middles[code]),
                (_NAMES_SHARE - 0.02, 1 - (place + 0.5) / len(named)),
                textcoords="axes fraction",
                arrowprops={"arrowstyle": "-", "linewidth": 0.5, "color": "black", "relpos": (1, 0.5)},
                fontfamily=families(),
                fontsize="small",
                ha="right",
                va="center",
            )


def _name(code: str, labels: str) -> str:
    province = provinces().get(code)
    return area_label(province.name, province.name_th if labels == "thai" else "") if province else area_label(code)


def _value(layer: Layer, code: str) -> str:
    value = layer.values.get(code, math.nan)
    if not math.isfinite(value):
        return ""
    digits = f"{value:,.1f}" if layer.classes else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return digits + "*" * (code in layer.doubtful)
