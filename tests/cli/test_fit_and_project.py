import csv
import shutil

import numpy as np
import pytest

import jaxmal

EXAMPLE = jaxmal.example_file()
QUICK = ("--draws", 64)


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_from_the_example_to_a_report_a_projection_and_a_map(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("example").status == 0
    command = ("fit", "simulated_cases.csv", "--area", "ตาก", "--until", "2023-06", "--forecast", 3, *QUICK)
    tak = cli(*command, "--backtest", 2, "--out", "tak", "--json").json["areas"]["TH-63"]
    assert [row["start"] for row in tak["forecast"]] == ["2023-07-01", "2023-08-01", "2023-09-01"]
    reported = jaxmal.read_cases(EXAMPLE)["cases"].values[0]
    for row, count in zip(tak["forecast"], reported[66:], strict=False):
        assert row["low"] < row["median"] < row["high"]
        assert row["median"] == pytest.approx(count, rel=0.5)
    assert [row["cases"] for row in tak["fitted"]] == reported[:66].tolist()
    assert {row["parameter"]: float(row["estimate"]) for row in rows(tmp_path / "tak/parameters.csv")} == {
        name: row["estimate"] for name, row in tak["parameters"].items()
    }
    page = (tmp_path / "tak/report.html").read_text()
    assert f"forecast of reported cases is {tak['forecast'][0]['median']:,.0f} in July 2023" in page
    assert "“last year”" in page and "ตาก" in page
    assert len(rows(tmp_path / "tak/backtest.csv")) == 6
    assert f"{tak['forecast'][0]['median']:,.0f} in July 2023" in cli(*command).out

    longer = cli("project", "tak", "--forecast", 8, "--json").json["areas"]["TH-63"]["forecast"]
    assert (len(longer), longer[:3]) == (8, tak["forecast"])
    assert "holds a fit" in cli("project", "tak", "--out", "tak").err
    before = (tmp_path / "tak/fit.nc").read_bytes()
    assert cli("fit", "simulated_cases.csv", "--area", "Yala", "--out", "tak").status == 2
    assert (tmp_path / "tak/fit.nc").read_bytes() == before
    mapped = cli("map", "tak", "--quantity", "mosquitoes_per_human", "--out", "maps")
    assert f"{tak['parameters']['mosquitoes_per_human']['estimate']:.3f}"[:4] in mapped.out


def test_own_model_with_hostile_names_by_shards_and_then_cases_averted(cli, tmp_path):
    from tests.fitting import small

    model = f"{shutil.copy(small.__file__, tmp_path / 'own.py')}:model"
    names = ["<script>alert(1)</script>", "=1+1", "c", "d", "e"]
    table = small.simulated(5).set_axis(names, axis=1).melt(ignore_index=False, var_name="area", value_name="cases")
    table.rename_axis("month").to_csv(tmp_path / "cases.csv")
    command = ("fit", tmp_path / "cases.csv", "--model", model, "--starts", 1, "--draws", 20)
    command += ("--estimate", "beta=0.005:0.1", "--estimate", "amplitude,imports")
    whole = cli(*command, "--json").json["areas"]
    assert whole["c"]["parameters"]["beta"]["estimate"] == pytest.approx(small.TRUTH["beta"], rel=0.1)

    for shard in (1, 2):
        assert cli(*command, "--shard", f"{shard}/2", "--out", tmp_path / f"part{shard}").status == 0
    assert cli("merge", tmp_path / "part1", tmp_path / "part2", "--out", tmp_path / "all").status == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxmal.fitting.fit.fit_areas", None)
        assert cli(*command, "--out", tmp_path / "all", "--json").json["areas"] == whole
    page = (tmp_path / "all/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page

    project = ("project", tmp_path / "all", "--model", model, "--schedule", "beta,factor=0.5", "--area", "=1+1")
    averted = cli(*project, "--out", tmp_path / "nets", "--json").json["areas"]["=1+1"]
    assert 0.2 < averted["share_low"] < averted["share_high"] < 1
    np.testing.assert_allclose(averted["averted_median"], averted["baseline_total"] - averted["scenario_total"], 0.1)
    for path in tmp_path.glob("*/*.csv"):
        assert "'=1+1" in {row["name"] for row in rows(path)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "absent.csv"), "absent.csv"),
        (("fit", EXAMPLE, "--area", "Taak"), "Tak"),
        (("fit", EXAMPLE, "--until", "2010-01"), "No period is over"),
        (("fit", EXAMPLE, "--forecast", 10**6), "at most 50 years"),
        (("fit", EXAMPLE, "--forecast", -1), "--forecast"),
        (("fit", EXAMPLE, "--estimate", "bytes"), "bites"),
        (("fit", EXAMPLE, "--trend", "bites,evry=30"), "every"),
        (("fit", EXAMPLE, "--trend", "bites,drift=-1"), "0 or more"),
        (("fit", EXAMPLE, "--backtest", 50), "need more than"),
        (("fit", EXAMPLE, "--backtest", "soon"), "such as 2023-06"),
        (("fit", EXAMPLE, "--covariate", "bites=absent.csv"), "absent.csv"),
        (("project", EXAMPLE), "not a netCDF"),
        (("project", EXAMPLE.parent), "holds no fit.nc"),
        (("example", __file__), "left as it is"),
    ],
)
def test_a_mistake_gets_status_2_and_its_cause(cli, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
