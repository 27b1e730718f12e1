"""What a study evaluates: named outputs of a model or a function, for any number of input sets."""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError
from jaxmal.core.status import EXPLANATIONS, Status

LOG = "log:"
# Beyond every `Status`.
NO_DERIVATIVE, NOT_POSITIVE = 30, 31
CAUSES: dict[int, str] = {int(status): cause for status, cause in EXPLANATIONS.items()}
CAUSES[NO_DERIVATIVE] = "the output has no finite derivative"
CAUSES[NOT_POSITIVE] = "the output is 0 or less, so it has no logarithm"


@dataclass(frozen=True)
class Output:
    """
    Attributes:
        name: As the user wrote it, with any "log:".
        accuracy: Its relative error, where no solver's tolerance sets that.
        is_integrated: Whether it comes from an adaptive solver, whose error is measured instead.
    """

    name: str
    unit: str = ""
    is_series: bool = False
    accuracy: float = 1e-14
    is_integrated: bool = False

    @property
    def is_log(self) -> bool:
        return self.name.startswith(LOG)

    @property
    def quantity(self) -> str:
        return self.name.removeprefix(LOG)


class Evaluated(NamedTuple):
    # (member, column), NaN where failed: the scalar outputs, then each series at every time.
    values: np.ndarray
    # (member, output); None where nothing failed.
    status: np.ndarray | None


class Response(abc.ABC):
    """Points are (input, member) arrays, whose inputs are those in `names`."""

    model: Declaration | None = None
    is_stochastic = False
    # About how many members make a chunk long enough to be worth handing out.
    members_per_chunk: int

    def __init__(self, names: Sequence[str], outputs: Sequence[Output], times: np.ndarray) -> None:
        self.names, self.times = tuple(names), times
        self.outputs = tuple(sorted(outputs, key=lambda output: output.is_series))
        self.widths = np.array([len(times) if output.is_series else 1 for output in self.outputs])
        self.first_columns = np.cumsum(self.widths) - self.widths
        self.column_count = int(self.widths.sum())
        self.scalar_count = sum(not output.is_series for output in self.outputs)

    @abc.abstractmethod
    def _compute(self, points: np.ndarray, streams: np.ndarray | None, tight: bool) -> tuple[np.ndarray, Any]:
        """The values before logarithms, and their status: a number, or an array like `Evaluated.status`."""

    @abc.abstractmethod
    def differentiable(self, point: Any) -> Any:
        """The scalar outputs at one point before logarithms, for forward-mode differentiation."""

    @abc.abstractmethod
    def record(self) -> dict[str, Any]:
        """Its settings, for a saved result."""

    @abc.abstractmethod
    def fingerprint(self) -> str:
        """With `record`, fixes every value that it gives."""

    def notices(self, points: np.ndarray) -> list[str]:
        """The model's own warnings at these points."""
        return []

    def tolerance(self, size: np.ndarray) -> np.ndarray:
        """The error that the solver was allowed in values of this size."""
        return np.zeros_like(size)

    def evaluate(self, points: np.ndarray, streams: np.ndarray | None = None, tight: bool = False) -> Evaluated:
        """`streams` number the random draws of a stochastic model. `tight` solves far more accurately."""
        values, status = self._compute(points, streams, tight)
        is_log = self.by_column([output.is_log for output in self.outputs])
        not_positive = None
        if is_log.any():
            not_positive = (values <= 0) & is_log
            values = values.copy()
            values[:, is_log] = np.log(np.where(not_positive[:, is_log], np.nan, values[:, is_log]))
        if np.isfinite(values).all():
            return Evaluated(values, None)
        failed = ~np.isfinite(values)
        status = np.where((status == Status.OK) & self._by_output(failed), Status.UNDEFINED, status)
        if not_positive is not None:
            status = np.where(self._by_output(not_positive), NOT_POSITIVE, status)
        return Evaluated(np.where(failed, np.nan, values), status.astype(np.int8))

    def by_column(self, for_each_output: Sequence[Any]) -> np.ndarray:
        return np.repeat(for_each_output, self.widths)

    def _by_output(self, flags: np.ndarray) -> np.ndarray:
        return np.logical_or.reduceat(flags, self.first_columns, axis=1)

    def columns_of(self, position: int) -> slice:
        return slice(self.first_columns[position], self.first_columns[position] + self.widths[position])

    def outputs_where(self, flags: Any, combine: Callable[..., np.bool_] = np.any) -> list[Output]:
        """Those with any of their columns flagged, or with `np.all` every one."""
        return [output for at, output in enumerate(self.outputs) if combine(flags[self.columns_of(at)])]


def output_names(outputs: Any) -> list[str]:
    names = [outputs] if isinstance(outputs, str) else outputs
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"outputs must be a list of names; got {outputs!r}.")
    return list(dict.fromkeys(names))


def listed(outputs: Sequence[Output]) -> str:
    names = [output.name for output in outputs]
    if len(names) > 4:
        return f"{', '.join(names[:3])} and {len(names) - 3:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
