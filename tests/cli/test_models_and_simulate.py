import numpy as np
import pandas as pd
import pytest

import jaxmal
from jaxmal.cli.main import COMMANDS
from jaxmal.models import BUILT_IN

DECAY = """
import jaxmal
decay = jaxmal.Model.from_rhs(lambda t, y, p: [-p.rate * y.x], states={"x": 1.0}, parameters={"rate": 0.1})
"""


@pytest.fixture
def decay(tmp_path):
    (tmp_path / "my model.py").write_text(DECAY)
    return f"{tmp_path}/my model.py:decay"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    shown = cli(command, "--help")
    assert shown.status == 0
    assert f"jaxmal {command}" in shown.out


def test_models(cli, tmp_path):
    assert [model["name"] for model in cli("models", "--json").json["models"]] == list(BUILT_IN)
    assert cli("models", "repellent", "--json").json["parameters"]["efficacy"]["default"] == 0.3
    assert "uniform:0.0052356:0.0106383" in cli("models", "ross-macdonald", "--out", tmp_path).out
    assert pd.read_csv(tmp_path / "parameters.csv")["parameter"][1] == "bites"
    assert (tmp_path / "flows.png").stat().st_size > 1000


def test_one_run_of_a_model_file(cli, decay):
    document = cli("simulate", decay, "--days", 10, "--step", 4, "--set", "rate=1/5", "--json").json
    assert document["time"] == [0, 4, 8, 10]
    np.testing.assert_allclose(document["states"]["x"], np.exp(-np.array(document["time"]) / 5), rtol=1e-5)
    assert "0.135335" in cli("simulate", decay, "--days", 10, "--step", 4, "--set", "rate=1/5").out


def test_an_ensemble_with_its_bands(cli, decay, tmp_path):
    arguments = ["--days", 10, "--step", 4, "--vary", "rate=0:1", "--n", 4096, "--out", tmp_path / "runs", "--json"]
    document = cli("simulate", decay, *arguments).json
    assert document["states"]["x"][1] == pytest.approx((1 - np.exp(-4)) / 4, rel=1e-3)
    bands = pd.read_csv(tmp_path / "runs" / "bands.csv").set_index("time")
    np.testing.assert_allclose(bands.loc[4, ["low", "median", "high"]].tolist(), np.exp([-3.8, -2, -0.2]), rtol=5e-3)
    saved = jaxmal.load(tmp_path / "runs" / "simulate.nc")
    np.testing.assert_allclose(saved["x"].sel(time=4), np.exp(-4 * saved["rate"]), rtol=1e-5)
    assert (tmp_path / "runs" / "trajectories.png").stat().st_size > 1000
    line = jaxmal.plot.trajectories(saved).lines[0]
    np.testing.assert_allclose(line.get_ydata(), bands["median"])


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        (DECAY, "decai", "Did you mean 'decay'"),
        (DECAY.replace("p.rate", "p.rat"), "decay", "line 3: Unknown parameter 'rat'"),
        ("x = (", "x", "SyntaxError"),
        ("x = 1", "x", "defines no model"),
        (DECAY + "other = decay.under(jaxmal.Season('rate', amplitude=1))", "", "Choose one"),
    ],
)
def test_mistakes_in_a_model_file(cli, tmp_path, source, name, message):
    (tmp_path / "model.py").write_text(source)
    outcome = cli("simulate", f"{tmp_path}/model.py:{name}", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert "Traceback" not in outcome.err
