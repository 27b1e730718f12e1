"""Every built-in model on the fast path, against SciPy's Radau and against diffeqsolve."""

import diffrax
import jax
import numpy as np
import pytest

import jaxmal
from jaxmal.ensemble.programs import Program
from tests.solve.oracles import PAPERS, radau


@pytest.mark.filterwarnings("ignore:Fumigation has no effect")
@pytest.mark.parametrize("name", PAPERS)
def test_fast_path_agrees_with_radau_and_diffeqsolve(name):
    model = jaxmal.load_model(name)
    times = np.linspace(0, model.days, 12)
    runs = jaxmal.simulate(model, n=256, times=times, rtol=1e-8)
    assert (runs["status"] == jaxmal.Status.OK).all()
    for total in model._totals:
        np.testing.assert_allclose(sum(runs[state] for state in total), 1, rtol=1e-9)
    assert all((runs[state] >= 0).all() for state in model.states)

    drawn = {parameter: runs[parameter].values for parameter in model._ranges}
    for member in (0, int(runs["solver_steps"].values.argmax())):
        for state, expected in radau(model, {key: drawn[key][member] for key in drawn}, times).items():
            np.testing.assert_allclose(runs[state][member], expected, atol=2e-6 * expected.max(), rtol=0)

    through_diffeqsolve = jax.vmap(lambda values: jaxmal.pure.trajectory(model, values, times=times, rtol=1e-8))
    few = Program(through_diffeqsolve, quick=True)({key: drawn[key][:4] for key in drawn})
    for state in [*model.states, "cases"]:
        np.testing.assert_allclose(runs[state][:4], few[state], atol=2e-6 * few[state].max(), rtol=0)


@pytest.mark.parametrize(("name", "solver"), [("repellent", diffrax.Dopri8()), ("two-species", diffrax.Kvaerno5())])
def test_a_solver_of_the_users_choosing(name, solver):
    model, times = jaxmal.load_model(name), np.linspace(0, 365, 12)
    run = jaxmal.simulate(model, times=times, peaks=["I"], rtol=1e-8, solver=solver)
    np.testing.assert_allclose(run["I"][0], radau(model, {}, times)["I"], rtol=2e-6)
    assert run["peak"].item() == pytest.approx(radau(model, {}, np.linspace(0, 365, 36_500))["I"].max(), rel=2e-6)


@pytest.mark.filterwarnings("ignore:Fumigation has no effect")
def test_peaks_and_deaths_of_the_interventions_scenarios(reference):
    rows = [row for row in reference if row["model"] == "interventions"]
    model = jaxmal.load_model("interventions")
    values = {name: [row["set"].get(name, each.default) for row in rows] for name, each in model.parameters.items()}
    runs = jaxmal.simulate(model, values, times=[1000.0], peaks=["I"])
    assert len(rows) == 13
    for key, found in (("peak", runs["peak"]), ("peak_day", runs["peak_day"]), ("deaths", runs["deaths"])):
        np.testing.assert_allclose(found[:, 0], [row[key] for row in rows], rtol=1e-4)
    np.testing.assert_allclose(runs["Dead"], runs["deaths"], rtol=1e-12)
