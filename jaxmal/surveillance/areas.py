"""Tells provinces from totals, zones and areas elsewhere, and picks areas out of a result."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxmal.core.errors import InputError, unknown_name
from jaxmal.surveillance import vocabulary as known
from jaxmal.surveillance.provinces import Province, find_province, provinces
from jaxmal.surveillance.reading import Place, Reading
from jaxmal.surveillance.text import clean, key, words

if TYPE_CHECKING:
    import xarray as xr


class Area(NamedTuple):
    code: str
    name: str
    name_th: str = ""
    population: float = math.nan


TOTAL, SUBTOTAL = Area("", "totals"), Area("", "zones, regions and other subtotals")
_THAILAND = ("thailand", "tha", "th", "ประเทศไทย", "ไทย", "ประเทศ", "ทั่วประเทศ", "national", "wholekingdom", "country")


def _as_area(province: Province) -> Area:
    return Area(*province[:4])


def _summary(label: str, among_provinces: bool) -> Area | None:
    text = words(label)
    if known.is_total(label):
        rest = known.AREA.sub("", known.CASES.sub("", known.TOTAL.sub("", text))).replace("ทุก", "").strip()
        if not rest or key(rest) in (*_THAILAND, "77"):
            return TOTAL
        # "All Saints" is a place.
        if among_provinces or "all" not in text.split():
            return SUBTOTAL
    if among_provinces and key(label) in _THAILAND:
        return TOTAL
    return SUBTOTAL if known.ZONE.fullmatch(text) or (among_provinces and known.REGION.fullmatch(text)) else None


def identify(labels: Mapping[str, Place], reading: Reading) -> dict[str, Area]:
    """The area that each label stands for, or TOTAL or SUBTOTAL."""
    found = {label: find_province(label) for label in labels}
    numbers = [label for label in labels if label.isdecimal()]
    if sum(not found[label] for label in numbers) > len(numbers) / 10:
        # Areas numbered in some other way, of which a few happen to be codes of provinces.
        found |= dict.fromkeys(numbers)
    strangers = [label for label in labels if not found[label] and not _summary(label, True)]
    among_provinces = sum(map(bool, found.values())) >= max(len(strangers), 1)
    summaries = {label: None if found[label] else _summary(label, among_provinces) for label in labels}
    for lowest in (SUBTOTAL, TOTAL):
        if all(summaries.values()):
            # With nothing finer in the file, these are its areas.
            summaries = {label: None if kind == lowest else kind for label, kind in summaries.items()}
    areas: dict[str, Area] = {}
    own: dict[str, Area] = {}
    for label, province in found.items():
        if province or summaries[label]:
            areas[label] = _as_area(province) if province else summaries[label] or TOTAL
        elif key(label) in _THAILAND[:5]:
            areas[label] = Area("TH", "Thailand", "ประเทศไทย", sum(each.population for each in provinces().values()))
        else:
            areas[label] = own.setdefault(label.casefold(), Area(label, label))
            if among_provinces:
                reading.notices.append(_stranger(label, labels[label]))
    return areas


def _stranger(label: str, place: Place) -> str:
    names = [name for province in provinces().values() for name in (province.name, province.name_th)]
    nearest = difflib.get_close_matches(label, names, n=1, cutoff=0.75)
    hint = f" If it is {nearest[0]}, correct the spelling." if nearest else ""
    return f"{label!r} in {place} is not a Thai province, and was kept as an area of its own.{hint}"


def area_code(name: str, codes: Sequence[str]) -> str:
    """Which of `codes` a user means by `name`."""
    province = find_province(clean(name))
    if name in codes:
        return name
    if province and province.code in codes:
        return province.code
    wanted = "th" if key(name) in _THAILAND[:5] else key(name)
    if same := [code for code in codes if key(code) == wanted]:
        return same[0]
    if province:
        raise InputError(f"There are no data for {province.name} ({province.code}).")
    table = provinces()
    spellings = [table[code].name if code in table else code for code in codes]
    raise unknown_name("area", name, spellings + [table[code].name_th for code in codes if code in table])


def select_areas(result: "xr.Dataset", names: str | Iterable[str] | None) -> "xr.Dataset":
    """The named areas, by any spelling, in the order given. No names keeps them all."""
    codes = [str(code) for code in result["area"].values]
    wanted = [area_code(str(name), codes) for name in ([names] if isinstance(names, str) else names or ())]
    return result.sel(area=list(dict.fromkeys(wanted))) if wanted else result
