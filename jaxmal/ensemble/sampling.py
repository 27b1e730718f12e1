"""Quasi-random draws from ranges."""

import functools
import importlib.util
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.distributions import Distribution
from jaxmal.core.errors import InputError, whole_number

_BITS = 30
MOST_POINTS = 2**_BITS
MOST_SAMPLED_VALUES = 2**28


def sample(model: Declaration, ranges: Mapping[str, Any] | None, n: int, seed: int) -> dict[str, np.ndarray]:
    """`n` draws from `ranges`, or from the model's own. A larger `n` starts with the same draws."""
    checked = checked_ranges(model, ranges)
    n = whole_number("n", n)
    if n * len(checked) > MOST_SAMPLED_VALUES:
        raise InputError(f"{n:,} draws of {len(checked)} inputs are over {MOST_SAMPLED_VALUES:,} values. Lower n.")
    points = sobol_points(len(checked), checked_seed(seed), 0, n)
    return {name: checked[name].quantile(column) for name, column in zip(checked, points, strict=True)}


def checked_ranges(model: Declaration, ranges: Mapping[str, Any] | None) -> dict[str, Distribution]:
    """`ranges` as distributions that stay inside the model's domain. None gives the model's own."""
    if ranges is None:
        if not model._ranges:
            raise InputError(f"{model.name} declares no ranges. Say what to vary, as in --vary NAME=LOW:HIGH.")
        return model._ranges
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError(f"ranges must be a dict from names to (low, high) or distributions; got {ranges!r}.")
    return {name: model._input(name).checked_range(name, spec) for name, spec in ranges.items()}


def checked_seed(seed: Any) -> int:
    if whole_number("seed", seed, least=0) >= 2**32:
        raise InputError(f"seed must be below 2**32; got {seed}.")
    return int(seed)


def sobol_points(dimensions: int, seed: int, start: int, stop: int) -> np.ndarray:
    """Points `start` to `stop` of `scipy.stats.qmc.Sobol(dimensions, seed=seed)`, as (dimension, point).

    SciPy's generator takes a second to import, and reaches a point only by stepping through all before it.
    """
    if _direction_table() is None:
        return _points_from_scipy(dimensions, seed, start, stop)
    directions, shift = _scrambled(dimensions, seed)
    gray_code = start ^ (start >> 1)
    set_bits = [bit for bit in range(_BITS) if gray_code >> bit & 1]
    later = np.arange(start + 1, stop)
    # Each point differs from the last by the direction of its index's lowest set bit.
    changes = np.empty((dimensions, stop - start), dtype=np.uint32)
    changes[:, 0] = shift ^ np.bitwise_xor.reduce(directions[:, set_bits], axis=1)
    changes[:, 1:] = directions[:, np.bitwise_count((later ^ (later - 1)) >> 1)]
    return np.bitwise_xor.accumulate(changes, axis=1) * 2.0**-_BITS


def _points_from_scipy(dimensions: int, seed: int, start: int, stop: int) -> np.ndarray:
    from scipy.stats import qmc

    generator = qmc.Sobol(dimensions, seed=seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return (generator.fast_forward(start) if start else generator).random(stop - start).T


@functools.cache
def _direction_table() -> tuple[np.ndarray, np.ndarray] | None:
    """The polynomials and first direction numbers of Joe and Kuo (2008), if SciPy keeps them where it used to."""
    scipy = importlib.util.find_spec("scipy")
    try:
        with np.load(Path(str(scipy and scipy.origin)).parent / "stats" / "_sobol_direction_numbers.npz") as table:
            return table["poly"], table["vinit"]
    except (OSError, KeyError):
        return None


def _directions(polynomial: int, first: list[int]) -> list[int]:
    degree = polynomial.bit_length() - 1
    numbers = first[:degree] if degree else [1] * _BITS
    while len(numbers) < _BITS:
        number = numbers[-degree]
        for lag in range(1, degree + 1):
            if polynomial >> (degree - lag) & 1:
                number ^= numbers[-lag] << lag
        numbers.append(number)
    return [number << (_BITS - 1 - position) for position, number in enumerate(numbers)]


@functools.lru_cache(maxsize=16)
def _scrambled(dimensions: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The directions after a linear matrix scramble (Matoušek 1998), and a digital shift, drawn as SciPy does."""
    table = _direction_table()
    assert table is not None
    if dimensions > len(table[0]):
        raise InputError(f"Sobol points have at most {len(table[0]):,} dimensions; this needs {dimensions:,}.")
    plain = np.array([_directions(int(table[0][k]), table[1][k].tolist()) for k in range(dimensions)])
    generator = np.random.default_rng(seed)
    powers = 2 ** np.arange(_BITS)
    shift = generator.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ powers
    matrices = np.tril(generator.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32))
    matrices[:, range(_BITS), range(_BITS)] = 1
    masks = matrices @ powers[::-1]
    parities = np.bitwise_count(plain[:, :, None] & masks[:, None, :]) & 1
    return (parities @ powers[::-1]).astype(np.uint32), shift.astype(np.uint32)
