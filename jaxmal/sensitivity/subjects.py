"""From what a user passes to a study, to its inputs and outputs."""

from typing import Any

from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError
from jaxmal.models import load_model
from jaxmal.sensitivity.draws import Draws
from jaxmal.sensitivity.function_response import FunctionResponse
from jaxmal.sensitivity.inputs import DEPENDENT_DRAWS, Inputs
from jaxmal.sensitivity.model_response import ModelResponse
from jaxmal.sensitivity.response import Response
from jaxmal.solve.settings import Settings


def declared_model(subject: Any) -> Declaration | None:
    """The model, or None for a plain function."""
    if hasattr(subject, "data_vars"):
        raise InputError(f"The first argument is a model or a function, not a result. {DEPENDENT_DRAWS}")
    return None if callable(subject) else load_model(subject)


def response_of(
    subject: Any,
    inputs: Inputs | Draws,
    outputs: Any,
    timing: tuple[Any, float | None, float | None],
    settings: Settings,
    seed: int,
) -> Response:
    """`subject` is a loaded model or a function, and `timing` the user's times, days and step."""
    if isinstance(subject, Declaration):
        return ModelResponse(subject, inputs.names, inputs.fixed, outputs, timing, settings, seed)
    if timing[1:] != (None, None):
        raise InputError("days and step apply to a model. To label a function's array as a series, give times.")
    return FunctionResponse(subject, inputs.names, inputs.fixed, inputs.order, outputs, timing[0])
