"""The outputs that a model has, by name."""

from typing import Any

from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.model import Model
from jaxmal.dynamics.requirements import is_seasonal, require_equilibria, require_r0
from jaxmal.sensitivity.response import LOG, Output, output_names

# The computation that gives each kind of output. All but the reproduction numbers and the tallies name a state.
SOURCES = {
    "r0": "r0",
    "r0_human": "r0",
    "paper_threshold": "r0",
    "endemic": "endemic",
    "yearly_mean": "orbit",
    "yearly_low": "orbit",
    "yearly_high": "orbit",
    "final": "run",
    "peak": "run",
    "peak_day": "run",
    "series": "run",
    "cases": "run",
    "deaths": "run",
}
TALLIES = ("cases", "deaths")
_STATELESS = ("r0", "r0_human", "paper_threshold", *TALLIES)
# Of root finding and of R0's iteration.
_ALGEBRAIC_ACCURACY = 1e-11


def kind_and_state(output: Output) -> tuple[str, str]:
    kind, _, state = output.quantity.partition(":")
    return ("final", kind) if kind in TALLIES else (kind, state)


def source_of(output: Output) -> str:
    return SOURCES[kind_and_state(output)[0]]


def model_outputs(model: Declaration, outputs: Any) -> list[Output]:
    """The named outputs, or the model's usual ones, provided that it has them."""
    return [_output(model, name) for name in (_usual(model) if outputs is None else output_names(outputs))]


def _usual(model: Declaration) -> list[str]:
    candidates = ["I"] if "I" in model.states else [*getattr(model, "_human", ()), *getattr(model, "_infected", ())]
    if not candidates:
        example = next(iter(model.states))
        raise InputError(f"{model.name} has no state I. Name an output, as in --output final:{example}.")
    state = candidates[0]
    for names in (["r0", f"endemic:{state}"], ["r0", f"yearly_mean:{state}"], [f"peak:{state}", "cases"]):
        try:
            return [_output(model, name).name for name in names]
        except InputError:
            continue
    return [f"peak:{state}"]


def _output(model: Declaration, name: str) -> Output:
    quantity = name.removeprefix(LOG)
    kind, colon, state = quantity.partition(":")
    if quantity in model.states:
        raise InputError(f"Say which value of {quantity}, such as final:{quantity} or peak:{quantity}.")
    if kind not in SOURCES:
        raise unknown_name("output", kind, SOURCES)
    if kind in _STATELESS and colon:
        raise InputError(f"The output {kind} takes no state; got {name!r}.")
    if kind not in _STATELESS and not state:
        raise InputError(f"The output {kind} needs a state, as in {kind}:{next(iter(model.states))}.")
    is_tally = state in TALLIES and kind in ("final", "series") and state not in model.states
    if state and not is_tally and state not in model.states:
        raise unknown_name(f"state in {name}:", state, model.states)
    _require(model, state if is_tally else kind, state)
    unit = "day" if kind == "peak_day" else model.states[state].unit if state in model.states else ""
    is_integrated = isinstance(model, Model) and (SOURCES[kind] == "run" or not model._is_autonomous)
    return Output(
        name,
        "" if name != quantity else unit,
        is_series=kind == "series",
        accuracy=_ALGEBRAIC_ACCURACY if SOURCES[kind] != "run" else 1e-14,
        is_integrated=is_integrated,
    )


def _require(model: Declaration, kind: str, state: str) -> None:
    source = SOURCES[kind]
    if kind == "deaths" and not model._has_deaths:
        raise InputError(f"{model.name} declares no deaths from malaria. Mark a Flow with death=True.")
    if not isinstance(model, Model):
        if source != "run":
            raise InputError(f"{model.name} is stochastic, so it has no {kind}. Study peak:STATE or cases instead.")
    elif kind == "cases" and not model._has_cases:
        raise InputError(f"{model.name} declares no cases. Mark a Flow with case=True, or give from_rhs cases=.")
    elif kind == "paper_threshold" and (model._paper_threshold is None or not model._is_autonomous):
        reason = "" if model._paper_threshold is None else " once it changes over time"
        raise InputError(f"{model.name} has no paper_threshold{reason}. Study r0 or r0_human instead.")
    elif kind == "r0_human" and model._infected and not model._human:
        raise InputError(
            f"r0_human needs the infected states of {model.name} that are people: Model(..., human=[...])."
        )
    elif source == "r0":
        require_r0(model)
    elif source == "endemic":
        if not model._is_autonomous and is_seasonal(model):
            raise InputError(f"A seasonal model has a yearly cycle and no endemic level. Study yearly_mean:{state}.")
        require_equilibria(model)
    elif source == "orbit" and not is_seasonal(model):
        raise InputError(f"{model.name} has no seasons, so no {kind}. Add a season, or study endemic:{state}.")
