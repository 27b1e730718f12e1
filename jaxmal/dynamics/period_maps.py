"""One period of a model, and of its linearisation, as models of their own that the ordinary solvers can run.

Solvers run every member over the same days from 0, so these keep a clock of their own: `span` of it stands for
`duration` days from day `start`. A row is the model's `p`, those two numbers, two options, and the starting state.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.equations import BareEquations
from jaxmal.core.model import Model
from jaxmal.core.parts import State
from jaxmal.dynamics.periods import usual_period
from jaxmal.solve.request import Request


class PeriodMap(Model):
    """Subclasses give the rates, one running integral (saved as "cases"), and what a pulse does."""

    request: Request

    def __init__(self, base: Model, relative: np.ndarray) -> None:
        self.base, self.span, self.inputs = base, usual_period(base), len(base._input_names)
        self.infected = np.isin(list(base.states), base._infected)
        defaults = [*base._example, 0.0, self.span, 1.0, 1.0]
        super().__init__(
            BareEquations(lambda *given: self._scaled(*given)[0], lambda *given: self._scaled(*given)[1]),
            states={f"y{index}": State(1.0, relative=bool(flag)) for index, flag in enumerate(relative)},
            parameters={f"p{index}": value for index, value in enumerate(defaults)},
            period=base._period,
            name=base.name,
        )
        self._timeline = _Clock(self)  # type: ignore[assignment]
        self._fingerprint = f"{base._fingerprint}-{type(self).__name__}"

    def rates(self, t: Any, y: Any, p: Any, events_passed: Any, options: Any) -> tuple[list[Any], Any]:
        raise NotImplementedError

    def after_event(self, move: Any, y: Any, options: Any) -> tuple[Any, Any]:
        """`move(y)` gives the model's states after the event, and whether its source held enough."""
        raise NotImplementedError

    def split(self, row: Any) -> tuple[Any, Any, Any, Any]:
        """The model's `p`, the start, the days for each unit of the clock, and the options."""
        own = self.inputs
        return row[:own], row[own], row[own + 1] / self.span, (row[own + 2], row[own + 3])

    def all_events(self, events_passed: Any, row: Any) -> Any:
        """The events since day 0, from those since the start."""
        p, start, _, _ = self.split(row)
        before = self.base._timeline.events_until(start, p)
        return before if events_passed is None else before + events_passed

    def _scaled(self, clock: Any, y: Any, given: Any) -> tuple[list[Any], Any]:
        row, events_passed = given
        p, start, pace, options = self.split(row)
        rates, tally = self.rates(start + pace * clock, y, p, self.all_events(events_passed, row), options)
        return [pace * rate for rate in rates], pace * tally

    def _arguments(self, t: Any, y: Any, p: Any, events_passed: Any) -> Any:
        return t, y, (p, events_passed)

    def _check_equations(self) -> bool:
        return self.base._uses_time

    def _resolve(self, row: Any, xp: Any = jnp) -> Any:
        return row

    def _admits(self, p: jax.Array) -> jax.Array:
        return jnp.all(jnp.isfinite(p))

    @property
    def _example(self) -> np.ndarray:
        return np.nan_to_num(self._default_row)

    @property
    def _is_autonomous(self) -> bool:
        return False

    @property
    def _longest_step(self) -> float:
        return min(self.base._longest_step, self.span)


class _Clock:
    """The model's timeline, by the clock of a `PeriodMap`."""

    def __init__(self, owner: PeriodMap) -> None:
        self.owner, self.timeline = owner, owner.base._timeline
        self.eventful = self.timeline.eventful

    def next_event(self, events_passed: Any, row: Any) -> tuple[Any, Any]:
        p, start, pace, _ = self.owner.split(row)
        day, which = self.timeline.next_event(self.owner.all_events(events_passed, row), p)
        is_coming = jnp.isfinite(day)
        return jnp.where(is_coming, (jnp.where(is_coming, day, start) - start) / pace, jnp.inf), which

    def next_corner(self, clock: Any, row: Any) -> Any:
        p, start, pace, _ = self.owner.split(row)
        day = self.timeline.next_corner(start + pace * clock, p)
        return None if day is None else (day - start) / pace

    def fire(self, which: Any, y: Any, events_passed: Any, row: Any) -> tuple[Any, Any, Any]:
        p, _, _, options = self.owner.split(row)
        count = len(self.owner.states)
        moved, enough = self.owner.after_event(
            lambda y: self.timeline.fire(which, y, events_passed, p)[::2], y[:count], options
        )
        passed = events_passed + (np.arange(len(self.eventful)) == which).astype(jnp.int32)
        return jnp.concatenate([moved, y[count:]]), passed, enough


class Course(PeriodMap):
    """The model itself. The options are a sign, and which state to integrate.

    With sign -1 every state is negated, so that peaks are troughs. The position after the last state
    integrates the rate of cases.
    """

    def __init__(self, base: Model) -> None:
        # An infection that falls to a trace in the dry season must still be followed closely.
        super().__init__(base, relative=np.isin(list(base.states), base._infected))
        self.request = Request(tuple(self.states), cases=True, peaks=tuple(self.states))

    def rates(self, t: Any, y: Any, p: Any, events_passed: Any, options: Any) -> tuple[list[Any], Any]:
        (sign, watched), base = options, self.base
        states = sign * y
        rates, cases = base._equations.rates(base, *base._arguments(t, states, p, events_passed))
        tally = sum(jnp.where(watched == index, value, 0.0) for index, value in enumerate([*states, cases]))
        return [sign * rate for rate in rates], tally

    def after_event(self, move: Any, y: Any, options: Any) -> tuple[Any, Any]:
        moved, enough = move(options[0] * y)
        return options[0] * moved, enough


class Invasion(PeriodMap):
    """The uninfected states without infection, and in place of the infected ones a vanishingly small invasion.

    The options weigh new infections of people, and of other hosts. The invasion is held to a constant sum, and
    the logarithm of its growth, plus 1, is integrated instead, so that neither overflows. Started at 0, it stays
    there only if no infection comes from outside.
    """

    def __init__(self, base: Model) -> None:
        super().__init__(base, relative=np.zeros(len(base.states), dtype=bool))
        self.request = Request(tuple(self.states), cases=True)

    def _parts(self, y: Any) -> tuple[Any, Any]:
        return jnp.where(self.infected, 0.0, y), jnp.where(self.infected, y, 0.0)

    def rates(self, t: Any, y: Any, p: Any, events_passed: Any, options: Any) -> tuple[list[Any], Any]:
        base, names = self.base, list(self.base.states)
        positions = np.flatnonzero(self.infected)

        def flows(invaders: list[Any]) -> list[Any]:
            given = dict(zip(positions, invaders, strict=True))
            states = _Listed([given.get(index, y[index]) for index in range(len(names))])
            return [jnp.asarray(flow.rate, y.dtype) for flow in base._flows(t, states, p, events_passed)]

        invaders = [y[index] for index in positions]
        values, slopes = jax.jvp(flows, ([jnp.zeros((), y.dtype)] * len(positions),), (invaders,))
        rates: dict[str, Any] = dict.fromkeys(names, 0.0)
        for arrow, value, slope in zip(base._arrows, values, slopes, strict=True):
            weight = options[arrow.target not in base._human] if arrow.infection else 1.0
            if arrow.source is not None:
                rates[arrow.source] -= value + slope if arrow.source in base._infected else value
            if arrow.target is not None:
                rates[arrow.target] += value + weight * slope if arrow.target in base._infected else value
        size = sum(invaders)
        growth = jnp.where(size == 0, 0.0, sum(rates[name] for name in base._infected) / jnp.where(size == 0, 1, size))
        held = [rates[name] - growth * y[i] if self.infected[i] else rates[name] for i, name in enumerate(names)]
        return held, growth

    def _scaled(self, clock: Any, y: Any, given: Any) -> tuple[list[Any], Any]:
        rates, growth = super()._scaled(clock, y, given)
        # Near 0, where the root is, the logarithm itself would be held to an absurdly tight tolerance.
        return rates, growth + 1 / self.span

    def after_event(self, move: Any, y: Any, options: Any) -> tuple[Any, Any]:
        healthy, invaders = self._parts(y)
        moved, change, enough = jax.jvp(move, (healthy,), (invaders,), has_aux=True)
        return moved + jnp.where(self.infected, change, 0.0), enough


class _Listed(list):
    """States as separate numbers, so that the compiler sees which are 0. A slice of them is an array."""

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if isinstance(key, int) else jnp.stack(list(self))[key]
