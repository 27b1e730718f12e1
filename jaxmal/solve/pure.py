"""Trajectories as a pure function."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxmal.models import load_deterministic
from jaxmal.solve.differentiable import in_either_mode, solve_one
from jaxmal.solve.request import Request, Solved, save_times
from jaxmal.solve.settings import Settings


def trajectory(
    model: Any,
    values: Mapping[str, Any] | None = None,
    *,
    times: Any = None,
    days: float | None = None,
    step: float | None = None,
    peaks: Sequence[str] = (),
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = 100_000,
    solver: Any = None,
) -> dict[str, Any]:
    """One run through `diffrax.diffeqsolve`, differentiable in `values`.

    It gives each state, and cumulative `cases` and `deaths` where declared, at the save times; `status`; and, with
    `peaks`, dicts `peak` and `peak_day`. A run that fails is NaN. A derivative costs about one more solve
    for each entry of `values`. The other arguments are those of `jaxmal.simulate`, and must not be traced.
    """
    model = load_deterministic(model, "A differentiable trajectory")
    request = Request.of(model, None, peaks)
    settings = Settings.of(rtol, atol, max_steps, "float64", solver)
    times = save_times(times, days, step, model.days)
    p = model._pack(values)
    # Initial states may follow from any value, so derivatives are taken in the values and not in `p`.
    names = list(values or {})

    def solve(given: jax.Array) -> Solved:
        p = model._pack(dict(zip(names, given, strict=True)))
        return solve_one(model, p, times, request, settings, forward=True)

    solved = in_either_mode(solve)(jnp.array([(values or {})[name] for name in names], dtype=p.dtype))
    result: dict[str, jax.Array | dict[str, jax.Array]] = dict(zip(request.columns, solved.saved.T, strict=True))
    if request.peaks:
        result |= {key: dict(zip(request.peaks, getattr(solved, key), strict=True)) for key in ("peak", "peak_day")}
    return result | {"status": solved.status}
