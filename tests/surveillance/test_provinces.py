import ast
import csv

import numpy as np
import pytest
from scipy.stats import spearmanr

from jaxmal.surveillance.boundaries import read_boundaries
from jaxmal.surveillance.provinces import POPULATION_YEAR, find_province, provinces


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_each_province_has_its_own_names_and_tile():
    assert len({(province.row, province.column) for province in provinces().values()}) == 77
    for code, province in provinces().items():
        for name in (code, code[3:], province.name.upper(), f"จังหวัด{province.name_th}", *province.other_names):
            assert find_province(name) is province


@pytest.mark.parametrize(
    ("label", "code"),
    [
        ("Phang-nga", "TH-82"),
        ("Petchaburi", "TH-76"),
        ("Nakhorn Ratchasima", "TH-30"),
        ("Tak Province", "TH-63"),
        ("ตาก (Tak)", "TH-63"),
        ("63 Tak", "TH-63"),
        ("กรุงเทพฯ", "TH-10"),
        ("กาฬสินธุ", "TH-46"),
        ("63 Yala", None),
        ("Takeo", None),
        ("Phetcha", None),
    ],
)
def test_spellings(label, code):
    assert getattr(find_province(label), "code", None) == code


def test_the_table_agrees_with_its_sources(real_data):
    for row in rows_of(real_data / "thai_population.csv"):
        province = find_province(row["Areas"])
        assert int(row["Year"]) != POPULATION_YEAR or abs(province.population - int(row["Population"])) <= 500
    for row in rows_of(real_data / "thai_province_spellings.csv")[:77]:
        assert find_province(row["Name"]).code == find_province(row["Name(in Thai)"]).code == row["ISO[7]"]
        # A misspelling may go unrecognised, but is never taken for another province.
        found = filter(None, map(find_province, ast.literal_eval(row["Alt_names"])))
        assert {province.code for province in found} == {row["ISO[7]"]}


def test_tiles_follow_the_real_map(real_data):
    outlines = dict(read_boundaries(real_data / "thai_provinces.geojson", list(provinces())))
    east, north = np.array([np.concatenate(outlines[code]).mean(axis=0) for code in provinces()]).T
    assert spearmanr(north, [-province.row for province in provinces().values()]).statistic > 0.98
    assert spearmanr(east, [province.column for province in provinces().values()]).statistic > 0.93
