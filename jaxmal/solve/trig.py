"""Sine and cosine that vectorise. For float64 on a CPU, XLA calls the C library once for each number."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxmal.solve.dense import polynomial

# π in three parts, the first two so short that their products with a multiple of 1/2 below 2¹⁹ are exact.
_PI = (2 * 1.57079632673412561417e00, 2 * 6.07710050630396597660e-11, 2 * 2.02226624879595063154e-21)
# (sin x - x) / x³ in powers of x²: its series, economised by Chebyshev polynomials. Exact to rounding up to π/2.
_SERIES = (
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254966,
    2.7557319219160503e-06,
    -2.5052107616612728e-08,
    1.6058977285665397e-10,
    -7.643969388881364e-13,
    2.731432887539665e-15,
)


def _shifted_sine(x: Any, half_turns: float) -> Any:
    """sin(x + half_turns · π)"""
    nearest = jnp.round(x * (1 / math.pi) + half_turns)
    rest = x
    for part in _PI:
        rest = rest - (nearest - half_turns) * part
    square = rest * rest
    fourth = square * square
    # Two short chains of multiplications run side by side.
    series = polynomial(_SERIES[0::2], fourth) + square * polynomial(_SERIES[1::2], fourth)
    # Beside 1.5 · 2⁵², a whole number's last bit is that of the float. An odd one turns the sign.
    sign = lax.bitcast_convert_type(nearest + 1.5 * 2**52, jnp.uint64) << 63
    unsigned = lax.bitcast_convert_type(rest + rest * square * series, jnp.uint64)
    return lax.bitcast_convert_type(unsigned ^ sign, jnp.float64)


@jax.custom_jvp
def sin(x: Any) -> Any:
    return _shifted_sine(x, 0.0)


@jax.custom_jvp
def cos(x: Any) -> Any:
    return _shifted_sine(x, 0.5)


sin.defjvps(lambda tangent, _, x: tangent * cos(x))
cos.defjvps(lambda tangent, _, x: -tangent * sin(x))
