import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxmal.core import draws

SIZE = 100_000
KEY = np.uint64(2024)
binomial = jax.jit(draws.binomial)


def drawn(trials, chance, key=KEY):
    return np.asarray(binomial(key, np.full(SIZE, float(trials)), np.full(SIZE, float(chance))))


def p_value(sample, distribution):
    edges = np.unique(distribution.ppf(np.linspace(0.0005, 0.9995, 60)))
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(sample)
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue


def test_fold_gives_the_published_splitmix64_sequence():
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert draws.fold(np.uint64(1234567), np.arange(3)).tolist() == expected


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (45, 0.022), (45, 0.97), (63, 0.5), (64, 0.5), (3300, 0.01), (10_000, 0.8), (1e9, 1e-8), (1e9, 0.4)],
)
def test_binomial_has_the_exact_distribution(trials, chance):
    assert p_value(drawn(trials, chance), stats.binom(int(trials), chance)) > 1e-4


@pytest.mark.parametrize("mean", [0.05, 1, 31.9, 32.1, 1e6])
def test_many_trials_give_a_poisson(mean):
    assert p_value(drawn(draws.POISSON_TRIALS, mean / draws.POISSON_TRIALS), stats.poisson(mean)) > 1e-4


@given(st.integers(0, 10**9), st.floats(0, 1), st.integers(0, 2**64 - 1))
def test_binomial_is_a_whole_number_of_the_trials(trials, chance, key):
    sample = drawn(trials, chance, np.uint64(key))
    assert ((sample >= 0) & (sample <= trials) & (sample == np.round(sample))).all()
    if chance in (0, 1):
        assert (sample == trials * chance).all()


def test_padding_changes_no_draw():
    np.testing.assert_array_equal(draws.uniform(KEY, (3, 5)), draws.uniform(KEY, (3, 9))[:, :5])


def test_scatter_is_multinomial():
    keys = draws.fold(KEY, np.arange(20_000))
    scatter = jax.jit(jax.vmap(lambda key, people: draws.scatter(key, people, jnp.array(7.0), 8), (0, None)))
    for people in (3, 256, 300, 1_000_000):
        counts = np.asarray(scatter(keys, float(people)))
        assert (counts.sum(axis=1) == people).all()
        assert not counts[:, 7].any()
        assert p_value(counts[:, 6], stats.binom(people, 1 / 7)) > 1e-4
        assert p_value(counts[:, 0] + counts[:, 1], stats.binom(people, 2 / 7)) > 1e-4
