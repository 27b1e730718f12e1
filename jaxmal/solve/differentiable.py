"""One member through `diffrax.diffeqsolve`: the path for gradients and for a user's own solver.

The run is cut at every save time and event, and each piece is one solve. Unlike `SaveAt(ts=...)`, that needs no
host callback, so the program can be cached and exported.
"""

import functools
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.solve import control, dense
from jaxmal.solve.field import Field, combine, derivatives, pick, saved_rows, start_of
from jaxmal.solve.request import Request, Solved
from jaxmal.solve.rodas import Rodas5P
from jaxmal.solve.settings import Settings

_CHECKPOINTS = 32
# Only the solution's error is controlled. Where it is flat and its derivatives are not, this bounds theirs.
_FEWEST_STEPS = 64
_SHARES = np.linspace(0, 1, 5)
_QUARTIC_THROUGH = np.linalg.inv(np.vander(_SHARES, increasing=True))


class _Controller(diffrax.AbstractAdaptiveStepSizeController):
    """The fast path's control of the step. Its state is the length to try next."""

    rtol: float
    atol: Any
    tolerances: jax.Array
    first: jax.Array
    longest: Any
    norm: ClassVar = staticmethod(lambda tree: jnp.sqrt(jnp.mean(jnp.square(jax.flatten_util.ravel_pytree(tree)[0]))))

    def wrap(self, direction: Any) -> "_Controller":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any) -> Any:
        return t0 + jnp.minimum(self.first, self.longest), self.first

    def adapt_step_size(
        self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, y_error: Any, error_order: Any, controller_state: Any
    ) -> Any:
        y0, y1, y_error = lax.stop_gradient((y0, y1, y_error))
        ratios = y_error / (self.tolerances + self.rtol * jnp.maximum(abs(y0), abs(y1)))
        accepted, h = control.judge(t0, t1 - t0, controller_state, jnp.mean(ratios**2), error_order)
        t = jnp.where(accepted, t1, t0)
        result = diffrax.RESULTS.where(jnp.isnan(h), diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful)
        return accepted, t, t + jnp.fmin(h, jnp.minimum(self.longest, 1e30)), False, h, result


class _FollowingPeaks(diffrax.AbstractAdaptiveSolver, diffrax.AbstractWrappedSolver):
    """Any solver, with the running peaks of some rows and their days added to its state."""

    solver: Any
    rows: tuple[int, ...] = eqx.field(static=True)

    @property
    def term_structure(self) -> Any:  # type: ignore[override]
        return self.solver.term_structure

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return self.solver.interpolation_cls

    def order(self, terms: Any) -> Any:
        return self.solver.order(terms)

    def error_order(self, terms: Any) -> Any:
        return self.solver.error_order(terms)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return self.solver.func(terms, t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        level = jnp.zeros(len(self.rows), y0.dtype)
        return self.solver.init(terms, t0, t1, y0, args), level - jnp.inf, level

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        inner, peak, day = solver_state
        y1, error, dense_info, inner, result = self.solver.step(terms, t0, t1, y0, args, inner, made_jump)
        if self.rows:
            curve = self.interpolation_cls(t0=t0, t1=t1, **dense_info)
            values = [pick(curve.evaluate(t0 + float(share) * (t1 - t0)), self.rows) for share in _SHARES]
            rises = [value - values[0] for value in values]
            value, share = dense.highest([values[0], *(combine(row, rises) for row in _QUARTIC_THROUGH[1:])])
            peak, day = _higher(peak, day, value, t0 + share * (t1 - t0))
        return y1, error, dense_info, (inner, peak, day), result


def _higher(peak: Any, day: Any, value: Any, value_day: Any) -> tuple[jax.Array, jax.Array]:
    return jnp.where(value > peak, value, peak), jnp.where(value > peak, value_day, day)


class _Run(NamedTuple):
    t: Any
    h: Any
    y: Any
    events_passed: Any
    next_save: Any
    saved: Any
    peak: Any
    peak_day: Any
    steps: Any
    status: Any


def solve_one(
    model: Model, p: jax.Array, times: Any, request: Request, settings: Settings, *, forward: bool = False
) -> Solved:
    """Differentiable in `p`, in reverse mode or else in `forward` mode. The default solver copes with stiffness."""
    times = lax.stop_gradient(jnp.asarray(times, dtype=p.dtype))
    timeline, end = model._timeline, times[-1]
    rows, peak_rows = saved_rows(model, request), tuple(map(int, model._state_positions(request.peaks)))
    # An invalid member is solved as a valid one, so that it neither holds up nor poisons others under vmap.
    valid = model._admits(lax.stop_gradient(p))
    p = jnp.where(valid, p, model._example.astype(p.dtype))
    parts = jax.jit(lambda t, y, args: derivatives(model, request, t, y, *args))
    field = Field(parts, not model._is_autonomous)
    y0 = start_of(model, request, p)
    tolerances = control.absolute_tolerances(model, lax.stop_gradient(y0), settings.rtol, settings.atol)
    longest = jnp.minimum(control.longest_step(model, end), end / _FEWEST_STEPS)
    solve = functools.partial(
        diffrax.diffeqsolve,
        field if settings.solver is None else diffrax.ODETerm(field.vf),
        _FollowingPeaks(settings.solver or Rodas5P(), peak_rows),
        dt0=None,
        saveat=diffrax.SaveAt(t1=True, solver_state=True, controller_state=True),
        adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS),
        max_steps=settings.max_steps,
        throw=False,
    )

    def to_next_stop(run: _Run) -> _Run:
        day, which = timeline.next_event(run.events_passed, p)
        save_day = times[jnp.minimum(run.next_save, len(times) - 1)]
        is_event, stop = day <= save_day, lax.stop_gradient(jnp.minimum(day, save_day))
        controller = _Controller(settings.rtol, settings.atol, tolerances, run.h, longest)
        solution = solve(t0=run.t, t1=stop, y0=run.y, args=(run.events_passed, p), stepsize_controller=controller)
        y = jnp.where(stop > run.t, solution.ys[0], run.y)
        peak, peak_day = _higher(run.peak, run.peak_day, *solution.solver_state[1:])
        # A stop that only saves is no step of the solver's choosing.
        steps = run.steps + jnp.maximum(solution.stats["num_steps"].astype(jnp.int32) - 1, 0) + is_event
        status = jnp.where((solution.result == diffrax.RESULTS.successful) & jnp.isfinite(y).all(), 0, _DIVERGED)
        exhausted = (solution.result == diffrax.RESULTS.max_steps_reached) | (steps > settings.max_steps)
        status = jnp.where(exhausted, int(Status.TOO_MANY_STEPS), status).astype(jnp.int32)
        # An event's entry is overwritten by the save that follows it.
        saved = run.saved.at[run.next_save].set(pick(y, rows), **({"pred": ~is_event} if timeline.eventful else {}))
        run = _Run(
            stop, solution.controller_state, y, run.events_passed, run.next_save + ~is_event, saved, peak, peak_day,
            steps, status,
        )  # fmt: skip
        return _after_event(model, field, p, run, is_event, day, which, peak_rows) if timeline.eventful else run

    zero, events_passed = jnp.zeros((), p.dtype), jnp.zeros(len(timeline.eventful), jnp.int32)
    level = jnp.zeros(len(peak_rows), p.dtype)
    first = lax.stop_gradient(control.first_step(y0, field.vf(zero, y0, (events_passed, p))))
    saved, count = jnp.zeros((len(times), len(rows)), p.dtype), jnp.int32(0)
    run = eqxi.while_loop(
        lambda run: (run.next_save < len(times)) & (run.status == 0),
        to_next_stop,
        _Run(zero, first, y0, events_passed, count, saved, level - jnp.inf, level, count, count),
        buffers=lambda run: run.saved,
        kind="lax" if forward else "checkpointed",
        checkpoints=_CHECKPOINTS,
    )
    last = pick(run.y, peak_rows)
    tolerance = 10 * (pick(tolerances, peak_rows) + settings.rtol * abs(last))
    peak, peak_day = dense.final_peak(run.peak, run.peak_day, last, end, tolerance)
    status = jnp.where(valid, run.status, int(Status.INVALID_INPUT)).astype(jnp.int8)
    # A product, so that a failed member's derivatives are NaN too, and not 0.
    poison = jnp.where(status == 0, 1.0, jnp.nan).astype(p.dtype)
    return Solved(run.saved * poison, peak * poison, peak_day * poison, status, run.steps, jnp.array(False))


_DIVERGED = int(Status.DIVERGED)


def _after_event(
    model: Model, field: Field, p: Any, run: _Run, is_event: Any, day: Any, which: Any, peak_rows: tuple[int, ...]
) -> _Run:
    """Applies the event. `delay` is 0, but carries the derivative of the event's day, even on a save time."""
    delay = jnp.where(is_event, day, 0.0)
    delay = delay - lax.stop_gradient(delay)

    def midpoint_step(t: Any, y: Any, events_passed: Any, h: Any) -> Any:
        halfway = y + h / 2 * field.vf(t, y, (events_passed, p))
        return y + h * field.vf(t + h / 2, halfway, (events_passed, p))

    before = midpoint_step(run.t, run.y, run.events_passed, delay)
    after, passed, enough = model._timeline.fire(which, before, run.events_passed, p)
    # A peak on the event's day moves with it, so it replaces the same value found at the end of a step.
    peak, peak_day = run.peak, run.peak_day
    for y in (before, after):
        value = pick(y, peak_rows)
        is_peak = is_event & (run.t > 0) & (value >= peak - 16 * jnp.finfo(p.dtype).eps * abs(value))
        is_peak &= (value > peak) | (peak_day >= run.t * (1 - 1e-9))
        peak, peak_day = jnp.where(is_peak, value, peak), jnp.where(is_peak, run.t + delay, peak_day)
    return run._replace(
        y=jnp.where(is_event, midpoint_step(run.t + delay, after, passed, -delay), run.y),
        events_passed=jnp.where(is_event, passed, run.events_passed),
        peak=peak,
        peak_day=peak_day,
        status=jnp.where(is_event & ~enough & (run.status == 0), int(Status.PULSE_TOO_LARGE), run.status),
    )
