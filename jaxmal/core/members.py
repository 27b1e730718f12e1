"""The values that a user gives, checked and laid out as one row for each member."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmal.core.declaration import Condition, Declaration
from jaxmal.core.errors import InputError, SolveError
from jaxmal.core.status import EXPLANATIONS, Status, describe_failures


@dataclass(frozen=True)
class Members:
    """`fixed` values hold for all members; `varied` ones have a value for each."""

    model: Declaration
    fixed: dict[str, float]
    varied: dict[str, np.ndarray]

    @classmethod
    def of(cls, model: Declaration, values: Any, whole: bool = True) -> "Members":
        """From a dict or data frame of numbers and equally long arrays, named by parameter or initial state.

        A bad number is refused. A bad entry of an array is left to fail its own member. Rules that tie inputs
        together are checked only if `values` is the `whole` of them.
        """
        if values is None:
            values = {}
        if not hasattr(values, "items"):
            raise InputError(f"values must be a dict from names to numbers or arrays; got {type(values).__name__}.")
        fixed, varied = {}, {}
        for name, value in values.items():
            declared, array = model._input(name), _as_array(name, value)
            if array.ndim:
                varied[name] = array
            else:
                fixed[name] = float(array)
                declared.check_value(name, fixed[name])
        if len({len(array) for array in varied.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(array):,}" for name, array in varied.items())
            raise InputError(f"Arrays need one value for each member, but {lengths}.")
        members = cls(model, fixed, varied)
        if whole and members.count == 1:
            model._check_row(members.rows()[0])
        return members

    @property
    def count(self) -> int:
        return next((len(array) for array in self.varied.values()), 1)

    def part(self, start: int, stop: int) -> "Members":
        return Members(self.model, self.fixed, {name: array[start:stop] for name, array in self.varied.items()})

    def rows(self) -> np.ndarray:
        """Shape (count, inputs), for `Declaration._resolve`."""
        names = self.model._input_names
        columns = np.repeat(self.model._default_row[:, None], self.count, axis=1)
        for name, value in (self.fixed | self.varied).items():
            # NaN would read as "the default", so an initial state that is NaN must fail another way.
            is_state = name in self.model.states
            columns[names.index(name)] = np.where(np.isnan(value), np.inf, value) if is_state else value
        return columns.T

    def coordinates(self, taken: Collection[str] = ()) -> dict[str, tuple[str, np.ndarray]]:
        """The varied values as coordinates of a result whose variables have the names in `taken`."""

        def label(name: str) -> str:
            return f"initial_{name}" if name in self.model.states else f"input_{name}" if name in taken else name

        return {label(name): ("member", array) for name, array in self.varied.items()}

    def describe(self, index: int) -> str:
        return ", ".join(f"{name} = {array[index]:.6g}" for name, array in self.varied.items())

    def failure_notices(self, status: np.ndarray) -> list[str]:
        """Says how many members failed, and why. Raises where none is left."""
        failed = np.flatnonzero(status != Status.OK)
        if not len(failed):
            return []
        first, cause = int(failed[0]), EXPLANATIONS[Status(status[failed[0]])] + "."
        if status[first] == Status.INVALID_INPUT:
            try:
                self.model._check_row(self.part(first, first + 1).rows()[0])
            except InputError as error:
                cause = str(error)
        where = f"member {first} ({self.describe(first)})"
        if len(failed) == len(status):
            is_users = status[first] in (Status.INVALID_INPUT, Status.PULSE_TOO_LARGE)
            subject = f"Every member failed. The first is {where}" if self.varied else f"{self.model.name} failed"
            raise (InputError if is_users else SolveError)(f"{subject}: {cause}")
        return [
            f"{len(failed):,} of {len(status):,} members failed and are NaN: {describe_failures(status)}. "
            f"The first is {where}: {cause}"
        ]

    def cautions(self, cautions: Mapping[str, Condition]) -> list[str]:
        """The model's warnings that apply to any of the first few members, at any time."""
        if not cautions:
            return []
        points = [self.model._resolve(row, np) for row in self.part(0, 64).rows()]
        points += [extreme for p in points for extreme in self.model._timeline.extremes(p, np)]
        named = [self.model._named_parameters(p) for p in points]
        return [message for message, applies in cautions.items() if any(applies(p) for p in named)]


def _as_array(name: str, value: Any) -> np.ndarray:
    try:
        raw = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if value is None or raw.dtype.kind not in "biufO":
            raise TypeError
        array = np.asarray(raw, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers; got {value!r}.") from None
    if array.ndim > 1 or array.size == 0:
        raise InputError(f"{name} needs a flat array with one value for each member; got shape {array.shape}.")
    return array
