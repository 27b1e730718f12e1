"""Sine and cosine that vectorise. For float64 on a CPU, XLA calls the C library once for each number."""

import math
from typing import Any

import jax
import jax.numpy as jnp

# π/2 in three parts, the first two so short that their products with a whole number below 2²⁰ are exact.
_HALF_PI = (1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
# The series of the sine, exact to rounding from -π/2 to π/2.
_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11))


def _shifted_sine(x: Any, quarter_turns: int) -> Any:
    """sin(x + quarter_turns · π/2)"""
    half_turns = jnp.round(x * (1 / math.pi) + quarter_turns / 2)
    rest = x
    for part in _HALF_PI:
        rest = rest - (2 * half_turns - quarter_turns) * part
    square, series = rest * rest, _SERIES[-1]
    for coefficient in reversed(_SERIES[:-1]):
        series = series * square + coefficient
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    return sign * (rest + rest * square * series)


@jax.custom_jvp
def sin(x: Any) -> Any:
    return _shifted_sine(x, 0)


@jax.custom_jvp
def cos(x: Any) -> Any:
    return _shifted_sine(x, 1)


sin.defjvps(lambda tangent, _, x: tangent * cos(x))
cos.defjvps(lambda tangent, _, x: -tangent * sin(x))
