"""A user's right-hand side, rewritten for the lanes.

What depends on the parameters alone is split off, to be computed once and not at every stage. Costly values that
several derivatives share are stored, and sines and cosines are swapped for forms that vectorise.
"""

import collections
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import partial_eval

from jaxmal.solve import operations, trig
from jaxmal.solve.kernels import Kernels

# In multiplications: a shared value that costs more is cheaper to store than to compute again.
_WORTH_STORING = 12


def _bind(equation: Any, inputs: Sequence[Any]) -> Sequence[Any]:
    result = equation.primitive.bind(*inputs, **equation.primitive.get_bind_params(equation.params))
    return result if equation.primitive.multiple_results else [result]


def _evaluate(equations: Sequence[Any], known: dict[Any, Any], wanted: Sequence[Any], apply: Any) -> list[Any]:
    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, core.Literal) else known[variable]

    for equation in equations:
        known.update(zip(equation.outvars, apply(equation, [read(v) for v in equation.invars]), strict=True))
    return [read(variable) for variable in wanted]


def _inlined(closed: Any, *arguments: Any) -> list[Any]:
    def apply(equation: Any, inputs: Sequence[Any]) -> Sequence[Any]:
        is_call = equation.primitive.name == "jit"
        return _inlined(equation.params["jaxpr"], *inputs) if is_call else _bind(equation, inputs)

    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))
    return _evaluate(jaxpr.eqns, known, jaxpr.outvars, apply)


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def _reached_from(equations: Sequence[Any], sources: Sequence[Any]) -> set[Any]:
    reached = set(sources)
    for equation in equations:
        if not reached.isdisjoint(_variables(equation.invars)):
            reached.update(equation.outvars)
    return reached


def _flat(function: Callable[..., Any], examples: Sequence[Any]) -> Any:
    nested = jax.make_jaxpr(function)(*examples)
    return jax.make_jaxpr(lambda *arguments: _inlined(nested, *arguments))(*examples)


def jumps_in_time(function: Callable[..., Any], *examples: Any) -> bool:
    """Whether `function(t, y, ...)` compares or rounds something that follows from the time and not the states."""
    jaxpr = _flat(function, examples).jaxpr
    timed = _reached_from(jaxpr.eqns, jaxpr.invars[:1]) - _reached_from(jaxpr.eqns, jaxpr.invars[1:2])
    return not operations.JUMPS.isdisjoint(
        operations.within([e for e in jaxpr.eqns if not timed.isdisjoint(e.outvars)])
    )


class Staged:
    """`function(t, y, events_passed, p)`, which returns a list of arrays, as `rest(..., constants(p))`."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        flat = _flat(function, examples)
        self._literals = dict(zip(flat.jaxpr.constvars, flat.consts, strict=True))
        jaxpr = partial_eval.dce_jaxpr(flat.jaxpr, [True] * len(flat.jaxpr.outvars), instantiate=True)[0]
        *self._changing, self._p = jaxpr.invars
        self._outputs = jaxpr.outvars

        changing = _reached_from(jaxpr.eqns, self._changing)
        constant = _reached_from(jaxpr.eqns, [self._p]) - changing
        self._first = [equation for equation in jaxpr.eqns if changing.isdisjoint(equation.outvars)]
        self._rest = [equation for equation in jaxpr.eqns if constant.isdisjoint(equation.outvars)]
        uses = collections.Counter(_variables([*(v for e in self._rest for v in e.invars), *self._outputs]))
        self._constants = [variable for variable in uses if variable in constant]
        self._stored = self._worth_storing(uses, changing)

    def _worth_storing(self, uses: collections.Counter, changing: set[Any]) -> set[Any]:
        costs: dict[Any, int] = {}
        stored = set()
        for equation in self._rest:
            cost = operations.COSTS.get(equation.primitive.name, 1) + sum(
                costs.get(v, 0) for v in _variables(equation.invars)
            )
            for variable in changing.intersection(equation.outvars):
                if uses[variable] > 1 and cost > _WORTH_STORING and jnp.issubdtype(variable.aval.dtype, jnp.floating):
                    stored.add(variable)
                else:
                    costs[variable] = cost
        return stored

    def constants(self, p: Any) -> list[Any]:
        return _evaluate(self._first, {**self._literals, self._p: p}, self._constants, _bind)

    def rest(self, kernels: Kernels, t: Any, y: Any, events_passed: Any, constants: Sequence[Any]) -> list[Any]:
        def apply(equation: Any, inputs: Sequence[Any]) -> Sequence[Any]:
            name = equation.primitive.name
            if name in ("sin", "cos") and equation.outvars[0].aval.dtype == jnp.float64:
                results = [getattr(trig, name)(*inputs)]
            else:
                results = list(_bind(equation, inputs))
            pairs = zip(equation.outvars, results, strict=True)
            return [
                kernels.once(functools.partial(operator.mul, value, 1)) if key in self._stored else value
                for key, value in pairs
            ]

        given = zip([*self._changing, *self._constants], [t, y, events_passed, *constants], strict=True)
        return _evaluate(self._rest, {**self._literals, **dict(given)}, self._outputs, apply)
