"""Linear algebra on many small matrices at once. Members are on the last axis, where the arithmetic vectorises."""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np

# Above this order the library's routines run faster than unrolled ones, and compile much faster.
MOST_UNROLLED = 12

STABLE, NEUTRAL, UNSTABLE = -1, 0, 1


def identity(order: int) -> np.ndarray:
    return np.eye(order)[:, :, None]


def total(array: jax.Array) -> jax.Array:
    """The sum over the first axis. Written out, it vectorises over members, which a reduction does not."""
    if not 0 < len(array) <= MOST_UNROLLED:
        return array.sum(axis=0)
    return functools.reduce(operator.add, array)


def product(left: jax.Array, right: jax.Array) -> jax.Array:
    if not 0 < left.shape[1] <= MOST_UNROLLED:
        return jnp.einsum("ijm,jkm->ikm", left, right)
    return functools.reduce(operator.add, (left[:, j, None] * right[None, j] for j in range(left.shape[1])))


def solve(matrix: jax.Array, right: jax.Array, *, pivot: bool = False) -> jax.Array:
    """`matrix`⁻¹ `right`, for `right` of shape (order, columns, members).

    Without `pivot`, small systems are eliminated in order. That is stable for an M-matrix; for any other, the
    caller must check what it gets.
    """
    order = len(matrix)
    if pivot or order > MOST_UNROLLED:
        return jnp.moveaxis(jnp.linalg.solve(jnp.moveaxis(matrix, -1, 0), jnp.moveaxis(right, -1, 0)), 0, -1)
    table = jnp.concatenate([matrix, right], axis=1)
    for step in range(order):
        row = table[step : step + 1, 1:] * (1 / table[step : step + 1, :1])
        table = jnp.where((np.arange(order) == step)[:, None, None], row, table[:, 1:] - table[:, :1] * row)
    return table


def decays(matrix: jax.Array) -> jax.Array:
    """Whether a matrix with no negative entry off its diagonal has only eigenvalues of negative real part."""
    times = solve(-matrix, jnp.ones_like(matrix[:, :1]))
    return jnp.all((times > 0) & (times < jnp.inf), axis=(0, 1))


def stability(jacobian: jax.Array, wanted: jax.Array, *, pivot: bool = False) -> jax.Array:
    """STABLE, UNSTABLE or NEUTRAL for each `wanted` member, without eigenvalues.

    The Cayley transform takes the left half-plane to the unit disc. A power of it with a norm below 1 proves
    stability, and one with a trace above the order proves instability. What 2⁴⁰ leaves open is neutral.
    """
    order = len(jacobian)
    unit = identity(order)
    diagonal = abs(jacobian * unit).sum(axis=1)
    floor = jnp.maximum(1e-6 * abs(jacobian).max(axis=(0, 1)), 1e-100)
    # A shift amid the rates needs the fewest squarings. The odd factor keeps it off an eigenvalue.
    shift = 0.9137 * jnp.sqrt(jnp.maximum(diagonal.max(axis=0), floor) * jnp.maximum(diagonal.min(axis=0), floor))
    scaled = jacobian * (1 / shift)[None, None]
    transform = solve(unit - scaled, unit + scaled, pivot=pivot)

    def square(carry: tuple) -> tuple:
        power, verdict, count = carry
        # A loop keeps each squaring a kernel of its own. Fused, the first would be redone for every entry.
        power = jax.lax.fori_loop(0, 4, lambda _, power: product(power, power), power)
        shrunk = total(total(power * power)) < 0.25
        grown = ~(abs(sum(power[i, i] for i in range(order))) < 2 * order)
        found = jnp.where(shrunk, STABLE, jnp.where(grown, UNSTABLE, NEUTRAL)).astype(verdict.dtype)
        return power, jnp.where(verdict == NEUTRAL, found, verdict), count + 4

    start = jnp.where(wanted, NEUTRAL, UNSTABLE).astype(jnp.int32)
    return jax.lax.while_loop(lambda c: jnp.any(c[1] == NEUTRAL) & (c[2] < 40), square, (transform, start, 0))[1]


def spectral_radius(matrix: jax.Array) -> jax.Array:
    """The Perron root of a non-negative matrix. It can be differentiated any number of times."""
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return (a + d) / 2 + jnp.sqrt(((a - d) / 2) ** 2 + b * c)
    return _perron_root(matrix)


def _squared(power: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
    norm = abs(power).sum(axis=(0, 1))
    unit = power / jnp.where(norm == 0, 1.0, norm)[None, None]
    return product(unit, unit), norm


@jax.custom_jvp
def _perron_root(matrix: jax.Array) -> jax.Array:
    """Gelfand's formula, which unlike power iteration is indifferent to eigenvalues ±R0 and repeated ones."""
    norms = jax.lax.scan(_squared, matrix, length=56)[1]
    return jnp.exp((jnp.log(norms) * 0.5 ** np.arange(56.0)[:, None]).sum(axis=0))


@_perron_root.defjvp
def _perron_root_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (matrix,), (change,) = primals, tangents
    root, unit = _perron_root(matrix), identity(len(matrix))
    # The shift leaves the root alone at the top, so that powers tend to its projector.
    projector = jax.lax.scan(_squared, matrix + jax.lax.stop_gradient(root)[None, None] * unit, length=36)[0]
    weights = projector.swapaxes(0, 1) / (projector * unit).sum(axis=(0, 1), keepdims=True)
    return root, (weights * change).sum(axis=(0, 1))
