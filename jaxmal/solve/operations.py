"""What the engine knows about JAX's primitive operations."""

from collections.abc import Iterator, Sequence
from typing import Any

from jax.extend import core

_FREE = {"slice", "squeeze", "reshape", "broadcast_in_dim", "convert_element_type", "copy", "stop_gradient", "iota"}
_CHEAP = {
    *("add", "add_any", "sub", "mul", "neg", "abs", "max", "min", "clamp", "select_n", "integer_pow", "square"),
    *("and", "or", "not", "eq", "ne", "is_finite", "concatenate", "stack", "unstack", "split", "transpose", "rev"),
    *("dynamic_slice", "dynamic_update_slice", "gather", "pad", "bitcast_convert_type", "shift_left", "xor"),
}
_COSTLY = {
    *("sin", "cos", "tan", "exp", "exp2", "expm1", "log", "log1p", "pow", "tanh", "logistic", "sqrt", "rsqrt"),
    *("reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "reduce_and", "reduce_or"),
}
_STRUCTURE = {"jit", "custom_jvp_call", "while", "scan", "xla_metadata_value"}

# Those whose result is not continuous.
JUMPS = {"lt", "le", "gt", "ge", "lt_to", "le_to", "floor", "ceil", "round", "sign", "rem"}
# About how many multiplications each is worth.
COSTS = {"div": 4} | dict.fromkeys(_FREE, 0) | dict.fromkeys(_CHEAP | JUMPS, 1) | dict.fromkeys(_COSTLY, 20)
# Those that compile to plain loops, with no call to a library.
PLAIN = {*COSTS, *_STRUCTURE}


def within(equations: Sequence[Any]) -> Iterator[str]:
    """The names of the operations in `equations`, and in all that they call."""
    for equation in equations:
        yield equation.primitive.name
        for called in core.jaxprs_in_params(equation.params):
            yield from within(called.eqns)
