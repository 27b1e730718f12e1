"""The stiff solver: Rodas5P (Steinebach 2023), an L-stable Rosenbrock method of order 5."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.lax.linalg import lu
from jax.scipy.linalg import solve_triangular

from jaxmal.solve.dense import Quartic
from jaxmal.solve.field import MOST_SEPARATE_ROWS, Field, combine
from jaxmal.solve.kernels import Kernels

_GAMMA = 0.21193756319429014
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
# For each stage: how the earlier ones move its state, and how they couple into its linear system.
_MOVES = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH,
    (*_SIXTH, 1.0),
    (*_SIXTH, 1.0, 1.0),
)
# fmt: off
_COUPLINGS = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
_DENSE = np.array([
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
])
# fmt: on
_TIMES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
_DRIFTS = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0)
_SQUARE_TABLES = [[np.pad(row, (0, 8 - len(row))) for row in table] for table in (_MOVES, _COUPLINGS)]
_SOLUTION = np.array([*_SIXTH, 1.0, 1.0, 1.0])
_POWERS = (_SOLUTION + _DENSE[0], _DENSE[1] - _DENSE[0], _DENSE[2] - _DENSE[1], -_DENSE[2])

# Larger systems go to the library's pivoted LU.
MOST_INVERTED = MOST_SEPARATE_ROWS


def _inverse(matrix: jax.Array, kernels: Kernels) -> jax.Array:
    """Gauss-Jordan elimination across lanes, for shape (row, column, ...).

    It does not pivot. Flows out of a state weigh on the diagonal, and a poor pivot fails the step's error test,
    whereupon a shorter step makes the diagonal dominate.
    """
    size = len(matrix)
    index = np.arange(size).reshape(size, *[1] * (matrix.ndim - 2))

    def eliminate(k: Any, matrix: jax.Array) -> jax.Array:
        row = lax.dynamic_index_in_dim(matrix, k, 0, keepdims=False)
        column = lax.dynamic_index_in_dim(matrix, k, 1)
        reciprocal = kernels.once(lambda: 1 / lax.dynamic_index_in_dim(row, k, 0))
        scaled = (jnp.where(index == k, 1.0, row) * reciprocal)[None]
        others = jnp.where(index[None] == k, 0.0, matrix) - column * scaled
        return jnp.where(index[:, None] == k, scaled, others)

    if size > 10 or kernels == Kernels():
        return lax.fori_loop(0, size, eliminate, matrix)
    for k in range(size):
        matrix = kernels.once(functools.partial(eliminate, k, matrix))
    return matrix


def _factorised(factors: jax.Array, order: jax.Array) -> Callable[[jax.Array], jax.Array]:
    def solve(right: jax.Array) -> jax.Array:
        return solve_triangular(factors, solve_triangular(factors, right[order], lower=True, unit_diagonal=True))

    return solve


def _library_solver(matrices: jax.Array, kernels: Kernels) -> Callable[[jax.Array], jax.Array]:
    factors = kernels.each(lambda matrix: lu(matrix)[::2], jnp.moveaxis(matrices, -1, 0))
    return lambda right: kernels.each(lambda lane: _factorised(*lane[0])(lane[1]), (factors, right.T)).T


def _linear_solver(matrix: jax.Array, kernels: Kernels) -> Callable[[jax.Array], jax.Array]:
    if len(matrix) > MOST_INVERTED:
        return _library_solver(matrix, kernels) if matrix.ndim > 2 else _factorised(*lu(matrix)[::2])
    inverse = _inverse(matrix, kernels)
    if matrix.ndim == 2:
        return lambda right: (inverse * right[None]).sum(axis=1)
    return lambda right: kernels.once(lambda: sum(inverse[:, j] * right[j][None] for j in range(len(right))))


class Rodas5P(diffrax.AbstractAdaptiveSolver):
    """It has no state. It takes a `Field`."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = Quartic

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        # `diffeqsolve` wraps a term to run it backwards too, which is never asked for here.
        field = terms if isinstance(terms, Field) else terms.term
        once, size, length = field.kernels.once, len(y0), t1 - t0
        h = jnp.expand_dims(length, 0)
        rate = once(lambda: 1 / h)
        identity = np.eye(size, dtype=y0.dtype).reshape(size, size, *[1] * (y0.ndim - 1))

        def column(direction: Any) -> jax.Array:
            return field.along(t0, y0, args, jnp.broadcast_to(direction, y0.shape))

        matrix = once(lambda: identity * (rate / _GAMMA)[None] - jax.vmap(column, out_axes=1)(identity))
        solve = _linear_solver(matrix, field.kernels)
        drift = once(lambda: h * field.along(t0, y0, args, jnp.ones_like(t0), True)) if field.uses_time else None

        def stage(moves: Any, couplings: Any, share: Any, drifts: Any, earlier: Any, total: Any) -> jax.Array:
            def right_side(slope: Any, drift: Any, *earlier: Any) -> Any:
                return slope + rate * total(couplings, earlier) + (drifts * drift if field.uses_time else 0.0)

            y = once(lambda: y0 + total(moves, earlier)) if len(earlier) else y0
            return solve(
                field.mixed(
                    right_side, lambda: (t0 + share * length, y), args, y0 if drift is None else drift, *earlier
                )
            )

        stages: Any = []
        if y0.ndim > 1:
            for row in zip(_MOVES, _COUPLINGS, _TIMES, _DRIFTS, strict=True):
                stages.append(stage(*row, stages, combine))
        else:
            # One member is solved to be differentiated, and unrolled stages would then take long to compile.
            def add_stage(stages: jax.Array, row: Any) -> tuple[jax.Array, None]:
                place, moves, couplings, share, drifts = row
                new = stage(
                    moves,
                    couplings,
                    share,
                    drifts,
                    [stages.T],
                    lambda weights, earlier: (earlier[0] * weights[None]).sum(1),
                )
                return stages + place[:, None] * new[None], None

            rows = [np.asarray(table, y0.dtype) for table in (np.eye(8), *_SQUARE_TABLES, _TIMES, _DRIFTS)]
            stages = list(lax.scan(add_stage, jnp.zeros((8, size), y0.dtype), rows)[0])
        coefficients = (y0, *(combine(weights, stages) for weights in _POWERS))
        y1 = y0 + combine(_SOLUTION, stages)
        return y1, stages[-1], {"pieces": coefficients}, None, diffrax.RESULTS.successful
