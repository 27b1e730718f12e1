"""One member through `diffrax.diffeqsolve`: the path for gradients and for a user's own solver.

The run is cut at every save time and event, and each piece is one solve. Unlike `SaveAt(ts=...)`, that needs no
host callback, so the program can be cached and exported.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from jax import lax

from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.solve import control, dense
from jaxmal.solve.field import Field, combine, derivatives, pick, saved_rows, start_of
from jaxmal.solve.request import Request, Solved
from jaxmal.solve.rodas import Rodas5P
from jaxmal.solve.settings import Settings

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
    # Called with the start of a step and the length to try.
    step_end: jax.tree_util.Partial
    # An implicit solver's root finder borrows it, with the two tolerances.
    norm: Callable[..., Any]

    def wrap(self, direction: Any) -> "_Controller":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any) -> Any:
        return self.step_end(t0, self.first), self.first

    def adapt_step_size(
        self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, y_error: Any, error_order: Any, controller_state: Any
    ) -> Any:
        y0, y1, y_error = lax.stop_gradient((y0, y1, y_error))
        ratios = y_error / (self.tolerances + self.rtol * jnp.maximum(abs(y0), abs(y1)))
        accepted, h = control.judge(t0, t1 - t0, controller_state, jnp.mean(ratios**2), error_order)
        t = jnp.where(accepted, t1, t0)
        result = diffrax.RESULTS.where(jnp.isnan(h), diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful)
        return accepted, t, self.step_end(t, h), False, h, result


class _FollowingPeaks(diffrax.AbstractAdaptiveSolver, diffrax.AbstractWrappedSolver):
    """Any solver, with the running peaks of some rows and their days added to its state."""

    solver: Any  # type: ignore[misc]
    rows: tuple[int, ...] = eqx.field(static=True)

    @property
    def term_structure(self) -> Any:
        return self.solver.term_structure

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return self.solver.interpolation_cls

    # `diffeqsolve` takes a wrapped solver for the kind that it wraps, and fills in these two.
    @property
    def scan_kind(self) -> Any:
        return self.solver.scan_kind

    @property
    def root_finder(self) -> Any:
        return self.solver.root_finder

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
    peak: Any
    peak_day: Any
    steps: Any
    status: Any


def solve_one(
    model: Model, p: jax.Array, times: Any, request: Request, settings: Settings, *, forward: bool = False
) -> Solved:
    """Differentiable in `p`: in either mode, or more cheaply in `forward` mode alone.

    The default solver copes with stiffness.
    """
    if not forward:
        return in_either_mode(lambda p: solve_one(model, p, times, request, settings, forward=True))(p)
    times = jnp.asarray(times, dtype=p.dtype)
    timeline, end = model._timeline, times[-1]
    rows, peak_rows = saved_rows(model, request), tuple(map(int, model._state_positions(request.peaks)))
    # An invalid member is solved as a valid one, so that it does not hold up others under vmap.
    valid = model._admits(lax.stop_gradient(p))
    p = jnp.where(valid, p, model._example.astype(p.dtype))
    field = Field(jax.jit(lambda t, y, args: derivatives(model, request, t, y, *args)), not model._is_autonomous)
    y0 = start_of(model, request, p)
    tolerances = control.absolute_tolerances(model, lax.stop_gradient(y0), settings.rtol, settings.atol)
    longest = jnp.minimum(control.longest_step(model, end), end / _FEWEST_STEPS)
    step_end = jax.tree_util.Partial(
        lambda longest, p, t, h: control.step_end(model, longest, t, h, p), longest, lax.stop_gradient(p)
    )

    def solve_until(run: _Run, stop: jax.Array) -> _Run:
        solution = diffrax.diffeqsolve(
            field if settings.solver is None else diffrax.ODETerm(field.vf),
            _FollowingPeaks(settings.solver or Rodas5P(), peak_rows),
            t0=run.t,
            t1=jnp.where(run.status == Status.OK, stop, run.t),
            dt0=None,
            y0=run.y,
            args=(run.events_passed, p),
            saveat=diffrax.SaveAt(t1=True, solver_state=True, controller_state=True),
            stepsize_controller=_Controller(
                rtol=settings.rtol,
                atol=settings.atol,
                norm=optimistix.rms_norm,
                tolerances=tolerances,
                first=run.h,
                step_end=step_end,
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=settings.max_steps,
            throw=False,
        )
        y = jnp.where(stop > run.t, solution.ys[0], run.y)
        peak, peak_day = _higher(run.peak, run.peak_day, *solution.solver_state[1:])
        # The step that a stop cuts short is not of the solver's choosing.
        steps = run.steps + jnp.maximum(solution.stats["num_steps"].astype(jnp.int32) - 1, 0)
        run = _Run(stop, solution.controller_state, y, run.events_passed, peak, peak_day, steps, run.status)
        exhausted = (solution.result == diffrax.RESULTS.max_steps_reached) | (steps > settings.max_steps)
        diverged = (solution.result != diffrax.RESULTS.successful) | ~jnp.isfinite(y).all()
        return _failing(_failing(run, exhausted, Status.TOO_MANY_STEPS), diverged, Status.DIVERGED)

    def to_save_time(run: _Run, save_day: jax.Array) -> tuple[_Run, jax.Array]:
        def has_more(run: _Run) -> jax.Array:
            is_short = (run.t < save_day) | (timeline.next_event(run.events_passed, p)[0] <= save_day)
            return is_short & (run.status == Status.OK)

        def to_next_stop(run: _Run) -> _Run:
            day, which = timeline.next_event(run.events_passed, p)
            run = solve_until(run, lax.stop_gradient(jnp.minimum(day, save_day)))
            return _after_event(model, field, p, run, day <= save_day, day, which, peak_rows)

        run = lax.while_loop(has_more, to_next_stop, run) if timeline.eventful else solve_until(run, save_day)
        return run, pick(run.y, rows)

    zero, events_passed = jnp.zeros((), p.dtype), jnp.zeros(len(timeline.eventful), jnp.int32)
    level, count = jnp.zeros(len(peak_rows), p.dtype), jnp.int32(0)
    first = control.first_step(*lax.stop_gradient((y0, field.vf(zero, y0, lax.stop_gradient((events_passed, p))))))
    run, saved = lax.scan(
        to_save_time, _Run(zero, first, y0, events_passed, level - jnp.inf, level, count, count), times
    )
    last = pick(run.y, peak_rows)
    tolerance = 10 * (pick(tolerances, peak_rows) + settings.rtol * abs(last))
    peak, peak_day = dense.final_peak(run.peak, run.peak_day, last, end, tolerance)
    status = jnp.where(valid, run.status, int(Status.INVALID_INPUT)).astype(jnp.int8)
    # A product, so that a failed member's derivatives are NaN too, and not 0.
    poison = jnp.where(status == Status.OK, 1.0, jnp.nan).astype(p.dtype)
    return Solved(saved * poison, peak * poison, peak_day * poison, status, run.steps, jnp.array(False))


def in_either_mode(function: Callable[[jax.Array], Any]) -> Callable[[jax.Array], Any]:
    """A function of a vector that has forward derivatives, made to suit `jax.grad` as well.

    With the few dozen inputs of a model, the whole Jacobian by forward mode costs no more than a reverse pass
    through checkpoints, compiles several times faster, and can be differentiated again.
    """

    @jax.custom_jvp
    def wrapped(x: jax.Array) -> Any:
        return function(x)

    @wrapped.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        (x,), (change,) = primals, tangents

        def along(direction: jax.Array) -> Any:
            values, slopes = jax.jvp(function, (x,), (direction,))
            return values, jax.tree.map(lambda slope: None if slope.dtype == jax.dtypes.float0 else slope, slopes)

        values, jacobian = jax.vmap(along, out_axes=(None, -1))(jnp.eye(len(x), dtype=x.dtype))
        return values, jax.tree.map(
            lambda value, slopes: np.zeros(value.shape, jax.dtypes.float0) if slopes is None else slopes @ change,
            values,
            jacobian,
        )

    return wrapped


def _failing(run: _Run, failed: Any, status: Status) -> _Run:
    return run._replace(status=jnp.where(failed & (run.status == Status.OK), int(status), run.status))


def _after_event(
    model: Model, field: Field, p: Any, run: _Run, is_event: Any, day: Any, which: Any, peak_rows: tuple[int, ...]
) -> _Run:
    """Applies the event. `delay` is 0, but carries the derivative of the event's day, even on a save time."""
    delay = jnp.where(is_event, day, 0.0)
    delay = delay - lax.stop_gradient(delay)

    def midpoint_step(t: Any, y: Any, events_passed: Any, h: Any) -> Any:
        def estimate(half: Any, end: Any) -> Any:
            return y + h * field.vf(t + half * h / 2, (y + end) / 2, (events_passed, p))

        return lax.fori_loop(jnp.int32(0), jnp.int32(2), lambda half, end: estimate(half.astype(y.dtype), end), y)

    before = midpoint_step(run.t, run.y, run.events_passed, delay)
    after, passed, enough = model._timeline.fire(which, before, run.events_passed, p)
    # A peak on the event's day moves with it, so it replaces the same value found at the end of a step.
    peak, peak_day = run.peak, run.peak_day
    for y in (before, after):
        value = pick(y, peak_rows)
        is_peak = is_event & (run.t > 0) & (value >= peak - 16 * jnp.finfo(p.dtype).eps * abs(value))
        is_peak &= (value > peak) | (peak_day >= run.t * (1 - 1e-9))
        peak, peak_day = jnp.where(is_peak, value, peak), jnp.where(is_peak, run.t + delay, peak_day)
    return _failing(run, is_event & ~enough, Status.PULSE_TOO_LARGE)._replace(
        y=jnp.where(is_event, midpoint_step(run.t + delay, after, passed, -delay), run.y),
        events_passed=jnp.where(is_event, passed, run.events_passed),
        peak=peak,
        peak_day=peak_day,
        steps=run.steps + is_event,
    )
