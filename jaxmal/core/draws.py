"""Random whole numbers, from their exact distributions.

`jax.random.binomial` runs two rejection loops for every draw, each with Threefry inside, which on a CPU costs
over ten times as much as these. A key here is one uint64. What an element draws depends only on the key and
on its own position, so padding an array at its end changes nothing.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Below this mean, adding up the probabilities is quicker than rejection.
_SMALL_MEAN = 32.0
_TERMS_AT_ONCE = 8
# With this many trials, a binomial is a Poisson to within rounding.
POISSON_TRIALS = 2.0**53
_PLACED_ONE_BY_ONE = 256


def fold(key: Any, number: Any) -> jax.Array:
    """Output `number` of SplitMix64 (Steele, Lea and Flood 2014): 64 random bits, which serve as a new key."""
    bits = key + (jnp.asarray(number).astype(jnp.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(key: Any, shape: tuple[int, ...]) -> jax.Array:
    """Strictly between 0 and 1. There may be up to 256 rows, of any length."""
    position = np.zeros(shape, dtype=np.uint64)
    if shape:
        rows, columns = np.divmod(np.arange(math.prod(shape), dtype=np.uint64), np.uint64(shape[-1]))
        position = (columns << np.uint64(8) | rows).reshape(shape)
    return ((fold(key, position) >> np.uint64(12)).astype(jnp.int64).astype(float) + 0.5) * 2.0**-52


def binomial(key: Any, trials: jax.Array, chance: jax.Array) -> jax.Array:
    """Successes, as floats. `trials` and `chance` have one shape."""
    rarer = jnp.clip(jnp.minimum(chance, 1 - chance), 0.0, 0.5)
    is_large = trials * rarer >= _SMALL_MEAN
    count = _by_inversion(fold(key, 0), jnp.where(is_large, 0.0, trials), rarer)
    count = _by_rejection(fold(key, 1), trials, rarer, jnp.where(is_large, -1.0, count))
    return jnp.where(chance > 0.5, trials - count, count)


def _by_inversion(key: Any, trials: jax.Array, chance: jax.Array) -> jax.Array:
    odds = chance / (1 - chance)

    def add_terms(carry: Any) -> Any:
        first, count, term, left = carry
        for offset in range(_TERMS_AT_ONCE):
            left = left - term
            count = count + (left > 0)
            term = term * ((trials - (first + offset)) * odds * (1 / (first + offset + 1)))
        return first + _TERMS_AT_ONCE, count, term, left

    # The margin lets a sum that rounding leaves short of 1 still end the search.
    left = uniform(key, trials.shape) * (1 - 1e-13)
    start = (0.0, jnp.zeros_like(left), jnp.exp(trials * jnp.log1p(-chance)), left)
    return jax.lax.while_loop(lambda carry: (carry[3].max() > 0) & (carry[0] < 8 * _SMALL_MEAN), add_terms, start)[1]


def _stirling_error(k: jax.Array) -> jax.Array:
    """log k! less Stirling's formula at k + 1."""
    return ((k + 1) ** 4 / 12 - (k + 1) ** 2 / 360 + 1 / 1260) / (k + 1) ** 5


def _by_rejection(key: Any, n: jax.Array, p: jax.Array, count: jax.Array) -> jax.Array:
    """Fills the negative entries of `count` by algorithm BTRS (Hörmann 1993), in that paper's letters."""

    def attempt(carry: Any) -> Any:
        number, count = carry
        spread = jnp.sqrt(n * p * (1 - p))
        b = 1.15 + 2.53 * spread
        a = -0.0873 + 0.0248 * b + 0.01 * p
        u, v = uniform(fold(key, 2 * number), n.shape) - 0.5, uniform(fold(key, 2 * number + 1), n.shape)
        edge = 0.5 - abs(u)
        k, mode = jnp.floor((2 * a / edge + b) * u + n * p + 0.5), jnp.floor((n + 1) * p)
        log_ratio_to_mode = (
            (mode + 0.5) * jnp.log((mode + 1) / (k + 1))
            + (n - mode + 0.5) * jnp.log1p((k - mode) / (n - k + 1))
            + (k - mode) * jnp.log((n - k + 1) * p / ((k + 1) * (1 - p)))
            + _stirling_error(mode)
            + _stirling_error(n - mode)
            - _stirling_error(k)
            - _stirling_error(n - k)
        )
        log_height = jnp.log(v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b))
        accepted = (k >= 0) & (k <= n) & (log_height <= log_ratio_to_mode)
        return number + 1, jnp.where((count < 0) & accepted, k, count)

    # Most attempts succeed, so the bound is reached only by input that is not finite.
    return jax.lax.while_loop(lambda carry: (carry[1].min() < 0) & (carry[0] < 200), attempt, (0, count))[1]


def departures(key: Any, counts: jax.Array, chances: jax.Array) -> jax.Array:
    """How many of each of `counts` take each exit; the rest stay. `chances` has exits on its first axis."""

    def take_exit(carry: Any, exit: Any) -> Any:
        (staying, chance_left), (number, chance) = carry, exit
        leaving = binomial(fold(key, number), staying, jnp.where(chance_left > 0, chance / chance_left, 0.0))
        return (staying - leaving, chance_left - chance), leaving

    return jax.lax.scan(take_exit, (counts, jnp.ones_like(counts)), (np.arange(len(chances)), chances))[1]


def scatter(key: Any, people: jax.Array, places: jax.Array, capacity: int) -> jax.Array:
    """How many are in each place, when each goes to one of the first `places` of `capacity` at random.

    Independent Poisson counts are, given their sum, just such a placing of that many. So they place nearly
    everyone at a cost that does not grow with `people`, and the last few go one by one.
    """

    def place_most(carry: Any) -> Any:
        number, counts, left = carry
        mean = jnp.maximum(left - 3 * jnp.sqrt(left), 0.0) / places
        trials = jnp.where(np.arange(capacity) < places, POISSON_TRIALS, 0.0)
        more = binomial(fold(key, number), trials, jnp.full(capacity, mean / POISSON_TRIALS))
        fits = more.sum() <= left
        return number + 1, counts + fits * more, left - fits * more.sum()

    start = (1, jnp.zeros(capacity), people)
    _, counts, left = jax.lax.while_loop(lambda carry: carry[2] > _PLACED_ONE_BY_ONE, place_most, start)
    chosen = jnp.minimum(uniform(fold(key, 0), (_PLACED_ONE_BY_ONE,)) * places, places - 1).astype(jnp.int32)
    return counts.at[chosen].add((np.arange(_PLACED_ONE_BY_ONE) < left).astype(float))
