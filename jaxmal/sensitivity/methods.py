"""What each method of `influence` needs and gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxmal.ensemble.sampling import sobol_points
from jaxmal.sensitivity import salib_methods
from jaxmal.sensitivity.estimates import Bootstrap
from jaxmal.sensitivity.prcc import latin_hypercube, prcc


@dataclass(frozen=True)
class Method:
    """
    Attributes:
        measure: What its `index` is.
        unit_points: Its design in the unit cube, from the number of inputs, n and the seed.
        analyse: Arrays by name, with a value for each input. None where it needs derivatives too.
        takes_draws: Whether it works on any sample, dependent draws included.
        rows: How many solves it makes for each of n, from the number of inputs.
        least_n: From the number of inputs.
    """

    measure: str
    unit_points: Callable[[int, int, int], np.ndarray]
    analyse: Callable[[np.ndarray, np.ndarray, Bootstrap], dict[str, np.ndarray]] | None
    usual_n: int
    least_n: Callable[[int], int]
    takes_draws: bool = False
    usual_resamples: int = 100
    rows: Callable[[int], int] = lambda inputs: 1


METHODS = {
    "prcc": Method(
        "partial rank correlation", latin_hypercube, prcc, 4096, lambda inputs: 3 * inputs + 5, takes_draws=True
    ),
    "dgsm": Method(
        "upper bound on the total index",
        lambda inputs, n, seed: sobol_points(inputs, seed, 0, n),
        None,
        1024,
        lambda inputs: 8,
    ),
    "morris": Method(
        "mean absolute effect (mu*)",
        salib_methods.morris_points,
        salib_methods.morris,
        256,
        lambda inputs: 2,
        rows=lambda inputs: inputs + 1,
    ),
    "efast": Method(
        "total index by eFAST",
        salib_methods.fast_points,
        salib_methods.efast,
        2049,
        lambda inputs: 4 * salib_methods.FAST_HARMONICS**2 + 1,
        rows=lambda inputs: inputs,
    ),
    "pawn": Method(
        "PAWN index (median KS distance)",
        latin_hypercube,
        salib_methods.pawn,
        4096,
        lambda inputs: 50,
        takes_draws=True,
    ),
    # SALib estimates many densities for each resample, which takes far longer than the solves.
    "delta": Method(
        "delta index",
        latin_hypercube,
        salib_methods.delta,
        1024,
        lambda inputs: 100,
        takes_draws=True,
        usual_resamples=20,
    ),
}
