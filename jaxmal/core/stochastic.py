"""A model of whole individuals who move by chance, one day at a time."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core import draws, tracing
from jaxmal.core.campaigns import Pulse
from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError
from jaxmal.core.parts import Flow, Named

# Whole numbers, as floats: one for each state, or one for each place where the state is local.
Counts = dict[str, jax.Array]
# Called as step(key, counts, p); gives the next day's counts, and the new cases.
Step = Callable[[Any, Counts, Named], tuple[Counts, Any]]


class StochasticModel(Declaration):
    """Initial states and the number of places are rounded to whole numbers, so that a study can vary them.

    Args:
        step: One day. Its arrays may be longer than the number of places, and must stay 0 beyond it.
        arrows: The flows without rates, for diagrams.
        places: The parameter that counts the places.
        local: The states that are counted in each place. They start evenly spread.
        infected: The states that carry infection. An outbreak has died out once they are all empty.
        human: Those of the infected states that are people.
        structural: Parameters that hold for a whole run, and so take no schedule or season.
    """

    def __init__(
        self,
        step: Step,
        *,
        arrows: Sequence[Flow],
        places: str,
        local: Sequence[str],
        infected: Sequence[str],
        human: Sequence[str],
        structural: Sequence[str],
        **declaration: Any,
    ) -> None:
        super().__init__(**declaration)
        self._step, self._arrows, self._places, self._structural = step, tuple(arrows), places, tuple(structural)
        self._local = self._known_states("local", local)
        self._infected, self._human = self._known_states("infected", infected), self._known_states("human", human)

    def _check_interventions(self) -> None:
        for item in self._timeline.forcings:
            if item.parameter in self._structural:
                raise InputError(f"{item.parameter} cannot change during a run of {self.name}; set it instead.")
        for pulse in self._timeline.eventful:
            if isinstance(pulse, Pulse) and pulse.amount is not None and {pulse.source, pulse.target} & {*self._local}:
                raise InputError(
                    f"{pulse.source or pulse.target} is counted in each of the {self._places}, "
                    "so a pulse on it needs a fraction, not an amount."
                )

    def _start(self, p: jax.Array, capacity: int) -> Counts:
        exact = self._named_parameters(p).initial
        whole = {name: _nearest(exact[name]) for name in self.states}
        for total in self._totals:
            # Rounding running sums keeps the total, and leaves no count negative.
            running = _nearest(jnp.cumsum(jnp.stack([exact[name] for name in reversed(total)])))
            whole |= zip(reversed(total), jnp.diff(running, prepend=0.0), strict=True)
        places, place = _nearest(self._named_parameters(p)[self._places]), np.arange(capacity)
        for name in self._local:
            each, extra = jnp.divmod(whole[name], places)
            whole[name] = jnp.where(place < places, each + (place < extra), 0.0)
        return whole

    def _next_day(self, key: Any, day: Any, counts: Counts, p: jax.Array, events_passed: Any) -> tuple[Counts, Any]:
        """From the start of `day` to its end. Seasons take their value at noon."""
        position = self._input_names.index(self._places)
        forced = self._timeline.forced(day + 0.5, p.at[position].set(_nearest(p[position])), events_passed)
        return self._step(key, counts, Named("parameter", tuple(self.parameters), forced))

    def _fire_events(self, key: Any, day: Any, counts: Counts, p: jax.Array, events_passed: Any) -> Any:
        """The counts and events passed after all events up to `day`, and whether every pulse could be met."""
        timeline = self._timeline

        def fire(carry: Any) -> Any:
            counts, passed, enough = carry
            which = timeline.next_event(passed, p)[1]
            for index, item in enumerate(timeline.eventful):
                if isinstance(item, Pulse):
                    own_key = draws.fold(draws.fold(key, index), passed[index])
                    counts, met = _pulse(own_key, item, timeline.settings(item, p), counts, which == index)
                    enough &= met
            return counts, passed.at[which].add(1), enough

        start = (counts, events_passed, jnp.array(True))
        if not timeline.eventful:
            return start
        return jax.lax.while_loop(lambda carry: timeline.next_event(carry[1], p)[0] <= day + 1e-9, fire, start)

    @functools.cached_property
    def _fingerprint(self) -> str:
        def everything(key: Any, row: Any) -> Any:
            p = self._resolve(row)
            return self._next_day(key, 0.0, self._start(p, 2), p, None), self._admits(p)

        facts = [self._input_names, self._default_row, self._infected, self._record()["interventions"]]
        return tracing.fingerprint(facts, everything, np.uint64(0), self._default_row)

    def _record(self) -> dict[str, Any]:
        marks = ("source", "target", "infection", "case", "death")
        return super()._record() | {
            "stochastic": True,
            "flows": [{mark: getattr(arrow, mark) for mark in marks} for arrow in self._arrows],
            "infected": list(self._infected),
            "human": list(self._human),
            "period": None,
            "no_equilibrium": "it is stochastic",
        }


def _nearest(value: Any) -> jax.Array:
    return jnp.floor(value + 0.5)


def _pulse(key: Any, pulse: Pulse, own: Mapping[str, Any], counts: Counts, is_due: Any) -> tuple[Counts, Any]:
    """A fraction is each individual's chance of being moved."""
    held = counts[pulse.source] if pulse.source else jnp.array(jnp.inf)
    if "amount" in own:
        wanted = is_due * _nearest(own["amount"])
    else:
        wanted = draws.binomial(key, held, jnp.full(held.shape, is_due * own["fraction"]))
    moved = jnp.minimum(wanted, held)
    changes = {pulse.source: -moved, pulse.target: moved}
    return {name: count + changes.get(name, 0.0) for name, count in counts.items()}, jnp.all(wanted <= held)
