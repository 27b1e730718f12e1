"""Whether a model repeats, with what period, and what it is on average."""

import copy
import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.campaigns import Pulse, Schedule
from jaxmal.core.errors import InputError
from jaxmal.core.interventions import Intervention
from jaxmal.core.model import Model
from jaxmal.core.timeline import Timeline
from jaxmal.dynamics.structure import Structure, structure_of

# The common period is at most this many of the longest one.
MOST_REPEATS = 40
# Shares of the period at which an average is sampled. They keep off the round days on which events fall.
PHASES = (np.arange(24) + 0.382) / 24


class Cycle(NamedTuple):
    """One period, in days, once every intervention has begun. It starts between events."""

    start: Any
    period: Any
    # False where the periods have no common multiple.
    exists: Any


def _periods(model: Model, p: Any) -> list[Any]:
    timeline = model._timeline
    periods = [model._period, *(item.repeats_every(timeline.settings(item, p)) for item in timeline.interventions)]
    return [period for period in periods if period is not None]


def _passes(model: Model, item: Intervention) -> bool:
    """Whether an intervention neither repeats nor stays for good."""
    if isinstance(item, Schedule):
        return item.end is not None or item.duration is not None
    return item.repeats_every(model._timeline.settings(item, model._example)) is None


def is_seasonal(model: Model) -> bool:
    """Whether something in the model repeats, and all else about it is constant in the long run."""
    if not isinstance(model, Model) or (model._uses_time and model._period is None):
        return False
    repeats = bool(_periods(model, model._example)) and not model._is_autonomous
    return repeats and not any(_passes(model, item) for item in model._timeline.interventions)


def require_seasonal(model: Model, what: str) -> None:
    """Raises the error that says why `model` has no `what`."""
    if model._no_equilibrium:
        raise InputError(f"{model.name} has no {what}: {model._no_equilibrium}. Simulate it instead.")
    if model._uses_time and model._period is None:
        raise InputError(f"The equations of {model.name} read the time. If they repeat, declare period=DAYS.")
    for item in model._timeline.interventions:
        if _passes(model, item):
            raise InputError(
                f"A {what} describes the long run, and the {item.kind} {item.name!r} does not go on repeating. "
                "Leave it out, or let it repeat without an end."
            )
    if not is_seasonal(model):
        raise InputError(
            f"Nothing in {model.name} repeats, so it has no {what}. Put a season on a parameter "
            "(--season, or model.under(Season(...))), or ask for its equilibria."
        )
    if model._uses_time and not vars(model).get("_is_seen_to_repeat"):
        _check_declared_period(model)
        vars(model)["_is_seen_to_repeat"] = True


def _check_declared_period(model: Model) -> None:
    own, random = unforced(model), np.random.default_rng(0)
    # No default of 0, such as an amplitude, may hide a term.
    p = np.where(own._example == 0, 0.01, own._example)
    y = abs(own._initial_state(p)) * random.uniform(0.5, 1.0, len(own.states))
    period = model._period or 0.0
    days = np.concatenate([PHASES, PHASES + 1]) * period
    with jax.ensure_compile_time_eval():
        first, second = np.split(np.asarray(jax.vmap(lambda t: own._rhs(t, jnp.asarray(y), jnp.asarray(p)))(days)), 2)
    if (abs(first - second) > 1e-6 * abs(first).max(axis=0)).any():
        raise InputError(f"{model.name} declares period={period:g}, but its equations do not repeat after that long.")


def require_common_period(model: Model, row: np.ndarray) -> None:
    if cycle_of(model, model._resolve(jnp.asarray(row))).exists:
        return
    periods = " and ".join(f"{period:g}" for period in _periods(model, row))
    raise InputError(
        f"Periods of {periods} days do not come round together within {MOST_REPEATS} times the longest. "
        "Choose ones that divide each other, such as 365 and 365/12."
    )


def cycle_of(model: Model, p: jax.Array) -> Cycle:
    """For one member."""
    timeline, periods = model._timeline, jnp.stack([jnp.asarray(period, float) for period in _periods(model, p)])
    multiples = periods.max() * np.arange(1, MOST_REPEATS + 1)
    repeats = multiples[:, None] / periods[None]
    fits = jnp.all(abs(repeats - jnp.round(repeats)) < 1e-9 * repeats, axis=1)
    period = multiples[jnp.argmax(fits)]
    if not timeline.eventful:
        return Cycle(jnp.zeros(()), period, fits.any())
    # Where a cycle starts changes nothing that is asked of it.
    p, length = jax.lax.stop_gradient((p, period))
    begun = jnp.stack([item.event_day(0, timeline.settings(item, p)) for item in timeline.eventful]).max()
    earliest = (jnp.ceil(begun / length) + 1e-6) * length
    following = timeline.next_event(timeline.events_until(earliest, p), p)[0]
    return Cycle((earliest + jnp.minimum(following, earliest + length)) / 2, period, fits.any())


def usual_period(model: Model) -> float:
    """The longest period at the defaults."""
    return float(max(_periods(model, model._example)))


def unforced(model: Model) -> Model:
    """The model without its interventions."""
    plain = copy.copy(model)
    for cached in ("_example", "_fingerprint"):
        vars(plain).pop(cached, None)
    plain.parameters = dict(list(model.parameters.items())[: model._own_parameter_count])
    plain._timeline = Timeline(plain, ())
    return plain


def averaged(model: Model, p: jax.Array, cycle: Cycle) -> jax.Array:
    """For one member, the `p` of the unforced model, with each parameter at about its mean over the cycle."""
    own = slice(model._own_parameter_count)
    forced = jax.vmap(lambda phase: model._timeline.forced(cycle.start + phase * cycle.period, p)[own])(PHASES)
    return jnp.concatenate([forced.mean(axis=0), model._initial_state(p)])


def structure_over_cycles(model: Model) -> Structure:
    """The model's structure, less the totals that its pulses change."""
    structure = structure_of(unforced(model))
    laws, counters = {state: np.array(weights) for state, weights in structure.laws}, set(structure.counters)
    for pulse in (item for item in model._timeline.eventful if isinstance(item, Pulse)):
        direction = np.array([(name == pulse.target) - (name == pulse.source) for name in model.states])
        counters -= set(np.flatnonzero(direction < 0))
        if broken := [state for state, weights in laws.items() if weights @ direction]:
            # Between two totals, a pulse leaves their sum.
            lost = laws.pop(broken[0])
            laws = {state: law - lost * (law @ direction) / (lost @ direction) for state, law in laws.items()}
    return dataclasses.replace(
        structure,
        free=tuple(state for state in range(len(model.states)) if state not in laws and state not in counters),
        laws=tuple((state, tuple(law.tolist())) for state, law in laws.items()),
        counters=tuple(sorted(counters)),
    )
