"""What every model has, deterministic or not: named inputs with defaults, and the rules for valid ones.

A member of an ensemble is one vector: the parameters, then the initial states, in the order of `input_names`.
In a *row*, NaN stands for an initial state left at its default. `resolve` fills those in and gives `p`, the
vector that all numerical code takes.
"""

import copy
import dataclasses
import functools
import keyword
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

import jaxmal.core.precision  # noqa: F401
from jaxmal.core.distributions import Distribution
from jaxmal.core.errors import InputError, finite_number, positive_number, unknown_name
from jaxmal.core.interventions import Intervention
from jaxmal.core.parts import Named, Parameter, State
from jaxmal.core.timeline import Timeline

Condition = Callable[[Named], Any]

# Results use these for their own variables and dimensions.
RESERVED_NAMES = ("time", "member", "status", "initial", "state", "parameter")
TOTAL_TOLERANCE = 1e-9


class Declaration:
    def __init__(
        self,
        *,
        name: str,
        states: Mapping[str, Any],
        parameters: Mapping[str, Any],
        totals: Sequence[Sequence[str]] = (),
        requires: Mapping[str, Condition] | None = None,
        cautions: Mapping[str, Condition] | None = None,
        days: float = 365.0,
        description: str = "",
        citation: str = "",
        non_negative: bool = True,
    ) -> None:
        for kind, declared in (("states", states), ("parameters", parameters)):
            if not isinstance(declared, Mapping):
                raise InputError(f"{kind} must be a dict from names to values; got {declared!r}.")
        if not states:
            raise InputError("A model needs at least one state.")
        self.name, self.description, self.citation = name, description, citation
        self.days = positive_number("days", days)
        self.states = {key: _as_state(key, value) for key, value in states.items()}
        self.parameters = {key: _as_parameter(key, value, non_negative) for key, value in parameters.items()}
        self._non_negative = non_negative
        self._requires, self._cautions = dict(requires or {}), dict(cautions or {})
        self._timeline = Timeline(self, ())
        self._own_parameter_count = len(self.parameters)
        # What `load_model` takes to load it again, where it came from there.
        self._source = ""
        check_names(self._input_names)
        self._totals = tuple(self._known_states("totals", total) for total in totals)
        in_totals = [state for total in self._totals for state in total]
        if len(set(in_totals)) < len(in_totals):
            raise InputError(f"A state may be in only one of the totals; got {self._totals}.")
        for key, parameter in self.parameters.items():
            parameter.check_value(f"The default of {key}", parameter.default)
        _ = self._ranges

    def under(self, *interventions: Intervention) -> Self:
        """This model under schedules, pulses, seasons and covariates, applied in the order given.

        Their numbers become parameters, such as `schedule_start` and `pulse2_fraction`, or `nets_factor` for
        one with `name="nets"`.
        """
        if not interventions:
            return self
        model = copy.copy(self)
        for cached in ("_example", "_fingerprint"):
            model.__dict__.pop(cached, None)
        model.parameters = dict(self.parameters)
        applied = list(self._timeline.interventions)
        for intervention in interventions:
            if not isinstance(intervention, Intervention):
                raise InputError(f"under takes a Schedule, Pulse, Season or Covariate; got {intervention!r}.")
            number = 1 + sum(earlier.kind == intervention.kind for earlier in applied)
            name = intervention.name or intervention.kind + (str(number) if number > 1 else "")
            applied.append(dataclasses.replace(intervention, name=name))
            for field, parameter in intervention.declare(self).items():
                if f"{name}_{field}" in model.parameters:
                    raise InputError(f"{name}_{field} is a parameter already; give the intervention another name.")
                model.parameters[f"{name}_{field}"] = parameter
        check_names(model._input_names)
        model._timeline = Timeline(model, tuple(applied))
        for name in list(model.parameters)[len(self.parameters) :]:
            model.parameters[name].check_value(name, model.parameters[name].default)
        return model

    @property
    def _has_cases(self) -> bool:
        return True

    @property
    def _has_deaths(self) -> bool:
        return False

    @property
    def _input_names(self) -> tuple[str, ...]:
        return (*self.parameters, *self.states)

    @property
    def _ranges(self) -> dict[str, Distribution]:
        """The model's own study ranges."""
        return {
            name: parameter.checked_range(name, parameter.range)
            for name, parameter in self.parameters.items()
            if parameter.range is not None
        }

    @property
    def _default_row(self) -> np.ndarray:
        defaults = [parameter.default for parameter in self.parameters.values()]
        return np.array(defaults + [math.nan] * len(self.states))

    def _input(self, name: str) -> Parameter:
        """The declaration of a parameter, or the like for an initial state."""
        if name in self.parameters:
            return self.parameters[name]
        if name not in self.states:
            raise unknown_name("parameter", name, self._input_names)
        state = self.states[name]
        return Parameter(
            self._example[self._input_names.index(name)] if callable(state.initial) else state.initial,
            state.unit,
            f"{state.meaning or name} on day 0",
            domain="non-negative" if self._non_negative else "real",
        )

    def _known_states(self, argument: str, names: Sequence[str]) -> tuple[str, ...]:
        if isinstance(names, str):
            raise InputError(f"{argument} needs a list of state names, where it has the text {names!r}.")
        for name in names:
            if name not in self.states:
                raise unknown_name(f"state in {argument}:", name, self.states)
        return tuple(names)

    def _state_positions(self, names: Sequence[str]) -> np.ndarray:
        order = list(self.states)
        return np.array([order.index(name) for name in self._known_states("the request", names)], dtype=int)

    def _named_states(self, y: Any) -> Named:
        return Named("state", tuple(self.states), y)

    def _named_parameters(self, p: Any) -> Named:
        return Named("parameter", tuple(self.parameters), p, self._named_states(self._initial_state(p)))

    def _initial_state(self, p: Any) -> Any:
        return p[len(self.parameters) :]

    def _pack(self, values: Mapping[str, Any] | None) -> jax.Array:
        """`p` from named scalars, which may be traced."""
        row: list[Any] = list(self._default_row)
        for name, value in (values or {}).items():
            self._input(name)
            if jnp.ndim(value):
                raise InputError(f"{name} must be one number here; got shape {jnp.shape(value)}. Use jax.vmap.")
            is_default_marker = name in self.states and jnp.isnan(value)
            row[self._input_names.index(name)] = jnp.where(is_default_marker, jnp.inf, value)
        return self._resolve(jnp.stack([jnp.asarray(value, dtype=float) for value in row]))

    def _resolve(self, row: Any, xp: Any = jnp) -> Any:
        """`p` from a row. The first state of a constant total, unless given, takes what the others leave."""
        given = self._initial_state(row)
        defaults = self._default_states(row, xp)
        initial = xp.where(xp.isnan(given), defaults, given)
        for total in self._totals:
            first, others = self._state_positions(total[:1])[0], self._state_positions(total[1:])
            remainder = defaults[first] + (defaults[others] - initial[others]).sum()
            # Rounding must not make an emptied state negative.
            remainder = xp.where(abs(remainder) < 1e-14 * abs(defaults[first]), 0.0, remainder)
            initial = xp.where((np.arange(len(self.states)) == first) & xp.isnan(given), remainder, initial)
        return xp.concatenate([row[: len(self.parameters)], initial])

    def _default_states(self, row: Any, xp: Any) -> Any:
        p = Named("parameter", tuple(self.parameters), row)
        starts = [state.initial(p) if callable(state.initial) else state.initial for state in self.states.values()]
        return xp.asarray(starts, dtype=row.dtype)

    @functools.cached_property
    def _example(self) -> np.ndarray:
        """`p` at the defaults."""
        return self._resolve(self._default_row, np)

    def _conditions(self, p: Any, xp: Any) -> dict[str, Any]:
        """Rules that tie several inputs together: what each demands, and whether `p` meets it."""
        named = self._named_parameters(p)
        met = {rule: condition(named) for rule, condition in self._requires.items()}
        change = self._initial_state(p) - self._default_states(p, xp)
        for total in self._totals:
            positions = self._state_positions(total)
            rule = f"the initial {' + '.join(total)} to keep its total (leave {total[0]} out: it takes the rest)"
            size = abs(self._initial_state(p)[positions]).sum()
            tolerance = max(TOTAL_TOLERANCE, 10 * float(np.finfo(p.dtype).eps))
            met[rule] = abs(change[positions].sum()) <= tolerance * size
        for extreme in self._timeline.extremes(p, xp):
            for rule, condition in self._requires.items():
                met[rule] = met[rule] & condition(self._named_parameters(extreme))
        return met | self._timeline.conditions(p, xp)

    def _admits(self, p: jax.Array) -> jax.Array:
        """Whether `p` is valid; the traceable twin of `_check_row`."""
        low, high = np.array([self._input(name).bounds for name in self._input_names]).T
        low = np.where(low > 0, np.maximum(low, np.finfo(p.dtype).tiny), low)
        valid = jnp.all(jnp.isfinite(p) & (p >= low.astype(p.dtype)) & (p <= high.astype(p.dtype)))
        return functools.reduce(jnp.logical_and, self._conditions(p, jnp).values(), valid)

    def _check_row(self, row: np.ndarray) -> np.ndarray:
        """`p` from a row, or the error that says why it is not valid."""
        for name, value in zip(self._input_names, row, strict=True):
            if name in self.parameters or not math.isnan(value):
                self._input(name).check_value(name, value)
        with np.errstate(all="ignore"):
            p = self._resolve(row, np)
            conditions = self._conditions(p, np)
        for name, value in zip(self.states, self._initial_state(p), strict=True):
            self._input(name).check_value(f"The initial {name}, which follows from the other values,", value)
        for rule, met in conditions.items():
            if not met:
                raise InputError(f"{self.name} requires {rule}.")
        return p

    def _record(self) -> dict[str, Any]:
        """The declaration as plain data, for saved results and tables."""
        starts, ranges = self._initial_state(self._example), self._ranges
        return {
            "name": self.name,
            "source": self._source,
            "description": self.description,
            "citation": self.citation,
            "days": self.days,
            "totals": [list(total) for total in self._totals],
            "interventions": [intervention.record() for intervention in self._timeline.interventions],
            "states": {
                name: {"initial": float(start), "meaning": state.meaning, "unit": state.unit}
                for (name, state), start in zip(self.states.items(), starts, strict=True)
            },
            "parameters": {
                name: {
                    "default": parameter.default,
                    "unit": parameter.unit,
                    "meaning": parameter.meaning,
                    "domain": parameter.domain_text,
                    "range": str(ranges[name]) if name in ranges else None,
                    "symbol": parameter.symbol,
                    "source": parameter.source,
                }
                for name, parameter in self.parameters.items()
            },
        }

    @property
    def _fingerprint(self) -> str:
        """Changes whenever the model could give other numbers."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {', '.join(self.states)}; {len(self.parameters)} parameters>"

    def _repr_html_(self) -> str:
        from jaxmal.core.display import model_html

        return model_html(self._record())


def _as_state(name: str, value: Any) -> State:
    state = value if isinstance(value, State) else State(value)
    if not callable(state.initial):
        finite_number(f"The initial value of {name}", state.initial)
    return state


def _as_parameter(name: str, value: Any, non_negative: bool) -> Parameter:
    if isinstance(value, Parameter):
        return value
    default = finite_number(f"The default of {name}", value)
    return Parameter(default, domain="non-negative" if non_negative and default >= 0 else "real")


def check_names(names: Sequence[str]) -> None:
    for position, name in enumerate(names):
        if not isinstance(name, str) or not name.strip() or name.startswith("_") or set(name) & set(":/"):
            raise InputError(f"{name!r} cannot be a name: use text with no ':', '/' or leading underscore.")
        if name in RESERVED_NAMES:
            raise InputError(f"The name {name!r} is reserved for results; choose another.")
        if keyword.iskeyword(name):
            raise InputError(f"The name {name!r} is a Python keyword; choose another, such as '{name}_'.")
        if name in names[:position]:
            raise InputError(f"{name!r} names both a state and a parameter; rename one.")
