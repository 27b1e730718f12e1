"""`r0`, `equilibria`, `bifurcate`, `sweep` and `control`, as typed."""

import numpy as np
import pandas as pd
import pytest

import jaxmal

# The efficacy at which the repellent paper's own formula is 1.
ENOUGH = 1 - 0.142857 * (1 / 14 + 1 / (365 * 65) - 0.01) / (10 * 0.05**2)


def files_in(folder):
    return {path.name for path in folder.iterdir() if not path.name.startswith(".")}


@pytest.fixture
def row(reference):
    return next(row for row in reference if row["model"] == "repellent" and not row["set"])


def test_r0(cli, row, tmp_path):
    found = cli("r0", "repellent", "--json").json
    assert [found[key] for key in ("r0", "r0_human", "paper_threshold")] == pytest.approx(
        [row["r0"], row["r0_human"], row["paper_threshold"]]
    )
    assert found["elasticities"]["beta_h"] == pytest.approx(found["elasticities"]["mosquitoes_per_human"])
    assert cli("r0", "repellent", "--set", "beta_direct=0.1", "--json").json["paper_threshold"] is None
    assert "1.38102" in cli("r0", "repellent", "--out", tmp_path).out
    assert files_in(tmp_path) == {"r0.nc", "r0.csv", "elasticities.csv", "elasticities.png"}
    assert jaxmal.load(tmp_path / "r0.nc")["r0"].item() == found["r0"]


def test_equilibria(cli, row, tmp_path):
    healthy, endemic = cli("equilibria", "repellent", "--json").json["equilibria"]
    assert (healthy["stable"], endemic["stable"]) == (False, True)
    assert endemic["state"]["I"] == pytest.approx(row["stable_equilibrium"]["I"])
    assert np.array(endemic["eigenvalues"]) == pytest.approx(np.array(row["eigenvalues"]))
    printed = cli("equilibria", "repellent", "--hurwitz", "--out", tmp_path).out
    assert "stable spiral" in printed and "fails" in printed
    assert {"equilibria.csv", "stability.csv", "phase_plane.png", "trajectory_3d.png"} < files_in(tmp_path)


def test_bifurcate(cli, tmp_path):
    (found,) = cli("bifurcate", "repellent", "--vary", "efficacy=0:1", "--json").json["bifurcations"]
    assert (found["kind"], found["direction"], found["value"]) == ("transcritical", "forward", pytest.approx(ENOUGH))
    assert "forward" in cli("bifurcate", "repellent", "--vary", "efficacy=0:1", "--out", tmp_path).out
    assert {"bifurcation.png", "routh_hurwitz.png", "states.png", "branches.csv"} < files_in(tmp_path)
    assert pd.read_csv(tmp_path / "bifurcations.csv")["value"].item() == pytest.approx(ENOUGH)


def test_sweep(cli, tmp_path):
    found = cli("sweep", "repellent", "--vary", "efficacy=0:1", "--n", 11, "--json").json
    assert np.array_equal(np.array(found["endemic"]["I"]) > 0, np.array(found["axes"]["efficacy"]) < ENOUGH)
    axes = ("--vary", "efficacy=0:1", "--vary", "spray=loguniform:0.001:1")
    assert "25 of 441 points" in cli("sweep", "repellent", *axes, "--n", 21, "--out", tmp_path).out
    assert {"sweep.csv", "r0.png", "endemic.png"} < files_in(tmp_path)


def test_control(cli, tmp_path):
    assert cli("control", "repellent", "efficacy", "--json").json["needed"] == pytest.approx(ENOUGH)
    assert f"with efficacy above {ENOUGH:.7g}" in cli("control", "repellent", "efficacy").out
    found = cli("control", "repellent", "efficacy", "--uncertain", "--n", 128, "--out", tmp_path, "--json").json
    assert sum(found["outcomes"].values()) == 128 == len(pd.read_csv(tmp_path / "control.csv"))
    assert found["needed"][1] < ENOUGH < found["needed"][3]
    assert "control.png" in files_in(tmp_path)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("r0 repellent --set efficacy=2", "efficacy must be from 0 to 1"),
        ("r0 repellent --set eficacy=0.5", "efficacy"),
        ("r0 repellent --schedule efficacy=0.5,start=10", "changes over time"),
        ("r0 village", "stochastic"),
        ("equilibria interventions", "has no equilibrium"),
        ("equilibria repellent --axes I,Iv", "--out"),
        ("bifurcate repellent", "range of one input"),
        ("bifurcate repellent --vary efficacy=0:2", "from 0 to 1"),
        ("sweep repellent --vary efficacy=0:1 --n 1", "2 or more"),
        ("control repellent efficiency", "efficacy"),
        ("control interventions fumigation", "has no equilibrium"),
    ],
)
def test_mistakes_exit_with_one_message(cli, command, message):
    outcome = cli(*command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err and "Traceback" not in outcome.err
