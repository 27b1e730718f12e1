"""A deterministic model, declared once for every analysis."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core import tracing
from jaxmal.core.declaration import Condition, Declaration
from jaxmal.core.equations import BareEquations, Equations, FlowEquations
from jaxmal.core.errors import InputError, positive_number
from jaxmal.core.interventions import Intervention
from jaxmal.core.parts import Flow, Named


class Model(Declaration):
    """A compartmental model. Time is in days.

    Args:
        flows: `flows(t, y, p)` returns a list of `Flow`, in `jax.numpy`. It reads states as `y.S`, parameters
            as `p.beta` and initial states as `p.initial.S`.
        states: Name → initial value, a function of `p`, or a `State`.
        parameters: Name → default or `Parameter`.
        infected: The states that carry infection, mosquitoes' included.
        human: Those of the infected states that are people.
        totals: Groups of states whose sum is constant. The first of each takes up what the others leave when
            initial states are set.
        disease_free: The uninfected states without infection. A function of `p` gives them exactly, and is
            checked; a dict is a guess to solve from. States left out are 0. By default the guess is the
            initial state.
        no_equilibrium: Why the model has no equilibria, if it has none.
        paper_threshold: A paper's own threshold formula, as a function of `p`.
        requires: Rules that tie parameters together: words to follow "requires" → function of `p`.
        cautions: Warnings for trajectories: message → function of `p` that says when.
        r0_cautions: The same for reproduction numbers.
        priors: What `fit` estimates unless told otherwise: name → distribution, or a function of `p` that
            returns these.
        trends: The `Trend`s that `fit` estimates with them.
        period: The period in days, where `flows` itself is seasonal.
        days: How long runs last by default.
    """

    def __init__(
        self,
        flows: Equations,
        *,
        states: Mapping[str, Any],
        parameters: Mapping[str, Any],
        infected: Sequence[str] = (),
        human: Sequence[str] = (),
        totals: Sequence[Sequence[str]] = (),
        disease_free: Callable[[Named], Mapping[str, Any]] | Mapping[str, float] | None = None,
        no_equilibrium: str = "",
        paper_threshold: Callable[[Named], Any] | None = None,
        requires: Mapping[str, Condition] | None = None,
        cautions: Mapping[str, Condition] | None = None,
        r0_cautions: Mapping[str, Condition] | None = None,
        priors: Mapping[str, Any] | Callable[[Named], Mapping[str, Any]] | None = None,
        trends: Sequence[Intervention] = (),
        period: float | None = None,
        days: float = 365.0,
        name: str = "model",
        description: str = "",
        citation: str = "",
    ) -> None:
        self._equations = flows if isinstance(flows, BareEquations) else FlowEquations(flows)
        super().__init__(
            name=name,
            states=states,
            parameters=parameters,
            totals=totals,
            requires=requires,
            cautions=cautions,
            days=days,
            description=description,
            citation=citation,
            non_negative=self._has_flows,
        )
        self._infected = self._known_states("infected", infected)
        self._human = self._known_states("human", human)
        if not set(self._human) <= set(self._infected):
            extra = ", ".join(sorted(set(self._human) - set(self._infected)))
            raise InputError(f"human lists the infected states that are people, but {extra} is not in infected.")
        if isinstance(disease_free, Mapping):
            self._known_states("disease_free", list(disease_free))
        self._disease_free = disease_free
        self._no_equilibrium = no_equilibrium
        self._paper_threshold = paper_threshold
        self._r0_cautions = dict(r0_cautions or {})
        self._period = None if period is None else positive_number("period", period)
        self._priors, self._trends = priors, tuple(trends)
        self._arrows: tuple[Flow, ...] = ()
        self._uses_time = self._check_equations()
        for tally, is_declared in (("cases", self._has_cases), ("deaths", self._has_deaths)):
            if is_declared and tally in self.states:
                raise InputError(f"This model's {tally} are counted for it, so no state may have that name.")

    @classmethod
    def from_rhs(
        cls,
        rhs: Equations,
        *,
        states: Mapping[str, Any],
        parameters: Mapping[str, Any],
        cases: Equations | None = None,
        period: float | None = None,
        days: float = 365.0,
        name: str = "model",
    ) -> "Model":
        """A model from a bare right-hand side.

        `rhs(t, y, p)` reads `y.S` and `p.beta`, and returns the derivatives in the order of `states`.
        `cases(t, y, p)` is the rate of new cases, which fitting needs. R0 needs flows: see `Model`.
        """
        equations = BareEquations(rhs, cases)
        return cls(equations, states=states, parameters=parameters, period=period, days=days, name=name)

    @property
    def _has_flows(self) -> bool:
        return isinstance(self._equations, FlowEquations)

    @property
    def _has_cases(self) -> bool:
        if isinstance(self._equations, BareEquations):
            return self._equations.cases is not None
        return any(arrow.case for arrow in self._arrows)

    @property
    def _has_deaths(self) -> bool:
        return any(arrow.death for arrow in self._arrows)

    @property
    def _is_autonomous(self) -> bool:
        return not self._uses_time and not self._timeline.interventions

    def _arguments(self, t: Any, y: Any, p: Any, events_passed: Any) -> tuple[Any, Named, Named]:
        """What the user's equations receive. Without `events_passed`, the events are counted from `t`."""
        forced = self._timeline.forced(t, p, events_passed)
        own = tuple(self.parameters)[: self._own_parameter_count]
        initial = self._named_states(self._initial_state(p))
        return t, self._named_states(y), Named("parameter", own, forced, initial)

    def _flows(self, t: Any, y: Any, p: Any, events_passed: Any = None) -> list[Flow]:
        """The flows with their rates, in the order of `_arrows`."""
        return self._equations(*self._arguments(t, y, p, events_passed))

    def _rates(self, t: Any, y: Any, p: Any, events_passed: Any = None) -> tuple[jax.Array, jax.Array]:
        """The derivative of each state, and the rate of new cases (0 where none are declared)."""
        derivatives, cases = self._equations.rates(self, *self._arguments(t, y, p, events_passed))
        if isinstance(derivatives, list | tuple):
            derivatives = jnp.stack([jnp.asarray(value, dtype=y.dtype) for value in derivatives])
        return jnp.asarray(derivatives, dtype=y.dtype), jnp.asarray(cases, dtype=y.dtype)

    def _deaths(self, t: Any, y: Any, p: Any, events_passed: Any = None) -> jax.Array:
        """The rate of deaths from malaria."""
        flows = self._flows(t, y, p, events_passed) if self._has_deaths else []
        return jnp.asarray(sum(flow.rate for flow in flows if flow.death), dtype=y.dtype)

    def _rhs(self, t: Any, y: Any, p: Any, events_passed: Any = None) -> jax.Array:
        return self._rates(t, y, p, events_passed)[0]

    def _declared_disease_free(self, p: Any) -> jax.Array:
        """The exact disease-free state where `_disease_free` is callable, and otherwise a guess at it."""
        declared = self._disease_free
        if declared is None:
            return jnp.where(np.isin(list(self.states), self._infected), 0.0, self._initial_state(p))
        values = declared(self._named_parameters(p)) if callable(declared) else declared
        if not isinstance(values, Mapping):
            raise InputError(f"disease_free must return a dict from states to values; got {values!r}.")
        self._known_states("disease_free", list(values))
        return jnp.stack([jnp.asarray(values.get(name, 0.0), dtype=p.dtype) for name in self.states])

    def _check_equations(self) -> bool:
        """Refuses equations that cannot work, and says whether they depend on the time."""

        def checked(t: Any, y: Any, p: Any) -> Any:
            self._arrows = self._equations.check(self, *self._arguments(t, y, p, None))
            return self._rates(t, y, p)

        row = self._default_row
        tracing.trace("An initial state", self._resolve, row)
        tracing.trace("A rule in requires", lambda p: list(self._conditions(p, jnp).values()), row)
        tracing.trace("disease_free", self._declared_disease_free, row)
        if (threshold := self._paper_threshold) is not None:
            tracing.trace("paper_threshold", lambda p: threshold(self._named_parameters(p)), row)
        what = "The flows function" if self._has_flows else "The right-hand side"
        return tracing.used_arguments(tracing.trace(what, checked, 0.0, self._initial_state(row), row))[0]

    @functools.cached_property
    def _fingerprint(self) -> str:
        def everything(t: Any, y: Any, row: Any) -> Any:
            p = self._resolve(row)
            threshold = self._paper_threshold(self._named_parameters(p)) if self._paper_threshold else 0.0
            rates = [flow.rate for flow in self._flows(t, y, p)] if self._has_flows else []
            return self._rates(t, y, p), rates, self._declared_disease_free(p), threshold, self._admits(p)

        record = self._record()
        facts = [record[key] for key in ("totals", "flows", "infected", "human", "period", "interventions")]
        facts += [self._input_names, self._default_row, callable(self._disease_free)]
        facts += [state.relative for state in self.states.values()]
        row = self._default_row
        return tracing.fingerprint(facts, everything, 0.0, self._initial_state(row), row)

    def _record(self) -> dict[str, Any]:
        return super()._record() | {
            "flows": [
                {
                    "source": arrow.source,
                    "target": arrow.target,
                    "infection": arrow.infection,
                    "case": arrow.case,
                    "death": arrow.death,
                }
                for arrow in self._arrows
            ],
            "infected": list(self._infected),
            "human": list(self._human),
            "period": self._period,
            "no_equilibrium": self._no_equilibrium,
        }

    @property
    def _longest_step(self) -> float:
        own = math.inf if self._period is None else self._period / 4
        return min([own, *(intervention.longest_step for intervention in self._timeline.interventions)])
