"""The two ways to write a model's equations: as flows, or as a bare right-hand side."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from jaxmal.core.errors import InputError
from jaxmal.core.parts import Flow, Named

if TYPE_CHECKING:
    from jaxmal.core.model import Model

# Called as function(t, y, p).
Equations = Callable[[Any, Named, Named], Any]


def _total(terms: list[Any]) -> Any:
    return functools.reduce(operator.add, terms) if terms else 0.0


def _check_scalar(what: str, value: Any) -> None:
    if value is None or isinstance(value, str | list | tuple) or jnp.ndim(value) or jnp.iscomplexobj(value):
        got = f"an array of {value.dtype} with shape {value.shape}" if hasattr(value, "shape") else repr(value)
        raise InputError(f"{what} must be one real number; got {got}.")


@dataclass(frozen=True)
class FlowEquations:
    flows: Equations

    def __call__(self, t: Any, y: Named, p: Named) -> Any:
        return self.flows(t, y, p)

    def rates(self, model: "Model", t: Any, y: Named, p: Named) -> tuple[Any, Any]:
        flows = list(self.flows(t, y, p))
        derivatives = [
            _total([flow.rate for flow in flows if flow.target == name])
            - _total([flow.rate for flow in flows if flow.source == name])
            for name in model.states
        ]
        return derivatives, _total([flow.rate for flow in flows if flow.case])

    def check(self, model: "Model", t: Any, y: Named, p: Named) -> tuple[Flow, ...]:
        """The flows without their rates, once they are seen to be sound."""
        flows = self.flows(t, y, p)
        if not isinstance(flows, list | tuple) or not all(isinstance(flow, Flow) for flow in flows):
            raise InputError("flows must return a list of Flow. For plain derivatives, use Model.from_rhs.")
        for flow in flows:
            what = f"flow from {flow.source or 'outside'} to {flow.target or 'outside'}"
            model._known_states("a flow", [name for name in (flow.source, flow.target) if name is not None])
            _check_scalar(f"The rate of the {what}", flow.rate)
            if flow.source == flow.target:
                raise InputError(f"The {what} goes nowhere.")
            if flow.infection and model._infected and flow.target not in model._infected:
                raise InputError(f"The {what} is a new infection, so {flow.target} must be listed in infected.")
        return tuple(dataclasses.replace(flow, rate=None) for flow in flows)


@dataclass(frozen=True)
class BareEquations:
    rhs: Equations
    cases: Equations | None

    def __call__(self, t: Any, y: Named, p: Named) -> Any:
        raise InputError("This model has a bare right-hand side and no flows. Declare it with Model(flows, ...).")

    def rates(self, model: "Model", t: Any, y: Named, p: Named) -> tuple[Any, Any]:
        derivatives = self.rhs(t, y, p)
        if isinstance(derivatives, Mapping):
            missing = [name for name in model.states if name not in derivatives]
            model._known_states("the right-hand side", list(derivatives))
            if missing:
                raise InputError(f"The right-hand side gives no derivative for {', '.join(missing)}.")
            derivatives = [derivatives[name] for name in model.states]
        elif derivatives is not None and not isinstance(derivatives, list | tuple):
            derivatives = jnp.atleast_1d(derivatives)
        return derivatives, self.cases(t, y, p) if self.cases else 0.0

    def check(self, model: "Model", t: Any, y: Named, p: Named) -> tuple[Flow, ...]:
        derivatives, cases = self.rates(model, t, y, p)
        count = 0 if derivatives is None else len(derivatives)
        if count != len(model.states):
            raise InputError(
                f"The right-hand side must return {len(model.states)} derivatives, "
                f"for {', '.join(model.states)}; it returns {count}."
            )
        listed = derivatives if isinstance(derivatives, list | tuple) else [derivatives[0]]
        for name, derivative in zip(model.states, listed, strict=False):
            if isinstance(derivative, Flow):
                raise InputError("The right-hand side returns flows. Declare it with Model(flows, ...).")
            _check_scalar(f"The derivative of {name}", derivative)
        _check_scalar("The rate of cases", cases)
        return ()
