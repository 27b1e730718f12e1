"""Interventions with sudden starts: schedules on a parameter, and pulses between states."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from jaxmal.core.errors import InputError, finite_number
from jaxmal.core.interventions import Forcing, Intervention, Settings
from jaxmal.core.parts import Parameter

if TYPE_CHECKING:
    from jaxmal.core.declaration import Declaration


def _declared(intervention: Intervention, **fields: tuple[str, str, Any]) -> dict[str, Parameter]:
    """A parameter for each field that was given, from its unit, meaning and domain."""
    return {
        field: Parameter(finite_number(f"A {intervention.kind}'s {field}", value), unit, meaning, domain=domain)
        for field, (unit, meaning, domain) in fields.items()
        if (value := getattr(intervention, field)) is not None
    }


@dataclass(frozen=True)
class Schedule(Forcing):
    """From day `start`, `parameter` takes `value`, or is multiplied by `factor`.

    It lasts until day `end`, or for `duration` days, or for ever. With `on` and `off` it alternates meanwhile,
    so many days each.
    """

    _: KW_ONLY
    value: float | None = None
    factor: float | None = None
    start: float = 0.0
    end: float | None = None
    duration: float | None = None
    on: float | None = None
    off: float | None = None

    has_events = True

    def __post_init__(self) -> None:
        if (self.value is None) == (self.factor is None):
            raise InputError(f"The schedule on {self.parameter} needs either a value or a factor.")
        if self.end is not None and self.duration is not None:
            raise InputError(f"The schedule on {self.parameter} takes an end or a duration, not both.")
        if (self.on is None) != (self.off is None):
            raise InputError(f"To repeat, the schedule on {self.parameter} needs both on and off, in days.")

    def declare(self, model: "Declaration") -> dict[str, Parameter]:
        forced, what = self.forced(model), f"the schedule on {self.parameter}"
        return _declared(
            self,
            value=(forced.unit, f"{self.parameter} while its schedule is on", forced.domain),
            factor=("", f"multiplies {self.parameter} while its schedule is on", "non-negative"),
            start=("day", f"start of {what}", "non-negative"),
            end=("day", f"end of {what}", "non-negative"),
            duration=("days", f"length of {what}", "non-negative"),
            on=("days", f"length of each round of {what}", "positive"),
            off=("days", f"pause between rounds of {what}", "non-negative"),
        )

    def conditions(self, own: Settings, p: Any, model: "Declaration", xp: Any) -> dict[str, Any]:
        if "end" not in own:
            return {}
        return {f"{self.name}_end not to come before {self.name}_start": own["end"] >= own["start"]}

    def repeats_every(self, own: Settings) -> Any:
        return own["on"] + own["off"] if "on" in own and self.end is None and self.duration is None else None

    def _last_day(self, own: Settings) -> Any:
        return own["start"] + own["duration"] if "duration" in own else own.get("end", jnp.inf)

    def event_day(self, number: Any, own: Settings) -> Any:
        # Even events switch it on and odd ones off.
        switches_on, last = number % 2 == 0, self._last_day(own)
        if "on" not in own:
            return jnp.where(number == 0, own["start"], jnp.where(number == 1, last, jnp.inf))
        round_start = own["start"] + (number // 2) * (own["on"] + own["off"])
        round_end = jnp.where(round_start + own["on"] < last, round_start + own["on"], last)
        return jnp.where(switches_on, jnp.where(round_start < last, round_start, jnp.inf), round_end)

    def events_until(self, t: Any, own: Settings) -> Any:
        last = self._last_day(own)
        if "on" not in own:
            return (t >= own["start"]).astype(int) + (t >= last)
        period = own["on"] + own["off"]
        rounds = jnp.floor((jnp.minimum(t, last) - own["start"]) / period)
        has_ended = (t >= own["start"] + rounds * period + own["on"]) | (t >= last)
        return jnp.where(t >= own["start"], 2 * rounds + 1 + has_ended, 0).astype(int)

    def _while_on(self, value: Any, own: Settings) -> Any:
        return own["value"] if "value" in own else value * own["factor"]

    def apply(self, value: Any, t: Any, events_passed: Any, own: Settings) -> Any:
        return jnp.where(events_passed % 2 == 1, self._while_on(value, own), value)

    def extremes(self, value: Any, own: Settings, xp: Any) -> tuple[Any, Any]:
        changed = self._while_on(value, own)
        return xp.minimum(value, changed), xp.maximum(value, changed)


@dataclass(frozen=True)
class Pulse(Intervention):
    """On `day`, a `fraction` of `source`, or an `amount`, moves to `target`. None is outside the model.

    With `every` it repeats, up to day `end` if given. A state saved on the day of a pulse is the state after
    it, and pulses on one day apply in the order given.
    """

    source: str | None
    target: str | None
    _: KW_ONLY
    day: float
    fraction: float | None = None
    amount: float | None = None
    every: float | None = None
    end: float | None = None

    has_events = True

    def __post_init__(self) -> None:
        if (self.fraction is None) == (self.amount is None):
            raise InputError("A pulse needs either a fraction or an amount.")
        if self.source == self.target:
            raise InputError(f"A pulse needs two different states; got {self.source!r} twice.")
        if self.source is None and self.amount is None:
            raise InputError("A pulse from outside the model needs an amount, not a fraction.")
        if self.end is not None and self.every is None:
            raise InputError("A pulse has an end only when it repeats: give every as well.")

    def declare(self, model: "Declaration") -> dict[str, Parameter]:
        ends = model._known_states("a pulse", [name for name in (self.source, self.target) if name is not None])
        for total in model._totals:
            if (self.source in total) != (self.target in total):
                raise InputError(
                    f"This pulse would change {' + '.join(total)}, which {model.name} holds constant. "
                    "Move between two of those states."
                )
        what = f"the pulse from {self.source or 'outside'} to {self.target or 'outside'}"
        return _declared(
            self,
            day=("day", f"day of {what}", "non-negative"),
            fraction=("", f"share moved by {what}", "fraction"),
            amount=(model.states[ends[0]].unit, f"amount moved by {what}", "non-negative"),
            every=("days", f"interval of {what}", "positive"),
            end=("day", f"last possible day of {what}", "non-negative"),
        )

    def conditions(self, own: Settings, p: Any, model: "Declaration", xp: Any) -> dict[str, Any]:
        if "end" not in own:
            return {}
        return {f"{self.name}_end not to come before {self.name}_day": own["end"] >= own["day"]}

    def repeats_every(self, own: Settings) -> Any:
        return own.get("every") if self.end is None else None

    def event_day(self, number: Any, own: Settings) -> Any:
        if "every" not in own:
            return jnp.where(number == 0, own["day"], jnp.inf)
        day = own["day"] + number * own["every"]
        return jnp.where(day <= own.get("end", jnp.inf) * (1 + 1e-12), day, jnp.inf)

    def events_until(self, t: Any, own: Settings) -> Any:
        if "every" not in own:
            return (t >= own["day"]).astype(int)
        repeats = jnp.floor((jnp.minimum(t, own.get("end", jnp.inf)) - own["day"]) / own["every"])
        return jnp.where(t >= own["day"], repeats + 1, 0).astype(int)

    def move(self, y: Any, own: Settings, model: "Declaration") -> tuple[Any, Any]:
        """The states after the pulse, and whether the source held enough."""
        names = list(model.states)
        held = jnp.inf if self.source is None else y[names.index(self.source)]
        amount = own["amount"] if "amount" in own else own["fraction"] * held
        direction = jnp.array([(name == self.target) - (name == self.source) for name in names], dtype=y.dtype)
        enough = amount <= held * (1 + 1e-12) if "amount" in own else jnp.array(True)
        return y + jnp.pad(direction, (0, len(y) - len(names))) * amount, enough
