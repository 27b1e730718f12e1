"""The outlines of areas, from a GeoJSON file."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.surveillance.provinces import find_province
from jaxmal.surveillance.reading import some
from jaxmal.surveillance.sheets import decode, read_bytes
from jaxmal.surveillance.text import clean, key

# The code of an area, or None for a feature that is none of ours; and its rings, each (points, 2).
Outline = tuple[str | None, list[np.ndarray]]


def _rings(geometry: dict[str, Any] | None) -> Iterator[np.ndarray]:
    """Outer rings run anticlockwise and holes clockwise, which is what leaves a hole unfilled."""
    kind = geometry and geometry["type"]
    if geometry and kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _rings(part)
    elif geometry and kind in ("Polygon", "MultiPolygon"):
        for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            for position, points in enumerate(polygon):
                ring = np.array([point[:2] for point in points], dtype=float)
                if ring.shape[1:] != (2,) or len(ring) < 3 or not np.isfinite(ring).all():
                    raise ValueError("a ring needs three or more finite points")
                yield ring if (signed_area(ring) > 0) == (position == 0) else ring[::-1]


def signed_area(ring: np.ndarray) -> float:
    x, y = ring.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def _features(path: Path) -> list[dict[str, Any]]:
    try:
        document = json.loads(decode(read_bytes(path), None)[0])
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not GeoJSON ({error}). Convert a shapefile with ogr2ogr or QGIS.") from None
    is_object = isinstance(document, dict)
    features = (
        ([document] if document.get("type") == "Feature" else document.get("features")) if is_object else document
    )
    if not isinstance(features, list) or not features or not all(isinstance(feature, dict) for feature in features):
        raise InputError(f"{path.name} has no features. It must be a GeoJSON FeatureCollection; TopoJSON is not read.")
    return features


def read_boundaries(path: str | Path, codes: Sequence[str]) -> list[Outline]:
    """Features are matched to `codes` by whichever of their properties names the most areas."""
    path = Path(path)
    shapes, properties = [], []
    for number, feature in enumerate(_features(path), 1):
        try:
            shapes.append(list(_rings(feature["geometry"])))
            properties.append({"id": feature.get("id"), **(feature.get("properties") or {})})
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"Feature {number} of {path.name} is not valid GeoJSON: {error}.") from None
    own = {key(code): code for code in codes}

    def matches(name: str) -> list[str | None]:
        labels = [clean(str(each[name])) if each.get(name) is not None else "" for each in properties]
        found = [own.get(key(label)) or getattr(find_province(label), "code", None) for label in labels]
        # Features numbered from 1 would match most codes of provinces, and wrongly.
        is_serial = all(label.isdecimal() for label in labels if label) and found.count(None) > len(found) / 10
        return [None if is_serial else code for code in found]

    names = list(dict.fromkeys(name for each in properties for name in each))
    matched = max(map(matches, names), key=lambda found: (len(set(found) & set(codes)), len(set(found))))
    outlines = [(code, rings) for code, rings in zip(matched, shapes, strict=True) if rings]
    if not any(code in codes for code, _ in outlines):
        raise InputError(
            f"No polygon in {path.name} has a property that names one of the areas ({some(codes)}). "
            f"Its properties are: {some(names[1:], 8) or 'none'}."
        )
    return outlines
