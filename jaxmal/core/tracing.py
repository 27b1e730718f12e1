"""Questions about a function that are answered by tracing it, without running it."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.interpreters import partial_eval

from jaxmal.core.errors import InputError, JaxmalError


def trace(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The closed jaxpr of a user's function, with JAX's errors put in a modeller's words."""
    try:
        return jax.make_jaxpr(lambda *traced: function(*traced))(*arguments)
    except JaxmalError:
        raise
    except jax.errors.TracerBoolConversionError as error:
        raise InputError(
            f"{what} uses `if`, `min` or `max` on a state, a parameter or the time. "
            "Use jnp.where, jnp.minimum or jnp.maximum."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            f"{what} passes a state, a parameter or the time to numpy or math. Use jax.numpy (jnp.exp, jnp.cos)."
        ) from error
    except Exception as error:
        raise InputError(f"{what} failed with {type(error).__name__}: {error}") from error


def used_arguments(closed: Any) -> list[bool]:
    """For each argument, whether any result depends on it."""
    return partial_eval.dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars))[1]


def fingerprint(facts: Any, function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of plain `facts` and of what `function` computes, the arrays it closes over included."""
    traced = jax.jit(lambda *given: function(*given)).trace(*arguments)
    program = re.sub(r"@[\w.<>\"]+", "@", traced.lower().as_text())
    described = json.dumps(facts, sort_keys=True, default=lambda value: np.asarray(value).tolist())
    digest = hashlib.sha256((described + program).encode())
    # From jax 0.12, the text leaves out the values of large arrays.
    for array in _constants(traced.jaxpr):
        digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()[:32]


def _constants(part: Any) -> Iterator[Any]:
    """The arrays in a jaxpr, and in all that it calls."""
    if isinstance(part, core.Literal):
        yield part.val
    elif isinstance(part, list | tuple):
        for each in part:
            yield from _constants(each)
    elif isinstance(part, core.Jaxpr | core.ClosedJaxpr):
        yield from getattr(part, "consts", ())
        jaxpr = getattr(part, "jaxpr", part)
        for equation in jaxpr.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])
        yield from _constants(jaxpr.outvars)
