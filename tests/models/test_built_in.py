import itertools

import numpy as np
import pytest

import jaxmal
from jaxmal.models import BUILT_IN


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_model_is_documented_and_valid_over_its_ranges(name):
    model = jaxmal.load_model(name)
    assert model.name == name
    assert model.citation
    assert all(state.unit and state.meaning for state in model.states.values())
    assert all(parameter.meaning and parameter.source for parameter in model.parameters.values())

    ranges = model._ranges
    positions = [model._input_names.index(parameter) for parameter in ranges]
    reaches = np.array([distribution.reach for distribution in ranges.values()])
    corners = np.random.default_rng(0).integers(2, size=(100, len(ranges)))
    for corner in itertools.chain(corners, [[0] * len(ranges), [1] * len(ranges)]):
        row = model._default_row
        row[positions] = reaches[np.arange(len(ranges)), corner]
        assert np.isfinite(model._check_row(row)).all()


@pytest.mark.parametrize("name", ["vivax-relapse", "vivax-incubation"])
def test_a_negative_return_to_susceptible_is_refused(name):
    with pytest.raises(jaxmal.InputError, match=r"requires.*recovery"):
        jaxmal.simulate(name, {"dormant_fraction": 1, "clearance": 0.5})


def test_fumigating_to_no_effect_is_warned_of():
    with pytest.warns(jaxmal.JaxmalWarning, match="density_dependent=1"):
        jaxmal.simulate("interventions", {"fumigation": 0.01}, times=[1000.0], peaks=["I"])
