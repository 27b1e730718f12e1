"""Thailand's 77 provinces. The table, with its sources, is provinces.csv."""

import csv
import functools
import re
from importlib import resources
from typing import NamedTuple

from jaxmal.surveillance.text import cached, key

POPULATION_YEAR = 2020


class Province(NamedTuple):
    code: str
    name: str
    name_th: str
    population: int
    row: int
    column: int
    other_names: tuple[str, ...]


@functools.cache
def provinces() -> dict[str, Province]:
    """By ISO code, such as TH-63."""
    lines = resources.files("jaxmal.surveillance").joinpath("provinces.csv").read_text("utf-8").splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {
        code: Province(code, name, name_th, int(people), int(row), int(column), tuple(filter(None, others.split("|"))))
        for code, name, name_th, people, row, column, others in rows
    }


def _spelling(name: str) -> str:
    """Without what spellings of one name differ in: tone marks, and the h and r that romanisations add."""
    return re.sub(r"[\u0e47-\u0e4c]|(?<=[kpt])h(?!$)", "", key(name).replace("nakhorn", "nakhon"))


@functools.cache
def _by_spelling() -> dict[str, Province]:
    return {
        _spelling(name): province
        for province in provinces().values()
        for name in (province.code, province.code[3:], province.name, province.name_th, *province.other_names)
    }


@cached
def find_province(label: str) -> Province | None:
    """The province with this Thai name, English spelling or code. Never a guess at the nearest."""
    name = re.sub(r"(?i)^(?:จังหวัด|จ\.|changwat |province of )| province$|(?<=^\d\d)\.0$", "", label.strip())
    if name == "NaN" or (key(name).isdecimal() and not name.isdecimal()):
        return None
    if whole := _by_spelling().get(_spelling(name)):
        return whole
    # Two names for the same place, as in "63 Tak" and "ตาก (Tak)".
    halves = re.fullmatch(r"((?:TH-?)?\d\d)\W+(\D+)|([^()/]+)[(/]([^()/]+)\)?", name)
    found = {find_province(half) for half in halves.groups() if half} if halves else {None}
    return found.pop() if len(found) == 1 else None


def province_in(title: str) -> Province | None:
    """The one province that a title names, if there is just one."""
    parts = re.findall(r"[A-Za-z]+|[\u0e01-\u0e4e]+", title.replace("จังหวัด", " "))
    runs = (" ".join(parts[start : start + length]) for start in range(len(parts)) for length in (1, 2, 3, 4))
    found = {province for run in runs if (province := find_province(run))}
    return found.pop() if len(found) == 1 else None
