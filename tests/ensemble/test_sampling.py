import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import jaxmal
from jaxmal.ensemble import sampling


@given(st.integers(1, 70), st.integers(0, 2**32 - 1), st.integers(0, 2047), st.integers(1, 2048))
def test_any_stretch_of_points_is_scipys(dimensions, seed, start, count):
    expected = qmc.Sobol(dimensions, seed=seed).random(4096)[start : start + count]
    np.testing.assert_array_equal(sampling.sobol_points(dimensions, seed, start, start + count).T, expected)


def test_far_points_are_scipys_and_need_no_table(monkeypatch):
    span = 2**24 - 5, 2**24 + 6
    assert sampling._direction_table() is not None
    direct = sampling.sobol_points(3, 0, *span)
    monkeypatch.setattr(sampling, "_direction_table", lambda: None)
    np.testing.assert_array_equal(sampling.sobol_points(3, 0, *span), direct)


def test_sample_fills_the_models_ranges_and_extends():
    model = jaxmal.load_model("ross-macdonald")
    small, large = (sampling.sample(model, None, n, 0) for n in (100, 1024))
    np.testing.assert_array_equal(small["bites"], large["bites"][:100])
    assert large["bites"].mean() == pytest.approx(0.175, rel=1e-4)
    assert np.median(large["mosquitoes_per_human"]) == pytest.approx(50**0.5, rel=1e-2)


@pytest.mark.parametrize(
    ("ranges", "n", "seed", "message"),
    [
        ({"bite": (0, 1)}, 8, 0, "Did you mean 'bites'"),
        ({"beta_h": (0, 2)}, 8, 0, "beta_h must be from 0 to 1"),
        (None, 10**9, 0, "Lower n"),
        (None, 8, -1, "seed"),
    ],
)
def test_sample_refuses(ranges, n, seed, message):
    with pytest.raises(jaxmal.InputError, match=message):
        sampling.sample(jaxmal.load_model("ross-macdonald"), ranges, n, seed)
