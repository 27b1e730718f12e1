"""The outputs of any JAX function."""

import functools
import inspect
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core import tracing
from jaxmal.core.errors import InputError, unknown_name
from jaxmal.core.status import Status
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import Program
from jaxmal.sensitivity.response import LOG, Output, Response, output_names
from jaxmal.solve.request import save_times

_VALUES_PER_BATCH = 2**18
_programs_lock = threading.Lock()


class FunctionResponse(Response):
    """`function` takes the inputs as named arguments, or else those with ranges as one array, in `order`.

    It returns a number, an array, or a dict of these. With `times`, an array of that length is a series.
    """

    members_per_chunk = 2**16

    def __init__(
        self,
        function: Callable[..., Any],
        names: Sequence[str],
        fixed: Mapping[str, float],
        order: Sequence[str],
        outputs: Any,
        times: Any,
    ) -> None:
        self._function, self._fixed, self._order, self.names = function, dict(fixed), tuple(order), tuple(names)
        self._by_name = _takes_names(function, self._order, [name for name in fixed if name not in order])
        times = np.empty(0) if times is None else save_times(times, None, None, 0.0)
        available = self._available(len(times))
        chosen = list(available) if outputs is None else output_names(outputs)
        for name in chosen:
            if name.removeprefix(LOG) not in available:
                raise unknown_name("output", name.removeprefix(LOG), available)
        found = {name: available[name.removeprefix(LOG)] for name in chosen}
        described = [Output(name, "", len(at) > 1, accuracy) for name, (at, accuracy) in found.items()]
        super().__init__(names, described, times)
        self._positions = np.concatenate([found[output.name][0] for output in self.outputs])
        self._fingerprint = tracing.fingerprint([], self._selected, np.zeros(len(names)))

    def _results(self, point: Any) -> OrderedDict[str, Any]:
        values = self._fixed | {name: point[position] for position, name in enumerate(self.names)}
        if self._by_name:
            returned = self._function(**values)
        else:
            whole = point if self._order == self.names else jnp.stack([values[name] for name in self._order])
            returned = self._function(whole, **{name: values[name] for name in values if name not in self._order})
        named = returned if isinstance(returned, Mapping) else {"y": returned}
        # JAX would sort a plain dict.
        return OrderedDict((str(name), jnp.asarray(value)) for name, value in named.items())

    @functools.cached_property
    def _traced(self) -> Callable[[Any], OrderedDict[str, Any]]:
        """`_results`, traced only once for its shapes, its fingerprint and its program."""
        return jax.jit(lambda point: self._results(point))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_traced"}

    def _available(self, time_count: int) -> dict[str, tuple[np.ndarray, float]]:
        """Where each output is among all that the function returns, and its relative accuracy."""
        shapes: dict[str, Any] = {}

        def note_shapes(point: Any) -> None:
            shapes.update({name: (value.shape, value.dtype) for name, value in self._traced(point).items()})

        tracing.trace("The function", note_shapes, np.zeros(len(self.names)))
        available, start = {}, 0
        for name, (shape, dtype) in shapes.items():
            if len(shape) > 1 or 0 in shape or jnp.issubdtype(dtype, jnp.complexfloating):
                raise InputError(f"An output must be a real number or a flat array, but {name} is {dtype}{shape}.")
            accuracy = 8 * float(jnp.finfo(dtype if jnp.issubdtype(dtype, jnp.floating) else float).eps)
            positions = np.arange(start, start := start + int(np.prod(shape)))
            if not shape or shape == (time_count,):
                available[name] = positions, accuracy
            else:
                available |= {f"{name}[{k}]": (positions[k : k + 1], accuracy) for k in range(len(positions))}
        if not available:
            raise InputError("The function returns no output.")
        if time_count and not any(shape == (time_count,) for shape, _ in shapes.values()):
            raise InputError(f"There are {time_count} times, but the function returns no array of that length.")
        return available

    def _selected(self, point: Any) -> jax.Array:
        flat = jnp.concatenate([jnp.ravel(value).astype(float) for value in self._traced(point).values()])
        return flat if np.array_equal(self._positions, np.arange(len(flat))) else flat[self._positions]

    def _compute(self, points: np.ndarray, streams: np.ndarray | None, tight: bool) -> tuple[np.ndarray, Any]:
        with _programs_lock:
            holder = _program_holder(self._fingerprint)
            if not holder:
                holder.append(Program(lambda columns, count: jax.vmap(self._selected, in_axes=1)(columns)))
        size = min(4096, 2 ** max(4, (_VALUES_PER_BATCH // self.column_count).bit_length() - 1))
        return in_batches(holder[0], points.T, size), Status.OK

    def differentiable(self, point: Any) -> Any:
        return self._selected(point)[: self.scalar_count]

    def record(self) -> dict[str, Any]:
        name = getattr(self._function, "__name__", type(self._function).__name__)
        return {"function": name, "outputs": [output.name for output in self.outputs], "times": self.times}

    def fingerprint(self) -> str:
        return self._fingerprint


@functools.lru_cache(maxsize=32)
def _program_holder(fingerprint: str) -> list[Program]:
    """Programs are shared by what they compute, since the same function may close over new values."""
    return []


def _takes_names(function: Callable[..., Any], ranged: Sequence[str], others: Sequence[str]) -> bool:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        signature = inspect.signature(lambda array, /: None)
    try:
        signature.bind(**dict.fromkeys([*ranged, *others]))
    except TypeError as by_name:
        try:
            signature.bind(None, **dict.fromkeys(others))
        except TypeError:
            hint = " For a right-hand side, use Model.from_rhs." if list(signature.parameters)[:1] == ["t"] else ""
            raise InputError(
                f"The function must take {', '.join([*ranged, *others])} by name, or one array; "
                f"it takes {signature}: {by_name}.{hint}"
            ) from None
        return False
    return True
