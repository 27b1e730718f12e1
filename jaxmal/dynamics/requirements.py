"""Why a model has no R0, or no equilibria."""

from collections.abc import Callable

from jaxmal.core.errors import InputError
from jaxmal.core.model import Model
from jaxmal.dynamics.structure import structure_of


def require_r0(model: Model) -> None:
    """Passes a model with constant or seasonal parameters that declares its infections."""
    require_infections(model)
    if not model._is_autonomous and not is_seasonal(model):
        raise _changes_over_time(model, "R0")


def require_infections(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"R0 needs differential equations, and {model.name} is stochastic.")
    if not model._has_flows:
        raise InputError(
            f"R0 needs to know which terms are new infections, and {model.name} is a bare right-hand side. Declare "
            "it as Model(flows, ..., infected=[...], human=[...]), with infection=True on each Flow that infects."
        )
    if not model._infected:
        raise InputError(f"R0 needs the infected states of {model.name}. Declare them: Model(..., infected=[...]).")
    if not any(arrow.infection for arrow in model._arrows):
        raise InputError(f"R0 needs the new infections of {model.name}. Mark them: Flow(..., infection=True).")


def require_equilibria(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"Equilibria need differential equations, and {model.name} is stochastic.")
    if model._no_equilibrium:
        raise InputError(
            f"{model.name} has no equilibrium, and so no endemic level or control threshold: "
            f"{model._no_equilibrium}. Simulate it, or study its peak or cases."
        )
    if not model._is_autonomous:
        if is_seasonal(model):
            raise InputError(f"{model.name} is seasonal, so it has a periodic orbit and no equilibrium. Use orbit.")
        raise _changes_over_time(model, "equilibrium")
    if not structure_of(model).free:
        raise InputError(f"No state of {model.name} acts on any other or on itself, so it has no equilibrium to find.")


def is_seasonal(model: Model) -> bool:
    from jaxmal.dynamics import periods

    return periods.is_seasonal(model)


def _changes_over_time(model: Model, what: str) -> InputError:
    remedy = (
        "Leave out the interventions and set the parameters to their values under them"
        if model._timeline.interventions
        else "If its equations repeat, declare period=DAYS"
    )
    return InputError(f"{model.name} changes over time without repeating, so it has no {what}. {remedy}.")


def meets(requirement: Callable[[Model], None], model: Model) -> bool:
    try:
        requirement(model)
    except InputError:
        return False
    return True
