"""Morris, eFAST, PAWN and delta, through SALib. Points are (input, member) arrays."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmal.core.errors import SolveError
from jaxmal.sensitivity.estimates import Bootstrap

MORRIS_LEVELS = 4
FAST_HARMONICS = 4


def _problem(dimensions: int) -> dict[str, Any]:
    """The unit cube. The names are ours, since SALib forbids some that users may choose."""
    return {"num_vars": dimensions, "names": [f"x{k}" for k in range(dimensions)], "bounds": [[0.0, 1.0]] * dimensions}


@contextlib.contextmanager
def _contained(seed: int) -> Iterator[None]:
    """SALib ignores a seed of 0, and changes NumPy's global generator and how warnings are shown."""
    state, formatter = np.random.get_state(), warnings.formatwarning  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        with warnings.catch_warnings(record=True), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        warnings.formatwarning = formatter


def _with_interval(index: Any, margin: Any) -> dict[str, np.ndarray]:
    index, margin = np.asarray(index, dtype=float), np.asarray(margin, dtype=float)
    return {"index": index, "index_low": index - margin, "index_high": index + margin}


def morris_points(dimensions: int, n: int, seed: int) -> np.ndarray:
    from SALib.sample import morris

    return morris.sample(_problem(dimensions), n, num_levels=MORRIS_LEVELS, seed=seed).T


def morris(points: np.ndarray, values: np.ndarray, bootstrap: Bootstrap) -> dict[str, np.ndarray]:
    """Morris (1991), with the mean absolute effect of Campolongo and others (2007)."""
    from SALib.analyze import morris

    with _contained(bootstrap.seed):
        found = morris.analyze(
            _problem(len(points)),
            points.T,
            values,
            num_resamples=bootstrap.resamples,
            conf_level=bootstrap.confidence,
            num_levels=MORRIS_LEVELS,
            seed=bootstrap.seed,
        )
    extras = {name: np.asarray(found[name], dtype=float) for name in ("mu", "sigma")}
    return _with_interval(found["mu_star"], found["mu_star_conf"]) | extras


def fast_points(dimensions: int, n: int, seed: int) -> np.ndarray:
    from SALib.sample import fast_sampler

    return fast_sampler.sample(_problem(dimensions), n, M=FAST_HARMONICS, seed=seed).T


def efast(points: np.ndarray, values: np.ndarray, bootstrap: Bootstrap) -> dict[str, np.ndarray]:
    """Saltelli, Tarantola and Chan (1999). SALib warns that its intervals are unreliable, so there are none."""
    from SALib.analyze import fast

    with _contained(bootstrap.seed):
        found = fast.analyze(_problem(len(points)), values, M=FAST_HARMONICS, num_resamples=2)
    return {"index": np.array(found["ST"]), "S1": np.array(found["S1"])}


def pawn(points: np.ndarray, values: np.ndarray, bootstrap: Bootstrap) -> dict[str, np.ndarray]:
    """Pianosi and Wagener (2018)."""
    from SALib.analyze import pawn

    with _contained(bootstrap.seed):
        found = pawn.analyze(_problem(len(points)), points.T, values)
    return {"index": found["median"], "maximum": found["maximum"]}


def delta(points: np.ndarray, values: np.ndarray, bootstrap: Bootstrap) -> dict[str, np.ndarray]:
    """Borgonovo (2007), estimated as by Plischke and others (2013)."""
    from SALib.analyze import delta

    with _contained(bootstrap.seed):
        found = delta.analyze(
            _problem(len(points)), points.T, values, bootstrap.resamples, bootstrap.confidence, method="delta"
        )
    key = "delta_raw" if "delta_raw" in found else "delta"
    if np.isnan(found[key]).any():
        raise SolveError("SALib could not estimate delta from so few distinct values. Raise n, or use pawn or prcc.")
    return _with_interval(found[key], found[f"{key}_conf"])
