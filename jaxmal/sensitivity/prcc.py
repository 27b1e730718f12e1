"""Latin hypercubes and partial rank correlation (Blower and Dowlatabadi 1994; Marino and others 2008)."""

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.sensitivity.estimates import Bootstrap

_ROUNDING = 1e-12


def latin_hypercube(dimensions: int, n: int, seed: int) -> np.ndarray:
    """(dimension, point), with one point in each of `n` equal slices of every dimension."""
    generator = np.random.default_rng(seed)
    slices = generator.permuted(np.tile(np.arange(n), (dimensions, 1)), axis=1)
    return (slices + generator.random(slices.shape)) / n


def prcc(points: np.ndarray, values: np.ndarray, bootstrap: Bootstrap) -> dict[str, np.ndarray]:
    """The correlation of each input's rank with the output's, once the other inputs' are accounted for."""
    from scipy.special import stdtr

    count, freedom = len(values), len(values) - len(points) - 1
    levels = [np.unique(column, return_inverse=True)[1] for column in (*points, values)]
    covariance = _rank_covariance(levels, np.ones(count))
    if np.linalg.cond(covariance[:-1, :-1]) > 1 / _ROUNDING:
        raise InputError("Some inputs follow from the others, so their effects cannot be told apart. Leave one out.")
    index = _partial_correlations(covariance)
    # Resampled on Fisher's scale, on which an interval cannot pass ±1.
    resampled = [_fisher(_partial_correlations(_rank_covariance(levels, each))) for each in bootstrap.each(count)]
    margin = bootstrap.standard_errors * np.std(resampled, axis=0, ddof=1)
    statistic = np.abs(index) * np.sqrt(freedom / np.maximum(1 - index**2, _ROUNDING))
    return {
        "index": index,
        "index_low": np.minimum(np.tanh(_fisher(index) - margin), index),
        "index_high": np.maximum(np.tanh(_fisher(index) + margin), index),
        "p_value": 2 * stdtr(freedom, -statistic),
    }


def _fisher(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlation, _ROUNDING - 1, 1 - _ROUNDING))


def _rank_covariance(levels: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Of the sample in which each point appears `weights` times. Ties share their mean rank."""
    ranks = np.empty((len(levels), len(weights)))
    for row, level in enumerate(levels):
        counts = np.bincount(level, weights)
        ranks[row] = ((np.cumsum(counts) - counts / 2) / len(weights) - 0.5)[level]
    return 12 * (ranks * weights) @ ranks.T / len(weights)


def _partial_correlations(covariance: np.ndarray) -> np.ndarray:
    """Through the regression of the output on all inputs, which still works where one input explains it all."""
    precision = np.linalg.pinv(covariance[:-1, :-1], hermitian=True)
    slopes = precision @ covariance[:-1, -1]
    unexplained = covariance[-1, -1] - slopes @ covariance[:-1, -1]
    size = slopes**2 + (unexplained if unexplained > _ROUNDING else 0.0) * np.diag(precision)
    return np.divide(slopes, np.sqrt(size), out=np.zeros_like(slopes), where=size > _ROUNDING)
