import csv
from collections import Counter

from matplotlib.colors import to_hex

from experiments import province_classes
from jaxmal.report.maps import CLASS_COLOURS


def test_each_map_has_every_listed_province_and_no_gap():
    for year, ax in zip(range(2003, 2013), province_classes.class_maps(None).axes, strict=True):
        expected = Counter(CLASS_COLOURS[kind] for kind in province_classes.listed(year).values())
        expected[CLASS_COLOURS["controllable"]] = 77 - expected.total()
        assert Counter(to_hex(patch.get_facecolor()) for patch in ax.patches) == expected


def test_the_top_ten():
    on_map, bars = province_classes.top_ten(None).axes
    assert "Tak\n1,574.9" in [text.get_text() for text in on_map.texts]
    assert len(bars.patches) == 10
    assert set(province_classes.disagreements()) == {"Phang Nga", "Chumphon", "Kanchanaburi"}


def test_the_classes_are_those_of_the_source(real_data):
    rows = csv.reader((real_data / "province_classes_2003_2012.csv").read_text().splitlines()[1:])
    ours = {(str(year), *pair) for year in province_classes.LISTED for pair in province_classes.listed(year).items()}
    assert ours == set(map(tuple, rows))
