"""Sobol indices and their bootstrap intervals, from sums.

First and second order follow Saltelli and others (2010) and Saltelli (2002), and total order Jansen (1999).
"""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxmal.core.errors import InputError, finite_number, whole_number
from jaxmal.sensitivity.sums import Sums, Totals

MOST_RESAMPLES = 100_000
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Bootstrap:
    resamples: int
    confidence: float
    seed: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "resamples", whole_number("resamples", self.resamples, least=2))
        if self.resamples > MOST_RESAMPLES:
            raise InputError(f"resamples must be at most {MOST_RESAMPLES:,}; got {self.resamples:,}.")
        if not 0 < finite_number("confidence", self.confidence) < 1:
            raise InputError(f"confidence must be between 0 and 1, such as 0.95; got {self.confidence:g}.")

    @property
    def standard_errors(self) -> float:
        """How many of them an interval reaches to each side."""
        return statistics.NormalDist().inv_cdf(0.5 + self.confidence / 2)

    def weights(self, count: int) -> np.ndarray:
        """How often each of `count` things is drawn in each resample."""
        drawn = np.random.default_rng([self.seed, count]).integers(count, size=(self.resamples, count))
        drawn += count * np.arange(self.resamples)[:, None]
        return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)

    def each(self, count: int) -> Iterator[np.ndarray]:
        """The rows of `weights` one at a time, for a large `count`."""
        generator = np.random.default_rng([self.seed, count])
        for _ in range(self.resamples):
            yield np.bincount(generator.integers(count, size=count), minlength=count).astype(float)


@dataclass(frozen=True)
class Estimates:
    """`index` and `margin`, the half-width of its interval, are (column, term) arrays by name: S1, ST, S2, chance."""

    index: dict[str, np.ndarray]
    margin: dict[str, np.ndarray]
    mean: np.ndarray
    sd: np.ndarray
    kurtosis: np.ndarray
    used: np.ndarray


def pairs(groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The later and the earlier group of each second-order term."""
    return np.tril_indices(groups, -1)


def _numerators(sums: Sums, first_and_total_only: bool) -> Sums:
    numerators = {"S1": sums["bd"], "ST": sums["total"] / 2}
    if "ed" in sums and not first_and_total_only:
        numerators["S2"] = sums["ed"] + (sums["ae"] - sums["bd"])[pairs(len(sums["d"]))[1]]
    if "chance" in sums and not first_and_total_only:
        numerators["chance"] = sums["chance"] / 2
    return numerators


def _spread(count: np.ndarray, outputs: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The variance of A and B together, times the number of base samples."""
    return np.maximum(squares / 2 - outputs * outputs / (4 * count), 0.0)


def estimate(totals: Totals, bootstrap: Bootstrap, columns: int, first_and_total_only: bool = False) -> Estimates:
    """Of the first `columns` columns, a few at a time, so that memory stays small."""
    weights = bootstrap.weights(int(totals.filled.sum()))
    terms = sum(len(array) for array in totals.sums.values())
    step = max(1, _VALUES_AT_ONCE // (terms * max(weights.shape)))
    with np.errstate(all="ignore"):
        parts = [
            _estimate_block(*totals.centred(slice(start, min(start + step, columns))), weights, first_and_total_only)
            for start in range(0, columns, step)
        ]
    joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    names = [name for name in ("S1", "ST", "S2", "chance") if name in joined]
    return Estimates(
        {name: joined[name] for name in names},
        {name: bootstrap.standard_errors * joined[f"{name} error"] for name in names},
        *(joined[name] for name in ("mean", "sd", "kurtosis", "used")),
    )


def _estimate_block(sums: Sums, mean: np.ndarray, weights: np.ndarray, first_and_total_only: bool) -> Sums:
    numerators = _numerators(sums, first_and_total_only)
    stacked = np.concatenate([sums["count"], sums["a"] + sums["b"], sums["squares"], *numerators.values()])
    whole = stacked.sum(axis=1)
    by_bucket = stacked.swapaxes(0, 1).reshape(stacked.shape[1], -1)
    resampled = (weights @ by_bucket).reshape(len(weights), *whole.shape)
    spread, spreads = _spread(*whole[:3]), _spread(*resampled[:, :3].swapaxes(0, 1))
    indices = whole[3:] / spread
    # A resample that happens to hold one value only has no indices.
    varies = spreads > 1e-9 * spread
    deviations = (resampled[:, 3:] / np.where(varies, spreads, np.inf)[:, None] - indices) * varies[:, None]
    kept = varies.sum(axis=0)
    squares = np.einsum("rtc,rtc->tc", deviations, deviations) - deviations.sum(axis=0) ** 2 / kept
    errors = np.sqrt(np.maximum(squares, 0.0) / (kept - 1))
    used = whole[0]
    block = {
        "mean": np.where(used > 0, mean + whole[1] / (2 * used), np.nan),
        "sd": np.sqrt(spread / used),
        "kurtosis": 1 + 2 * used * (spreads / spread).var(axis=0),
        "used": used.astype(int),
    }
    edges = np.cumsum([len(array) for array in numerators.values()])[:-1]
    for name, index, error in zip(numerators, np.split(indices, edges), np.split(errors, edges), strict=True):
        block[name], block[f"{name} error"] = index.T, error.T
    return block
