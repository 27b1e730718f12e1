import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import jaxmal
from jaxmal.report import fonts
from jaxmal.report.map_values import layers
from jaxmal.report.maps import CLASS_COLOURS, NO_DATA
from jaxmal.surveillance.yearly import incidence_class


@pytest.fixture
def ax():
    return Figure(figsize=(4, 5)).subplots()


def colours(ax):
    return {patch.get_gid(): to_hex(patch.get_facecolor()) for patch in ax.patches}


def cases_of(tmp_path, starts, **areas):
    table = pd.DataFrame(areas, index=pd.Index(starts, name="start"))
    table.to_csv(tmp_path / "cases.csv")
    return jaxmal.read_cases(tmp_path / "cases.csv", areas_in_columns=True, population=dict.fromkeys(areas, 100_000))


def square(x, size=1.0):
    return [[x, x], [x + size, x], [x + size, x + size], [x, x + size], [x, x]]


def geojson(tmp_path, *features):
    listed = [
        {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": rings}}
        for properties, rings in features
    ]
    (tmp_path / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": listed}), "utf-8-sig")
    return tmp_path / "areas.geojson"


def test_the_edges_of_the_classes():
    found = [incidence_class(rate) for rate in (0, 71.9, 72, 212, 213, 492, 492.1, np.nan)]
    assert found == ["controllable"] * 2 + ["spreading"] * 2 + ["moderate"] * 2 + ["extreme", None]


def test_a_year_with_missing_months_is_marked_or_blank(tmp_path, ax):
    months = pd.date_range("2020-01", periods=14, freq="MS")
    cases = cases_of(tmp_path, months, Tak=[50] * 14, Yala=[10] * 9 + [None] * 5, Trat=[10] * 8 + [None] * 6)
    (layer,) = layers(cases)
    assert (layer.year, layer.values["TH-63"], layer.values["TH-95"], layer.doubtful) == (2020, 600, 120, {"TH-95"})
    drawn = colours(jaxmal.plot.province_map(cases, year=2563, ax=ax))
    assert [drawn[code] for code in ("TH-63", "TH-95", "TH-23", "TH-10")] == [
        CLASS_COLOURS["extreme"],
        CLASS_COLOURS["spreading"],
        NO_DATA,
        NO_DATA,
    ]
    assert len(drawn) == 77
    with pytest.raises(jaxmal.InputError, match="nothing to map for 2021"):
        jaxmal.plot.province_map(cases, year=2021, ax=ax)


def test_each_week_counts_in_one_year(tmp_path):
    weeks = pd.date_range("2019-12-30", "2021-12-27", freq="7D")
    found = layers(cases_of(tmp_path, weeks, Tak=[1] * len(weeks)), "cases")
    assert [(layer.year, layer.values["TH-63"], bool(layer.doubtful)) for layer in found] == [
        (2020, 53, False),
        (2021, 52, False),
    ]


def test_each_year_uses_its_own_population(tmp_path):
    (tmp_path / "cases.csv").write_text("province,fiscal year,cases,population\nTak,2010,10,1000\nTak,2011,10,2000")
    found = layers(jaxmal.read_cases(tmp_path / "cases.csv"))
    assert [(layer.title, layer.values["TH-63"]) for layer in found] == [("Fiscal 2010", 1000), ("Fiscal 2011", 500)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("has_thai", [True, False])
def test_names_are_thai_or_english_and_never_boxes(monkeypatch, ax, has_thai):
    if not has_thai:
        monkeypatch.setattr(fonts, "families", lambda: [fonts.DEFAULT])
    elif not fonts.can_draw("ตาก"):
        pytest.skip("no Thai font is installed")
    jaxmal.plot.province_map({"Tak": 1.0}, ax=ax)
    FigureCanvasAgg(ax.figure).draw()  # Warns of any letter that it has no font for.
    assert ("ตาก\n1" if has_thai else "Tak\n1") in [text.get_text() for text in ax.texts]
    assert all(text.get_window_extent().width < ax.patches[0].get_window_extent().width for text in ax.texts)
    assert fonts.area_label("a\U000e0100") == "a[E0100]"


def test_a_choropleth_of_areas_anywhere_leaves_holes_empty(tmp_path, ax):
    path = geojson(
        tmp_path,
        ({"OBJECTID": 1, "NAME": "kayin"}, [square(0, 3), square(1)]),
        ({"OBJECTID": 63, "NAME": "Shan"}, [square(3)]),
    )
    with pytest.warns(jaxmal.JaxmalWarning, match="Not on the map.*TH-63"):
        jaxmal.plot.province_map({"Kayin": 500, "Tak": 1}, "incidence", boundaries=path, labels="none", ax=ax)
    assert colours(ax) == {"Kayin": CLASS_COLOURS["extreme"], None: NO_DATA}
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    seen = [to_hex(pixels[y, x] / 255) for x, y in ax.transData.transform([(0.5, 0.5), (1.5, 1.5)]).astype(int)]
    assert seen == [CLASS_COLOURS["extreme"], "#ffffff"]


def test_mistakes(tmp_path, ax):
    def draw(values, **options):
        jaxmal.plot.province_map(values, ax=ax, **options)

    for values, message in [
        ({"Kayin": 1}, "--boundaries"),
        ({"Tak": 1, "ตาก": 2}, "twice"),
        ({"Tak": "high"}, "class"),
    ]:
        with pytest.raises(jaxmal.InputError, match=message):
            draw(values)
    with pytest.raises(jaxmal.InputError, match="properties are: NAME"):
        draw({"Tak": 1}, boundaries=geojson(tmp_path, ({"NAME": "Shan"}, [square(0)])))
    with pytest.raises(jaxmal.InputError, match="Feature 1"):
        draw({"Tak": 1}, boundaries=geojson(tmp_path, ({"NAME": "Tak"}, [[[0, 0], [1]]])))
    for text, message in [("a,b", "not GeoJSON"), ('{"type": "Topology"}', "no features"), ("3", "no features")]:
        (tmp_path / "areas.geojson").write_text(text)
        with pytest.raises(jaxmal.InputError, match=message):
            draw({"Tak": 1}, boundaries=tmp_path / "areas.geojson")
