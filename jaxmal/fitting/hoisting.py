"""Splits a right-hand side into the part that depends on the states and the part that does not.

Seasons and trends depend on the time alone. Left inside a solver's stages, the compiler works them out again for
every state that they touch, which takes four fifths of the time.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Literal


def _run(equations: list[Any], known: dict[Any, Any]) -> dict[Any, Any]:
    known = dict(known)
    for equation in equations:
        primitive = equation.primitive
        inputs = [item.val if isinstance(item, Literal) else known[item] for item in equation.invars]
        outputs = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
        known.update(zip(equation.outvars, outputs if primitive.multiple_results else [outputs], strict=True))
    return known


def _inputs(equation: Any) -> list[Any]:
    return [item for item in equation.invars if not isinstance(item, Literal)]


def hoisted(function: Callable[..., Any], t: Any, y: Any, p: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """`early` and `late`, such that `function(t, y, p)` is `late(early(t, p), y, p)` for arguments like these.

    The function returns one array, which depends on `y`.
    """
    closed = jax.make_jaxpr(function)(t, y, p)
    time, states, parameters = closed.jaxpr.invars
    constant, timed, rest = [], [], []
    from_time, from_states = {time}, {states}
    for equation in closed.jaxpr.eqns:
        if from_states.intersection(_inputs(equation)):
            rest.append(equation)
            from_states.update(equation.outvars)
        elif from_time.intersection(_inputs(equation)):
            timed.append(equation)
            from_time.update(equation.outvars)
        else:
            constant.append(equation)
    handed = list(dict.fromkeys(item for equation in rest for item in _inputs(equation) if item in from_time))

    def constants(p: Any) -> dict[Any, Any]:
        return _run(constant, {**dict(zip(closed.jaxpr.constvars, closed.consts, strict=True)), parameters: p})

    def early(t: Any, p: Any) -> list[Any]:
        known = _run(timed, {**constants(p), time: t})
        return [known[item] for item in handed]

    def late(forcing: list[Any], y: Any, p: Any) -> Any:
        known = _run(rest, {**constants(p), **dict(zip(handed, forcing, strict=True)), states: y})
        return known[closed.jaxpr.outvars[0]]

    return early, late
