"""The explicit solver: the 5(4) pair of Tsitouras (2011), with its stages unrolled.

Each stage is held as its increment over the step's start, and not as a slope. The next increment is then a sum of
the earlier ones and one new slope, which is one kernel where the usual form needs two.
"""

from typing import Any, ClassVar

import diffrax
import jax.numpy as jnp
import numpy as np

from jaxmal.solve.dense import Quartic
from jaxmal.solve.field import combine

_TABLEAU = diffrax.Tsit5.tableau
_A = np.array([np.pad(row, (0, 6 - len(row))) for row in _TABLEAU.a_lower])
_INVERSE = np.linalg.inv(_A)
# For the 2nd to 4th power of the share of the step, the weight of each of the seven slopes.
_DENSE = np.array(
    [
        [-2.763706197274826, 2.9132554618219126, -1.0530884977290216],
        [0.1317, -0.2234, 0.1017],
        [3.9302962368947516, -5.941033872131505, 2.490627285651253],
        [-12.411077166933676, 30.33818863028232, -16.548102889244902],
        [37.50931341651104, -88.1789048947664, 47.37952196281928],
        [-27.896526289197286, 65.09189467479366, -34.87065786149661],
        [1.5, -4.0, 2.5],
    ]
).T


def _on_increments(weights: np.ndarray) -> np.ndarray:
    """Weights of the first few slopes, as weights of as many increments."""
    return weights @ _INVERSE[: len(weights), : len(weights)]


class Tsit5(diffrax.AbstractAdaptiveSolver):
    """Its state is the slope at the start of the step. It takes a `Field`."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = Quartic

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        once, length = terms.kernels.once, t1 - t0
        h = jnp.expand_dims(length, 0)
        slope = solver_state if made_jump is False else terms.vf(t0, y0, args)
        increments = [once(lambda: (float(_A[0, 0]) * h) * slope)]
        for stage in range(1, 6):

            def next_increment(new: Any, *earlier: Any, stage: int = stage) -> Any:
                return combine(_on_increments(_A[stage, :stage]), earlier) + (float(_A[stage, stage]) * h) * new

            t = t0 + float(_TABLEAU.c[stage - 1]) * length
            increments.append(terms.mixed(next_increment, t, lambda: y0 + increments[-1], args, *increments))
        y1 = y0 + increments[-1]
        last_slope = terms.vf(t1, lambda: y0 + increments[-1], args)

        def of_slopes(weights: np.ndarray) -> Any:
            return combine(_on_increments(weights[:6]), increments) + (float(weights[6]) * h) * last_slope

        coefficients = (y0, increments[0] * float(1 / _A[0, 0]), *map(of_slopes, _DENSE))
        error = of_slopes(_TABLEAU.b_error)
        return y1, error, {"coefficients": coefficients}, last_slope, diffrax.RESULTS.successful
