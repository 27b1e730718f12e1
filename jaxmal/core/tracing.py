"""Questions about a function that are answered by tracing it, without running it."""

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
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
    program = jax.jit(lambda *traced: function(*traced)).lower(*arguments).as_text()
    program = re.sub(r"@[\w.<>\"]+", "@", program)
    described = json.dumps(facts, sort_keys=True, default=lambda value: np.asarray(value).tolist())
    return hashlib.sha256((described + program).encode()).hexdigest()[:32]
