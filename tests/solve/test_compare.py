"""Scenarios, and interventions as inputs of a study, on a model with an exact solution."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxmal
from jaxmal import InputError, Pulse, Schedule

SOURCE = """
import jaxmal

def flows(t, y, p):
    return [
        jaxmal.Flow("S", "I", p.force * y.S, case=True),
        jaxmal.Flow("I", None, p.fatality * y.I, death=True),
    ]

parameters = {"force": jaxmal.Parameter(0.1, range=(0.05, 0.2)), "fatality": jaxmal.Parameter(0.05, range=(0.04, 0.1))}
model = jaxmal.Model(flows, states={"S": 1000.0, "I": 0.0}, parameters=parameters, days=40)
"""
NETS = Schedule("force", factor=0.5, start=5)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / "chain.py"
    path.write_text(SOURCE)
    return path


@pytest.fixture(scope="module")
def chain(path):
    return jaxmal.load_model(path)


def cases(force=0.1, factor=1.0, start=0.0):
    return 1000 * -np.expm1(-force * (start + factor * (40 - start)))


def peak_and_deaths(force, fatality=0.05):
    def infectious(day):
        return 1000 * force / (force - fatality) * (np.exp(-fatality * day) - np.exp(-force * day))

    day = np.log(force / fatality) / (force - fatality)
    return {"peak": infectious(day), "peak_day": day, "deaths": cases(force) - infectious(40)}


def test_each_measure_is_exact(chain):
    scenarios = {"set": {"force": 0.03}, "nets": NETS, "later": [NETS, {"schedule_start": 20}], "idle": []}
    result = jaxmal.compare(chain, scenarios=scenarios).isel(member=0)
    assert result["scenario"].values.tolist() == ["baseline", *scenarios]
    for name, force in (("baseline", 0.1), ("set", 0.03)):
        expected = peak_and_deaths(force)
        expected["deaths_averted"] = peak_and_deaths(0.1)["deaths"] - expected["deaths"]
        assert {key: result[key].sel(scenario=name).item() for key in expected} == pytest.approx(expected, rel=1e-4)
    under = [cases(), cases(0.03), cases(0.1, 0.5, 5), cases(0.1, 0.5, 20), cases()]
    np.testing.assert_allclose(result["cases_averted"], cases() - np.array(under), rtol=1e-4)


def test_intervals_are_those_of_paired_differences(chain):
    scenarios = {"half": NETS, "quarter": Schedule("force", factor=0.25, start=5), "fixed": {"force": 0.06}}
    ranges = {"force": (0.08, 0.2), "schedule_start": (0, 10)}
    result = jaxmal.compare(chain, scenarios=scenarios, ranges=ranges, n=64, confidence=0.8)
    force, start = result["force"].values, result["schedule_start"].values
    averted = cases(force) - np.array([cases(force, 0.5, start), cases(force, 0.25, start), cases(0.06 + 0 * force)])
    np.testing.assert_allclose(result["cases_averted"][1:], averted, rtol=1e-3)
    expected = np.column_stack([averted.mean(axis=1), *np.quantile(averted, [0.5, 0.1, 0.9], axis=1)])
    np.testing.assert_allclose(result["summary"].sel(measure="cases_averted")[1:], expected, rtol=1e-4)
    runs = jaxmal.simulate(chain, {"force": force}, states=["I"], peaks=["I"])["I"]
    np.testing.assert_allclose(result["curve"].sel(scenario="baseline", statistic="high"), runs.quantile(0.9, "member"))

    drawn = jaxmal.plot.comparison(result, "cases_averted")
    np.testing.assert_allclose(drawn.lines[0].get_xdata(), expected[0, 2:], rtol=1e-4)
    assert [text.get_text() for text in jaxmal.plot.comparison(result).get_legend().texts] == ["baseline", *scenarios]


def test_the_models_own_ranges_leave_out_what_a_scenario_sets(chain):
    result = jaxmal.compare(chain, scenarios={"set": {"force": 0.06}}, n=4)
    assert list(json.loads(result.attrs["settings"])["ranges"]) == ["fatality"]


def test_a_member_that_fails_in_one_scenario_is_left_out_of_every_summary(chain):
    values = {"force": [0.1, 0.2, 0.15], "schedule_factor": [0.5, 0.5, -1]}
    with pytest.warns(jaxmal.JaxmalWarning) as said:
        result = jaxmal.compare(chain, values, scenarios={"nets": NETS})
    assert "In nets: 1 of 3 members failed" in str(said[0].message) and "leaves out" in str(said[1].message)
    assert result["cases_averted"].sel(scenario="nets").isnull().values.tolist() == [False, False, True]
    mean = result["summary"].sel(scenario="baseline", measure="cases", statistic="mean")
    assert mean == pytest.approx(cases(np.array([0.1, 0.2])).mean(), rel=1e-5)


def test_a_peak_on_the_last_day_is_pointed_out(chain):
    with pytest.warns(jaxmal.JaxmalWarning, match="highest on the last day, 40, in slow"):
        jaxmal.compare(chain, scenarios={"slow": {"force": 0.001}, "quick": {"force": 1}})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": {}}, "scenarios must be a dict"),
        ({"scenarios": {"baseline": NETS}}, "other than 'baseline'"),
        ({"scenarios": {"a": "nets"}}, "In a: A change is"),
        ({"scenarios": {"a": {"forse": 1}}}, "In a: Unknown parameter 'forse'. Did you mean 'force'"),
        ({"scenarios": {"a": {"force": -1}}}, "In a: force must be 0 or more"),
        ({"scenarios": {"a": [{"force": 1}, {"force": 2}]}}, "set twice"),
        ({"scenarios": {"a": Schedule("force", value=0, on=-10, off=10)}}, "In a: schedule_on must be above 0"),
        ({"scenarios": {"a": Pulse("S", None, day=0, amount=1001)}}, "In a: .* more than its state holds"),
        ({"ranges": {"schedule_strat": (0, 1)}}, "Did you mean 'schedule_start'"),
        ({"values": {"force": 0.1}, "ranges": {"force": (0, 1)}}, "both set and varied"),
        ({"values": {"force": [0.1, 0.2], "schedule_start": [1, 2, 3]}}, "one value for each member"),
        ({"values": [0.1]}, "values must be a dict"),
        ({"state": "i"}, "Did you mean 'I'"),
        ({"confidence": 90}, "between 0 and 1"),
        ({"n": 10**12}, "of memory"),
    ],
)
def test_mistakes_are_refused(chain, options, message):
    with pytest.raises(InputError, match=message):
        jaxmal.compare(chain, **{"scenarios": {"nets": NETS}} | options)


def test_the_command(cli, path, tmp_path):
    arguments = ["compare", path, "--scenario", "=nets", "schedule", "force,factor=0.5,start=5"]
    arguments += ["--scenario", "=nets", "set", "force=1/5"]
    document = cli(*arguments, "--json", "--out", tmp_path).json
    averted = cases() - cases(0.2, 0.5, 5)
    assert document["scenarios"]["=nets"]["cases_averted"]["mean"] == pytest.approx(averted, rel=1e-3)
    table = pd.read_csv(tmp_path / "summary.csv").set_index(["scenario", "measure"])
    assert table.loc[("'=nets", "cases_averted"), "mean"] == pytest.approx(averted, rel=1e-3)
    assert jaxmal.load(tmp_path / "compare.nc")["cases_averted"][1] == pytest.approx(averted, rel=1e-3)
    assert {"curve.png", "curve.csv", "cases_averted.png"} < {file.name for file in tmp_path.iterdir()}
    assert f"{averted:.4g}" in cli(*arguments).out

    lacking = cli("compare", path, "--schedule", "force=0")
    assert lacking.status == 2 and "--scenario" in lacking.err


def test_shards_of_a_comparison_merge_into_the_whole(cli, path, tmp_path):
    arguments = ["compare", path, "--scenario", "set", "set", "fatality=0.2", "--vary", "force=0.1:0.2", "--n", 5000]
    for shard in (1, 2):
        assert cli(*arguments, "--shard", f"{shard}/2", "--out", tmp_path / str(shard)).status == 0
    assert cli("merge", tmp_path / "1", tmp_path / "2", "--out", tmp_path / "all", "--json").json["copied"] >= 2
    merged = cli(*arguments, "--out", tmp_path / "all", "--json").json
    assert merged["scenarios"] == cli(*arguments, "--json").json["scenarios"]


def test_strength_and_timing_as_sobol_inputs_from_python_the_command_line_and_a_study_file(cli, path, chain, tmp_path):
    ranges = {"schedule_factor": (0, 1), "schedule_start": (0, 20)}
    study = jaxmal.sobol(chain.under(NETS), ranges=ranges, outputs="cases", n=2048)
    middles = (np.arange(400) + 0.5) / 400
    exact = cases(0.1, middles[:, None], 20 * middles[None])
    first_order = [exact.mean(axis=1).var() / exact.var(), exact.mean(axis=0).var() / exact.var()]
    np.testing.assert_allclose(study["S1"][0], first_order, atol=0.01)

    (tmp_path / "study.toml").write_text(
        f'format = 1\nmodel = {json.dumps(str(path))}\noutputs = ["cases"]\nn = 2048\n'
        "[ranges]\nschedule_factor = [0, 1]\nschedule_start = [0, 20]\n"
        '[[interventions]]\nkind = "schedule"\nparameter = "force"\nfactor = 0.5\nstart = 5\n'
    )
    typed = [path, "--schedule", "force,factor=0.5,start=5", "--output", "cases", "--n", 2048]
    typed += ["--vary", "schedule_factor=0:1", "--vary", "schedule_start=0:20"]
    for arguments in (typed, [tmp_path / "study.toml"]):
        indices = {row["parameter"]: row["S1"] for row in cli("sobol", *arguments, "--json").json["indices"]}
        assert [indices[name] for name in ranges] == study["S1"].values[0].tolist()


def test_a_damaged_chunk_is_redone_and_reported(chain, tmp_path):
    options = {"scenarios": {"nets": NETS}, "execution": jaxmal.Execution(checkpoint=tmp_path)}
    jaxmal.compare(chain, **options)
    max(tmp_path.rglob("*.npz")).write_bytes(b"cut")
    with pytest.warns(jaxmal.JaxmalWarning, match="computed again: 1 in all"):
        result = jaxmal.compare(chain, **options)
    np.testing.assert_allclose(result["cases"][:, 0], [cases(), cases(0.1, 0.5, 5)], rtol=1e-5)
