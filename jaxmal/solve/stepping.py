"""One adaptive step of every lane: events, the step itself, saves by dense output, and running peaks."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmal.core.model import Model
from jaxmal.solve import control, dense
from jaxmal.solve.field import Field, derivatives, pick, saved_rows, size_of
from jaxmal.solve.kernels import Kernels
from jaxmal.solve.request import Request
from jaxmal.solve.rodas import MOST_INVERTED, Rodas5P
from jaxmal.solve.staging import Staged
from jaxmal.solve.tsit5 import Tsit5

over_lanes = functools.partial(jax.vmap, in_axes=-1, out_axes=-1)


class Progress(NamedTuple):
    """What changes as a member is solved. What a run has no use for is None."""

    t: Any
    # The step to try next: NaN once the member has diverged.
    h: Any
    y: Any
    solver_state: Any
    steps: Any
    events_passed: Any = None
    overdrawn: Any = None
    next_save: Any = None
    next_save_day: Any = None
    peak: Any = None
    peak_day: Any = None


class Given(NamedTuple):
    """What stays as it is while a member is solved."""

    member: Any
    p: Any
    constants: Any
    atol: Any


class Stepper:
    """Steps lanes of one model towards the last of `times`."""

    def __init__(self, model: Model, request: Request, stiff: bool, kernels: Kernels, times: Any, rtol: Any) -> None:
        self.model, self.request, self.times, self.rtol = model, request, times, rtol
        self.is_stiff, self.solver = stiff, Rodas5P() if stiff else Tsit5()
        self.kernels, self.end = kernels, times[-1]
        self.eventful = bool(model._timeline.eventful)
        self.saved_rows, self.peak_rows = saved_rows(model, request), model._state_positions(request.peaks)
        self.staged = _staged(model, request, times.dtype)
        rest = jax.jit(over_lanes(lambda t, y, args: self.staged.rest(self.kernels, t, y, *args)))
        self.field = Field(rest, not model._is_autonomous, self.kernels)
        self.longest = control.longest_step(model, self.end)

    def arguments(self, given: Given, events_passed: Any) -> Any:
        none = jnp.zeros((0, len(given.member)), jnp.int32)
        return none if events_passed is None else events_passed, given.constants

    def start(self, given: Given, y: jax.Array) -> Progress:
        zero = jnp.zeros_like(y[0])
        count = zero.astype(jnp.int32)
        events_passed = jnp.stack([count] * len(self.model._timeline.eventful)) if self.eventful else None
        slope = self.field.vf(zero, y, self.arguments(given, events_passed))
        keeps_slope = not self.is_stiff and not self.eventful
        progress = Progress(zero, control.first_step(y, slope), y, slope if keeps_slope else None, zero)
        if self.eventful:
            progress = progress._replace(events_passed=events_passed, overdrawn=zero > 0)
        if len(self.times) > 1 and self.saved_rows:
            progress = progress._replace(next_save=count, next_save_day=zero + self.times[0])
        if len(self.peak_rows):
            level = jnp.zeros_like(pick(y, self.peak_rows))
            progress = progress._replace(peak=level - jnp.inf, peak_day=level)
        return progress

    def next_event(self, given: Given, progress: Progress) -> tuple[jax.Array, jax.Array]:
        return over_lanes(self.model._timeline.next_event)(progress.events_passed, given.p)

    def has_finished(self, given: Given, progress: Progress) -> jax.Array:
        at_end = progress.t >= self.end
        return at_end & (self.next_event(given, progress)[0] > self.end) if self.eventful else at_end

    def step(self, given: Given, progress: Progress, saved: jax.Array) -> tuple[Progress, jax.Array]:
        once, stop = self.kernels.once, self.end
        if self.eventful:
            progress = once(lambda: self._fire_event(given, progress))
            stop = once(lambda: jnp.minimum(self.next_event(given, progress)[0], self.end))
        t0, y0 = progress.t, progress.y
        active = (t0 < stop) & (progress.h > 0)
        t1 = once(lambda: control.greater(control.lesser(self._step_end(given, t0, progress.h), stop), t0))
        arguments = self.arguments(given, progress.events_passed)
        y1, error, interpolation, solver_state, _ = self.solver.step(
            self.field, t0, t1, y0, arguments, progress.solver_state, self.eventful
        )

        squares = (error / (given.atol + self.rtol * control.greater(abs(y0), abs(y1)))) ** 2

        def verdict() -> tuple[jax.Array, jax.Array]:
            mean_square = once(lambda: (sum(squares) if len(y0) <= MOST_INVERTED else squares.sum(0)) / len(y0))
            accepted, h = control.judge(t0, t1 - t0, progress.h, mean_square, self.solver.order(self.field))
            return jnp.where(accepted & active, t1, t0), jnp.where(active, h, progress.h)

        t, h = once(verdict)
        if progress.next_save is not None:
            progress, saved = self._save(given, progress, saved, t, interpolation["pieces"])
        if progress.peak is not None:
            progress = self._follow_peaks(progress, t, interpolation["pieces"])
        kept = None if progress.solver_state is None else solver_state
        y, solver_state = self.kernels.choose(t > t0, (y1, kept), (y0, progress.solver_state))
        steps = progress.steps + jnp.where(active, 1, jnp.zeros_like(t))
        return progress._replace(t=t, h=h, y=y, solver_state=solver_state, steps=steps), saved

    def _step_end(self, given: Given, t: jax.Array, h: jax.Array) -> jax.Array:
        end = functools.partial(control.step_end, self.model, self.longest)
        return end(t, h, None) if given.p is None else over_lanes(end)(t, h, given.p)

    def _fire_event(self, given: Given, progress: Progress) -> Progress:
        day, which = self.next_event(given, progress)
        due = day <= progress.t
        y, passed, enough = over_lanes(self.model._timeline.fire)(which, progress.y, progress.events_passed, given.p)
        return progress._replace(
            y=jnp.where(due[None], y, progress.y),
            events_passed=jnp.where(due[None], passed, progress.events_passed),
            overdrawn=progress.overdrawn | (due & ~enough),
            steps=progress.steps + due,
        )

    def _coefficients(self, pieces: Any, rows: Any, length: jax.Array) -> tuple[jax.Array, ...]:
        return self.solver.interpolation_cls.coefficients([pick(piece, rows) for piece in pieces], length[None])

    def _save(self, given: Given, progress: Progress, saved: Any, t1: Any, pieces: Any) -> tuple[Progress, Any]:
        """Saves from the start of the step to just before its end, so that a pulse comes before a save on its day."""
        once, t0 = self.kernels.once, progress.t

        def is_due(day: jax.Array) -> jax.Array:
            # Whole numbers, since their sum vectorises and `any` does not.
            return once(lambda: ((day < t1) & (t0 < t1)).astype(jnp.int32))

        def save_next(carry: Any) -> Any:
            next_save, day, due, saved = carry
            share = once(lambda: (day - t0) / (t1 - t0))[None]
            values = dense.polynomial(self._coefficients(pieces, self.saved_rows, t1 - t0), share)
            saved = self.kernels.put(saved, due, given.member * len(self.times) + next_save, self.tidy(given, values))
            next_save += due
            day = once(lambda: self.times.at[next_save].get(mode="promise_in_bounds", wrap_negative_indices=False))
            return next_save, day, is_due(day), saved

        start = (progress.next_save, progress.next_save_day, is_due(progress.next_save_day), saved)
        next_save, day, _, saved = lax.while_loop(lambda carry: carry[2].sum(dtype=jnp.int32) > 0, save_next, start)
        return progress._replace(next_save=next_save, next_save_day=day), saved

    def tidy(self, given: Given, values: jax.Array) -> jax.Array:
        """An emptied compartment that the solver left just below 0 is 0."""
        if not self.model._non_negative:
            return values
        return jnp.where((values < 0) & (values > -100 * pick(given.atol, self.saved_rows)), 0.0, values)

    def _follow_peaks(self, progress: Progress, t1: Any, pieces: Any) -> Progress:
        once, t0 = self.kernels.once, progress.t
        value, share = dense.highest(once(lambda: self._coefficients(pieces, self.peak_rows, t1 - t0)), once)
        higher = (t1 > t0)[None] & (value > progress.peak)
        return progress._replace(
            peak=jnp.where(higher, value, progress.peak),
            peak_day=jnp.where(higher, t0[None] + share * (t1 - t0)[None], progress.peak_day),
        )


def _staged(model: Model, request: Request, dtype: Any) -> Staged:
    def shaped(*shape: int, dtype: Any = dtype) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, dtype)

    events = shaped(len(model._timeline.eventful), dtype=np.int32)
    function = functools.partial(derivatives, model, request)
    return Staged(function, shaped(), shaped(size_of(model, request)), events, shaped(len(model._input_names)))
