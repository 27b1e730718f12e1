"""`jaxmal sobol`, and the study files that it reads and writes."""

import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxmal
from jaxmal.core.results import recorded

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

INDICES = ["S1", "S1_low", "S1_high", "ST", "ST_low", "ST_high"]
R0 = ["sobol", "ross-macdonald", "--output", "r0"]
DECAY = """
import jaxmal
model = jaxmal.Model.from_rhs(
    lambda t, y, p: [p.inflow - p.rate * y.I], states={"I": 1.0}, parameters={"rate": 0.1, "inflow": 0.1}, days=10
)
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def indices_of(outcome):
    return pd.DataFrame(outcome.json["indices"])


def assert_equal(table, result):
    for name in INDICES:
        np.testing.assert_allclose(table[name], result[name].values.ravel(), rtol=0, atol=1e-12)


def test_the_main_job_writes_everything_and_its_study_file_repeats_it(cli, tmp_path):
    outcome, out = cli("sobol", "ross-macdonald", "--n", 512, "--out", "study"), tmp_path / "study"
    assert outcome.status == 0, outcome.err
    figures = {"indices.png", "distribution.png", "convergence.png"}
    others = {"indices.csv", "outputs.csv", "sobol.nc", "study.toml", "report.html", "checkpoint"}
    assert {path.name for path in out.iterdir()} >= figures | others
    expected, saved = jaxmal.sobol("ross-macdonald", n=512), jaxmal.load(out / "sobol.nc")
    assert_equal(pd.read_csv(out / "indices.csv"), expected)
    assert saved.equals(expected)
    assert saved.attrs["command"] == "jaxmal sobol ross-macdonald --n 512 --out study"
    assert recorded(saved, "settings")["ranges"]["mosquitoes_per_human"] == "loguniform:1:50"
    assert recorded(saved, "versions")["jaxmal"] == jaxmal.__version__
    leader = expected.sel(output="r0", parameter="mu_v")
    first_row = next(line for line in outcome.out.splitlines() if line.startswith("mu_v"))
    assert first_row.replace(" to ", " ").split()[1:] == [f"{leader[name].item():.3f}" for name in INDICES]

    again = jaxmal.run_study(out / "study.toml", execution=jaxmal.Execution(checkpoint=out / "checkpoint"))
    assert again.equals(expected)
    before = (out / "indices.csv").read_bytes()
    refused = cli("sobol", "ross-macdonald", "--n", 512, "--seed", 1, "--out", "study")
    assert (refused.status, (out / "indices.csv").read_bytes()) == (2, before)
    assert "seed is 1 now but 0 there" in refused.err


def test_vary_keeps_its_order_and_seed_zero_is_the_apis(cli):
    table = indices_of(cli(*R0, "--vary", "mu_v=0.1:0.3", "--vary", "bites=loguniform:0.1:0.3", "--seed", 0, "--json"))
    assert list(table) == ["output", "parameter", *INDICES]
    assert list(table["parameter"]) == ["mu_v", "bites"]
    ranges = {"mu_v": (0.1, 0.3), "bites": jaxmal.LogUniform(0.1, 0.3)}
    assert_equal(table, jaxmal.sobol("ross-macdonald", ranges=ranges, outputs="r0"))


def test_an_output_without_indices_is_null_and_a_notice_is_given_once(cli):
    outcome = cli("sobol", "ross-macdonald", "--vary", "bites=0.001:0.01", "--n", 1000, "--json")
    assert [row["ST"] is None for row in outcome.json["indices"]] == [False, True]
    assert [row["verdict"] for row in outcome.json["outputs"]] == ["ok", "no variance"]
    assert outcome.err.count("try 1024") == 1


def test_a_parameter_file_goes_with_vary_and_groups(cli, tmp_path):
    (tmp_path / "ranges.csv").write_text("beta_h,0.1,0.5,=1+1\nbeta_v,0.1,0.5,=1+1\nbites,0.1,0.3,bites\n")
    options = ["--ranges", "ranges.csv", "--vary", "mu_v=0.1:0.3", "--group", "mosquito=bites,mu_v", "--second-order"]
    found = cli(*R0, *options, "--n", 64, "--json").json
    assert [row["parameter"] for row in found["indices"]] == ["=1+1", "mosquito"]
    assert [(row["parameter"], row["other"]) for row in found["second_order"]] == [("=1+1", "mosquito")]
    assert "=1+1 × mosquito" in cli(*R0, *options, "--n", 64).out


def test_a_series_under_an_intervention_is_written_and_repeated_from_another_folder(cli, tmp_path, monkeypatch):
    (tmp_path / "decay.py").write_text(DECAY)
    options = ["--vary", "rate=0.1:0.2", "--vary", "I=1:2", "--group", "=1+1=rate", "--set", "inflow=0"]
    options += ["--output", "series:I", "--step", 5, "--schedule", "rate,factor=2,start=5", "--n", 256]
    outcome = cli("sobol", "decay.py:model", *options, "--keep-members", "--out", "runs/first")
    assert outcome.status == 0, outcome.err
    assert "day 5" in outcome.out
    out = tmp_path / "runs" / "first"
    assert {"indices_over_time.png", "bands.png"} < {path.name for path in out.iterdir()}
    table, saved = pd.read_csv(out / "indices.csv"), jaxmal.load(out / "sobol.nc")
    assert list(table["time"]) == [0, 0, 5, 5, 10, 10]
    assert list(table["parameter"][:2]) == ["'=1+1", "I"]
    rate, start = saved["member_input"].values
    np.testing.assert_allclose(saved["series_member_output"][0, -1], start * np.exp(-15 * rate), rtol=1e-5)
    monkeypatch.chdir(out / "checkpoint")
    assert jaxmal.run_study("../study.toml").equals(saved)
    assert cli("sobol", "../study.toml", "--step", 2.5, "--json").json["settings"]["times"] == [0, 2.5, 5, 7.5, 10]


STUDY = """
format = 1
model = "ross-macdonald"
outputs = ["log:r0"]
n = 64
precision = 0.2

[values]
recovery = "1/100"

[ranges]
bites = [0.1, 0.3]
beta_h = "beta:2:5"
beta_v = [0.1, 0.3]

[groups]
transmission = ["beta_h", "beta_v"]
"""


def test_a_study_file_is_the_apis_call_and_options_override_it(cli, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("\n", "\r\n"), encoding="utf-8-sig")
    written = tomllib.loads(STUDY)
    options = {key: written[key] for key in ("outputs", "n", "precision", "ranges", "groups")}
    expected = jaxmal.sobol("ross-macdonald", {"recovery": 0.01}, **options)
    assert recorded(expected, "settings")["n"] > 64
    assert_equal(indices_of(cli("sobol", "study.toml", "--json")), expected)
    held = cli("sobol", "study.toml", "--set", "beta_v=0.2", "--set", "mu_v=0.2", "--seed", 3, "--json").json[
        "settings"
    ]
    assert (held["values"], held["seed"]) == ({"recovery": 0.01, "beta_v": 0.2, "mu_v": 0.2}, 3)
    assert held["groups"] == {"transmission": ["beta_h"]}
    freed = cli("sobol", "study.toml", "--vary", "recovery=0.01:0.02", "--json").json["settings"]
    assert (freed["values"], list(freed["ranges"])) == ({}, ["recovery"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "starts with the line: format = 1"),
        ("format = 1", "format = 2", "Upgrade"),
        ('model = "ross-macdonald"', "", "needs a model"),
        ("n = 64", "n = 64,", "not valid TOML"),
        ("n = 64", 'n = "many"', "n must be a whole number"),
        ("n = 64", "sede = 1", "Did you mean 'seed'"),
        ("n = 64", 'second_order = "no"', "true or false"),
        ("[groups]", "seed = 1\n[groups]", "seed is under [ranges]"),
        ("[0.1, 0.3]\nbeta_h", "[0.3, 0.1]\nbeta_h", "bites: the bounds are reversed"),
        ("[0.1, 0.3]\nbeta_h", "0.3\nbeta_h", "bites: give (low, high)"),
        ("[groups]", '[[interventions]]\nkind = "nets"\n[groups]', "kind of intervention"),
    ],
)
def test_mistakes_in_a_study_file_are_named(cli, tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    outcome = cli("sobol", "study.toml", "--out", "study")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "bites=0.1:0.2", "--vary", "bites=0.1:0.3"], "names bites twice"),
        (["--vary", "bite=0.1:0.2"], "Did you mean 'bites'"),
        (["--vary", "bites=0.1"], "write LOW:HIGH"),
        (["--vary", "beta_h=0.5:1.5"], "beta_h"),
        (["--vary", "bites=0.1:0.2", "--set", "bites=0.1"], "both set and varied"),
        (["--ranges", "absent.csv"], "no parameter file absent.csv"),
        (["--draws", "fit.nc"], "jaxmal influence"),
        (["--shard", "1/2"], "give --out"),
        (["--shard", "0/2", "--out", "study"], "count from 1"),
        (["--device", "cpu:99"], "no device cpu:99"),
    ],
)
def test_mistakes_in_options_are_named(cli, options, message):
    outcome = cli(*R0, *options, "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_shards_merge_into_the_whole_study_and_a_missing_one_is_named(cli, tmp_path):
    study = [*R0, "--n", 2048]
    assert cli(*study, "--shard", "1/2", "--out", "one", "--json").json == {"shard": 1, "shards": 2}
    early = cli("merge", "one", "--out", "all")
    assert early.status == 2
    assert "have not finished the same command: 2." in early.err
    assert cli(*study, "--shard=2/2", "--out=two").status == 0
    merged = cli("merge", "one", "two", "--out", "all", "--json")
    assert "none to go" in merged.err
    assert_equal(indices_of(merged), jaxmal.sobol("ross-macdonald", outputs="r0", n=2048))
    assert (tmp_path / "all" / "report.html").exists()


def test_merge_runs_no_model_file_that_a_folder_names(cli, tmp_path):
    (tmp_path / "decay.py").write_text(DECAY)
    study = ["sobol", "decay.py:model", "--vary", "rate=0.1:0.2", "--output", "final:I", "--n", "64"]
    assert cli(*study, "--shard", "1/1", "--out", "one").status == 0
    (tmp_path / "decay.py").write_text("open('ran', 'w').close()")
    merged = cli("merge", "one", "--out", "all")
    assert merged.status == 0
    assert f"run: jaxmal sobol --out all {' '.join(study[1:])}" in merged.err
    assert not (tmp_path / "ran").exists()


def test_info_lists_devices_versions_and_the_cache(cli):
    found = cli("info", "--json").json
    assert "cpu:0" in [device["name"] for device in found["devices"]]
    assert found["versions"]["numpy"] == np.__version__
    assert found["cache"]["folder"] in cli("info").out


WITHOUT_JAX = """
import sys
from jaxmal.cli.main import COMMANDS, run
statuses = [run(arguments) for arguments in (["--help"], *([name, "--help"] for name in COMMANDS), ["data", "a.csv"])]
print(set(statuses), "jax" in sys.modules)
"""


def test_help_and_data_import_no_jax(tmp_path):
    (tmp_path / "a.csv").write_text("province,date,cases\nTak,2020-01-01,5\nTak,2020-02-01,7\n")
    ended = subprocess.run([sys.executable, "-c", WITHOUT_JAX], capture_output=True, text=True, check=True)
    assert ended.stdout.splitlines()[-1] == "{0} False", ended.stderr
