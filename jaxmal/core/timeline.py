"""All the interventions on one model, as solvers see them.

`events_passed` has one count for each intervention in `eventful`.
"""

import functools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.campaigns import Pulse
from jaxmal.core.interventions import Forcing, Intervention, Settings

if TYPE_CHECKING:
    from jaxmal.core.declaration import Declaration


class Timeline:
    def __init__(self, model: "Declaration", interventions: tuple[Intervention, ...]) -> None:
        self.model, self.interventions = model, interventions
        self.eventful = tuple(item for item in interventions if item.has_events)
        self.forcings = tuple(item for item in interventions if isinstance(item, Forcing))
        self._positions = {name: position for position, name in enumerate(model.parameters)}
        self._fields = {item: tuple(item.declare(model)) for item in interventions}

    def settings(self, item: Intervention, p: Any) -> Settings:
        if item.as_vector:
            first = self._positions[f"{item.name}_{self._fields[item][0]}"]
            return {"vector": p[first : first + len(self._fields[item])]}
        return {field: p[self._positions[f"{item.name}_{field}"]] for field in self._fields[item]}

    def events_until(self, t: Any, p: Any) -> jax.Array:
        counts = [item.events_until(jnp.asarray(t), self.settings(item, p)) for item in self.eventful]
        return jnp.array(counts, dtype=jnp.int32)

    def forced(self, t: Any, p: Any, events_passed: Any = None) -> Any:
        """`p` as it stands on day `t`."""
        if not self.forcings:
            return p
        if events_passed is None:
            events_passed = self.events_until(t, p)
        changed: dict[int, Any] = {}
        for item in self.forcings:
            position = self._positions[item.parameter]
            passed = events_passed[self.eventful.index(item)] if item.has_events else 0
            changed[position] = item.apply(changed.get(position, p[position]), t, passed, self.settings(item, p))
        return _Changed(p, changed)

    def next_event(self, events_passed: Any, p: Any) -> tuple[jax.Array, jax.Array]:
        """The day of the next event, infinite if there is none, and which of `eventful` it belongs to."""
        day, which = jnp.array(jnp.inf, dtype=p.dtype), jnp.array(0, dtype=jnp.int32)
        for index, item in enumerate(self.eventful):
            candidate = item.event_day(events_passed[index], self.settings(item, p))
            # Not `minimum`, whose gradient is shared between events on the same day.
            day, which = jnp.where(candidate < day, candidate, day), jnp.where(candidate < day, index, which)
        return day, which

    def next_corner(self, t: Any, p: Any) -> Any:
        """The first day after `t` on which the slope of a table jumps, or None where there are no tables."""
        corners = [item.next_corner(t, self.settings(item, p)) for item in self.forcings]
        corners = [corner for corner in corners if corner is not None]
        return functools.reduce(jnp.minimum, corners) if corners else None

    def fire(self, which: Any, y: Any, events_passed: Any, p: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The states and counts after the next event of `which`, and whether a pulse's source held enough."""
        enough = jnp.array(True)
        for index, item in enumerate(self.eventful):
            if isinstance(item, Pulse):
                moved, held = item.move(y, self.settings(item, p), self.model)
                y, enough = jnp.where(which == index, moved, y), enough & (held | (which != index))
        return y, events_passed + (np.arange(len(self.eventful)) == which).astype(jnp.int32), enough

    def extremes(self, p: Any, xp: Any) -> list[Any]:
        """`p` with every forced parameter at its least, and at its greatest. Empty where none is forced."""
        if not self.forcings:
            return []
        least, greatest = p, p
        for item in self.forcings:
            position, own = self._positions[item.parameter], self.settings(item, p)
            here = np.arange(len(p)) == position
            least = xp.where(here, item.extremes(least[position], own, xp)[0], least)
            greatest = xp.where(here, item.extremes(greatest[position], own, xp)[1], greatest)
        return [least, greatest]

    def conditions(self, p: Any, xp: Any) -> dict[str, Any]:
        met: dict[str, Any] = {}
        for item in self.interventions:
            met |= item.conditions(self.settings(item, p), p, self.model, xp)
        extremes = self.extremes(p, xp)
        for item in self.forcings:
            declared, position = self.model.parameters[item.parameter], self._positions[item.parameter]
            low, high = declared.bounds
            rule = f"{item.parameter} to stay {declared.domain_text} under its {item.kind}"
            met[rule] = (extremes[0][position] >= low) & (extremes[1][position] <= high)
        return met


class _Changed:
    """A vector with a few entries replaced, which leaves the others visibly constant to the compiler."""

    def __init__(self, values: Any, changed: dict[int, Any]) -> None:
        self.values, self.changed = values, changed

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int):
            return self.changed[key] if key in self.changed else self.values[key]
        return jnp.stack([self[position] for position in range(len(self.values))[key]])
