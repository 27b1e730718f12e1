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
# The weight of each of the seven slopes in the interpolant's 4th power. The step's two ends fix its other powers.
_QUARTIC = np.array(
    [-1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902, 47.37952196281928, -34.87065786149661, 2.5]
)


def _on_increments(weights: np.ndarray) -> np.ndarray:
    """Weights of the first few slopes, as weights of as many increments."""
    return weights @ _INVERSE[: len(weights), : len(weights)]


def _of_slopes(weights: np.ndarray, increments: Any, last_slope: Any, h: Any) -> Any:
    return combine(_on_increments(weights[:6]), increments) + (float(weights[6]) * h) * last_slope


class _Curve(Quartic):
    @staticmethod
    def coefficients(pieces: Any, h: Any) -> tuple[Any, ...]:
        y0, *increments, last_slope = pieces
        first, rise, last = increments[0] * float(1 / _A[0, 0]), increments[-1], h * last_slope
        quartic = _of_slopes(_QUARTIC, increments, last_slope, h)
        cubic = first + last - 2 * (rise + quartic)
        return y0, first, rise - first - cubic - quartic, cubic, quartic


class Tsit5(diffrax.AbstractAdaptiveSolver):
    """Its state is the slope at the start of the step. It takes a `Field`."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = _Curve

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

            def point(stage: int = stage) -> Any:
                return t0 + float(_TABLEAU.c[stage - 1]) * length, y0 + increments[-1]

            increments.append(terms.mixed(next_increment, point, args, *increments))
        last_slope = terms.mixed(lambda slope: slope, lambda: (t1, y0 + increments[-1]), args)
        error = _of_slopes(_TABLEAU.b_error, increments, last_slope, h)
        pieces = (y0, *increments, last_slope)
        return y0 + increments[-1], error, {"pieces": pieces}, last_slope, diffrax.RESULTS.successful
