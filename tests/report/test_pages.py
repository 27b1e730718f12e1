"""Both reports in a real browser, made from a model and a case file whose names are markup and formulas."""

import csv
import warnings

import numpy as np
import pytest

import jaxmal
from jaxmal.cli.main import run
from jaxmal.core.distributions import KINDS
from jaxmal.report.fonts import can_draw
from jaxmal.report.page_parts import in_words
from tests.report.browser import CHROMIUM, Browser

MODEL = """
from jaxmal import Flow, Model, Parameter

def flows(t, y, p):
    return [
        Flow("S", "@I", p["<script>"] * p["อัตรากัด"] * y.S * y["@I"], infection=True, case=True),
        Flow("@I", "S", p["=1+1"] * y["@I"]),
    ]

model = Model(
    flows,
    name="<img src=missing.png>",
    description="</p><script>alert(1)</script>",
    states={"S": 0.999, "@I": 0.001},
    parameters={
        "<script>": Parameter(0.021, "<b>", "</td>", range=(0.02, 0.06)),
        "=1+1": Parameter(0.02, range=(0.01, 0.02)),
        "อัตรากัด": Parameter(1.0, meaning="ยุงกัดคน", range=(0.9, 1.1)),
    },
    infected=["@I"],
    human=["@I"],
)
"""
AREAS = ("ตาก", "<script>", "=1+1")
# Letters that no font has are all drawn as the same box.
DISTINCT_THAI_LETTERS = """
new Set([..."กตาอ"].map(letter => {
  const canvas = document.createElement("canvas"), pen = canvas.getContext("2d");
  pen.font = "40px " + getComputedStyle(document.body).fontFamily;
  pen.fillText(letter, 10, 60);
  return canvas.toDataURL();
})).size
"""
each_report = pytest.mark.parametrize("command", ["sobol", "fit"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("reports"), np.random.default_rng(0)
    model, cases = folder / "odd.py", folder / "cases.csv"
    model.write_text(MODEL, encoding="utf-8")
    counts = [f"{area},2023-{month:02},{random.poisson(60 + month)},100000" for area in AREAS for month in range(1, 13)]
    cases.write_text("\n".join(["area,month,cases,population", *counts]), encoding="utf-8")
    commands = [
        ["sobol", model, "--n", 256, "--output", "r0"],
        ["fit", cases, "--model", model, "--estimate", "<script>", "--estimate", "=1+1=0.01:0.03", "--forecast", 3],
        ["r0", model],
        ["control", model, "=1+1", "--uncertain", "--n", 16],
    ]
    for command in commands:
        assert run([*map(str, command), "--out", str(folder / command[0])]) == 0
    return folder


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


def test_the_browser_notices_errors_and_requests(browser, tmp_path):
    page = tmp_path / "faulty.html"
    page.write_text('<img src="missing.png"><script>fail()</script>')
    browser.open(page)
    assert browser.evaluate("document.scripts.length") == 1
    assert browser.requests == [page.as_uri(), (tmp_path / "missing.png").as_uri()]
    assert browser.seen("Runtime.exceptionThrown") and browser.seen("Log.entryAdded")


@each_report
@pytest.mark.parametrize("width", [1200, 360])
def test_a_report_needs_nothing_else_and_fits_the_screen(browser, folder, command, width):
    page = folder / command / "report.html"
    browser.open(page, width)
    widths = browser.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 3 and min(widths) > 100
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    assert browser.complaints == [] and browser.requests == [page.as_uri()]


@each_report
def test_names_stay_text_in_the_page(browser, folder, command):
    browser.open(folder / command / "report.html")
    cells = browser.evaluate("[...document.querySelectorAll('td')].map(cell => cell.textContent)")
    assert {"<script>", "=1+1", "</td>", "<b>", "อัตรากัด"} <= set(cells)
    assert browser.evaluate("document.querySelectorAll('script, td *, img:not([src^=data])').length") == 0
    assert browser.evaluate("document.querySelector('h2').textContent") == "Findings"
    assert browser.evaluate("document.querySelector('pre').textContent").startswith(f"jaxmal {command} ")


def test_thai_is_legible_in_the_page_and_its_figures(browser, folder):
    if not can_draw("ตาก"):
        pytest.skip("no Thai font is installed")
    browser.open(folder / "fit" / "report.html")
    assert "ตาก" in browser.evaluate("document.body.innerText")
    assert browser.evaluate(DISTINCT_THAI_LETTERS) == 4
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph .* missing")
        jaxmal.write_report(jaxmal.load(folder / "sobol" / "sobol.nc"), folder / "again.html")


@pytest.mark.parametrize("command", ["sobol", "fit", "r0", "control"])
def test_names_stay_text_in_every_csv(folder, command):
    texts = [path.read_text(encoding="utf-8-sig") for path in (folder / command).glob("*.csv")]
    cells = {cell for text in texts for row in csv.reader(text.splitlines()) for cell in row}
    assert "<script>" in cells and ("'=1+1" in cells or command == "control")
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


def test_a_result_shows_in_a_notebook_with_its_names_as_text(folder):
    shown = jaxmal.load(folder / "sobol" / "sobol.nc")._repr_html_()
    assert "&lt;script&gt;" in shown and "<script>" not in shown


def test_every_kind_of_distribution_has_words():
    assert in_words(str(jaxmal.LogNormal(np.log(2.4), 0.5))) == "log-normal, median 2.4, log sd 0.5"
    assert in_words(str(jaxmal.Triangular(1, 2, 5))) == "triangular, 1 to 5, mode 2"
    assert not [kind for kind in KINDS if ":" in in_words(f"{kind}:1:2:3:4")]
