"""The fast path: a few lanes work through a batch of members, each taking the next as soon as its own ends."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.solve import control, dense
from jaxmal.solve.field import pick, size_of, start_of
from jaxmal.solve.kernels import CpuKernels, Kernels
from jaxmal.solve.request import Request, Solved
from jaxmal.solve.rodas import MOST_INVERTED
from jaxmal.solve.stepping import Given, Progress, Stepper, over_lanes

# Statuses that never leave the engine.
RUNNING, STIFF = -1, -2

_STEPS_BETWEEN_REFILLS = 16
# For a small model, about how many explicit steps cost as much as a whole stiff solve,
_STIFF_SOLVE_IN_STEPS = 600
# and, where forcing keeps the stiff solver's steps short too, the explicit step in days that is no dearer.
_BREAK_EVEN_STEP = 0.5


def lane_count(size: int, members: int, stiff: bool, on_cpu: bool) -> int:
    """On a CPU, few enough to keep a step's arrays in cache. On a GPU, enough to fill it."""
    if not on_cpu:
        return max(members // 4, min(members, 1024))
    if stiff and size > MOST_INVERTED:
        # The library factorises one lane at a time.
        return min(members, 8 if size <= 64 else 2)
    # The compiler would unroll a loop over fewer, which doubles its own time for no gain.
    return min(members, 80 if stiff else 64 if size <= 64 else 32)


def solve_batch(model: Model, request: Request, stiff: bool, on_cpu: bool, *arguments: jax.Array) -> Solved:
    """Solves a batch with one solver. The explicit one gives up on a member that is `STIFF`."""
    kernels = CpuKernels() if on_cpu else Kernels()
    return kernels.as_one_function(functools.partial(_solve, model, request, stiff, kernels), *arguments)


def _solve(
    model: Model,
    request: Request,
    stiff: bool,
    kernels: Kernels,
    columns: jax.Array,
    count: jax.Array,
    times: jax.Array,
    rtol: jax.Array,
    atol: jax.Array,
    max_steps: jax.Array,
) -> Solved:
    stepper = Stepper(model, request, stiff, kernels, times, rtol)
    members, on_cpu = columns.shape[1], isinstance(kernels, CpuKernels)
    p = over_lanes(model._resolve)(columns)
    y = start_of(model, request, p)
    tolerances = control.absolute_tolerances(model, y, rtol, atol)
    everyone = Given(
        jnp.arange(members, dtype=jnp.int32),
        None if model._is_autonomous else p,
        over_lanes(stepper.staged.constants)(p),
        tolerances,
    )
    # An invalid member is born at the end of time, as is the filler of a lane with no member left to take.
    births = jnp.where(over_lanes(model._admits)(p) & (everyone.member < count), 0.0, jnp.inf).astype(p.dtype)

    def take(places: jax.Array) -> tuple[Given, Progress]:
        def gathered(array: jax.Array) -> jax.Array:
            return array.at[..., places].get(mode="clip", wrap_negative_indices=False)

        given, start, birth = kernels.once(lambda: jax.tree.map(gathered, (everyone, y, births)))
        return given, stepper.start(given, start)._replace(t=jnp.where(places < count, birth, jnp.inf))

    def advance(carry: Any) -> Any:
        places, given, progress, out = carry
        before = progress.t
        progress, saved = lax.fori_loop(
            0, _STEPS_BETWEEN_REFILLS, lambda _, state: stepper.step(given, *state), (progress, out.saved)
        )
        status = kernels.once(lambda: _status(stepper, given, progress, before, max_steps))
        ended = (status != RUNNING) & (places < count)
        out = _retire(stepper, given, progress, status, ended, out._replace(saved=saved))
        earlier = np.tri(len(places), dtype=np.int32) if on_cpu else None
        rank = jnp.cumsum(ended, dtype=jnp.int32) if earlier is None else (earlier * ended[None]).sum(1, jnp.int32)
        places = kernels.once(lambda: jnp.where(ended, places.max() + rank, places))
        return places, *kernels.choose(ended, take(places), (given, progress)), out

    places = jnp.arange(lane_count(size_of(model, request), members, stiff, on_cpu), dtype=jnp.int32)
    peaks = jnp.zeros((members, len(request.peaks)), p.dtype)
    out = Solved(
        saved=jnp.zeros((members * len(times), len(stepper.saved_rows)), p.dtype),
        peak=peaks,
        peak_day=peaks,
        status=jnp.full(members, Status.INVALID_INPUT, jnp.int32),
        steps=jnp.zeros(members, jnp.int32),
        stiff=None,
    )
    out = lax.while_loop(lambda carry: carry[0].min() < count, advance, (places, *take(places), out))[-1]
    saved = out.saved.reshape(members, len(times), len(stepper.saved_rows))
    return out._replace(saved=saved, status=out.status.astype(jnp.int8), stiff=jnp.full(members, stiff))


def _status(stepper: Stepper, given: Given, progress: Progress, before: jax.Array, max_steps: Any) -> jax.Array:
    finished = stepper.has_finished(given, progress)
    status = jnp.where(finished, Status.OK, RUNNING).astype(jnp.int32)
    if not stepper.is_stiff:
        status = jnp.where(~finished & _is_stiff(stepper, given, progress, before, max_steps), STIFF, status)
    status = jnp.where(progress.steps > max_steps, int(Status.TOO_MANY_STEPS), status)
    status = jnp.where(jnp.isnan(progress.h) | ~jnp.isfinite(progress.y).all(axis=0), int(Status.DIVERGED), status)
    if stepper.eventful:
        status = jnp.where(progress.overdrawn, int(Status.PULSE_TOO_LARGE), status)
    return jnp.where(jnp.isinf(progress.t), int(Status.INVALID_INPUT), status)


def _is_stiff(stepper: Stepper, given: Given, progress: Progress, before: jax.Array, max_steps: Any) -> jax.Array:
    """Whether stability holds the steps so short that starting again with the stiff solver is cheaper."""
    # The stiff solver's cost grows faster with the number of states.
    dearness = max(1.0, len(progress.y) / 8) ** 1.3
    step = (progress.t - before) / _STEPS_BETWEEN_REFILLS
    remaining = (stepper.end - progress.t) / step
    slow = remaining > _STIFF_SOLVE_IN_STEPS * dearness
    if stepper.field.uses_time:
        slow &= step < _BREAK_EVEN_STEP / dearness
    slow |= remaining > max_steps
    arguments = stepper.arguments(given, progress.events_passed)

    def power_iteration(_: Any, carry: Any) -> Any:
        direction, _, growth = carry
        image = stepper.kernels.once(lambda: stepper.field.along(progress.t, progress.y, arguments, direction))
        norm = abs(image).max(axis=0)
        return image / jnp.where(norm > 0, norm, 1.0)[None], growth, norm

    seed = np.cos(np.arange(1, len(progress.y) + 1, dtype=step.dtype))[:, None]
    start = (jnp.broadcast_to(seed, progress.y.shape), step, step)
    _, earlier, last = lax.fori_loop(0, 6 * slow.any().astype(jnp.int32), power_iteration, start)
    fastest_rate = jnp.sqrt(earlier) * jnp.sqrt(last)
    return slow & (step * fastest_rate > 1)


def _retire(stepper: Stepper, given: Given, progress: Progress, status: Any, ended: Any, out: Solved) -> Solved:
    kernels, count = stepper.kernels, len(stepper.times)
    results = {"status": status, "steps": progress.steps.astype(jnp.int32)}
    if progress.peak is not None:
        last = pick(progress.y, stepper.peak_rows)
        tolerance = 10 * (pick(given.atol, stepper.peak_rows) + stepper.rtol * abs(last))
        peak, day = dense.final_peak(progress.peak, progress.peak_day, last, stepper.end, tolerance)
        results |= {"peak": peak, "peak_day": day}
    out = out._replace(**kernels.put({key: getattr(out, key) for key in results}, ended, given.member, results))
    if not stepper.saved_rows:
        return out
    final = stepper.tidy(given, pick(progress.y, stepper.saved_rows))
    return out._replace(saved=kernels.put(out.saved, ended, given.member * count + count - 1, final))
