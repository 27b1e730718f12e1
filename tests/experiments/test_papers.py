"""docs/papers.md says what the scripts compute."""

import re
from decimal import Decimal

import numpy as np
import pytest
import xarray as xr

import jaxmal
from experiments.papers import findings, tables
from experiments.papers.__main__ import main

NUMBER = re.compile(r"(\d[\d,]*(?:\.\d+)?)")
STALE = "docs/papers.md is out of date. Run: python -m experiments.papers {} --update-docs"


def agree(written, computed):
    """The same words, and the same numbers but for rounding in the last digit of a fraction."""
    ours, theirs = NUMBER.split(written), NUMBER.split(computed)
    if ours[::2] != theirs[::2]:
        return False
    pairs = ([Decimal(text.replace(",", "")) for text in pair] for pair in zip(ours[1::2], theirs[1::2], strict=True))
    last_digits = ((abs(a - b), min(a.as_tuple().exponent, b.as_tuple().exponent)) for a, b in pairs)
    return all(gap <= (Decimal(10) ** place if place < 0 else 0) for gap, place in last_digits)


@pytest.mark.parametrize("paper", [paper for paper in tables.PAPERS if paper != "village"])
def test_the_table_is_what_is_computed(paper):
    computed = tables.table(tables.script(paper).findings())
    assert agree(tables.read_block(paper), computed), STALE.format(paper)


def test_the_villages_table_belongs_to_its_first_replicates():
    table, seal = tables.read_block("village").split("\n\n")
    assert tables.village_seal(table) == seal, STALE.format("village")


def test_a_changed_number_or_verdict_is_noticed():
    written = tables.read_block("flood")
    assert agree(written, written.replace("377.55", "377.56"))
    for old, new in (("377.55", "377.58"), ("**no**", "yes"), ("493", "494")):
        assert not agree(written, written.replace(old, new))


def test_verdicts():
    texts = ("0.12346", "0.12345", "0.1", "0.12344", "0.125")
    verdicts = [findings.printed("", text, 0.123456).verdict for text in texts]
    assert verdicts == ["yes", "yes", "yes", "within 1%", "**no**"]
    series = ([1, 2, 3], [1, 3, 2], [1, 1 + 1e-7])
    assert [findings.trend("", "", values, True).verdict for values in series] == ["yes", "**no**", "**no**: no change"]
    curves = xr.DataArray([[0, 10, 8, 2], [0, 1, 2, 3]], {"time": [0, 10, 20, 30]}, ("member", "time"))
    np.testing.assert_allclose(findings.end_day(curves), [25, 30])


def test_one_paper_from_end_to_end(tmp_path, monkeypatch):
    page = tmp_path / "papers.md"
    page.write_text("before\n<!-- computed: repellent -->\nstale\n<!-- end -->\nafter\n")
    written = tables.read_block("repellent")
    monkeypatch.setattr(tables, "PAGE", page)
    main(["repellent", "--out", str(tmp_path), "--update-docs"])
    assert agree(written, tables.read_block("repellent")) and page.read_text("utf-8").endswith("after\n")
    made = {path.name for path in (tmp_path / "repellent").iterdir()}
    assert made == {"findings.md", "efficacy.png", "sobol.png", "sobol.html", "sobol.nc"}
    assert (jaxmal.load(tmp_path / "repellent" / "sobol.nc")["verdict"] == "ok").all()
