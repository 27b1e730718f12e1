"""What is asked of a solve, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError, positive_number

MOST_TIMES = 1_000_000


@dataclass(frozen=True)
class Request:
    """Only what is asked for is stored.

    Attributes:
        states: Those to give at each save time.
        cases: Whether to give cumulative cases at each save time.
        deaths: The same for deaths from malaria.
        peaks: The states whose greatest value, and its day, to follow.
    """

    states: tuple[str, ...] = ()
    cases: bool = False
    peaks: tuple[str, ...] = ()
    deaths: bool = False

    @classmethod
    def of(cls, model: Declaration, states: Sequence[str] | None, peaks: Sequence[str]) -> "Request":
        """The given `states`, or all, with every tally that the model declares."""
        states = tuple(model.states) if states is None else model._known_states("states", states)
        peaks = model._known_states("peaks", peaks)
        if peaks and (taken := {"peak", "peak_day"}.intersection(states)):
            raise InputError(f"The state {taken.pop()} has the name under which peaks are given. Rename it.")
        return cls(tuple(dict.fromkeys(states)), model._has_cases, tuple(dict.fromkeys(peaks)), model._has_deaths)

    @property
    def columns(self) -> list[str]:
        """What is saved at each time."""
        return [*self.states, *["cases"] * self.cases, *["deaths"] * self.deaths]


class Solved(NamedTuple):
    """Members are on the first axis. A member whose status is not OK is NaN throughout."""

    # (member, time, column): the request's states, then cases and deaths if asked for.
    saved: Any
    # (member, peak)
    peak: Any
    peak_day: Any
    # (member,)
    status: Any
    steps: Any
    stiff: Any


def save_times(times: Any, days: float | None, step: float | None, default_days: float) -> np.ndarray:
    """The given `times`, or every `step` days (1 by default) from day 0 to `days`."""
    if times is None:
        last = default_days if days is None else positive_number("days", days)
        step = 1.0 if step is None else positive_number("step", step)
        if last / step >= MOST_TIMES:
            raise InputError(f"{last:g} days in steps of {step:g} is over {MOST_TIMES:,} save times. Raise step.")
        grid = np.arange(0.0, last, step)
        return np.append(grid[grid < last * (1 - 1e-12)], last)
    if days is not None or step is not None:
        raise InputError("Give either times, or days and step.")
    try:
        checked = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"times must be a list of days; got {times!r}.") from None
    if checked.ndim > 1 or not 0 < len(checked) <= MOST_TIMES:
        raise InputError(f"times must be a flat list of 1 to {MOST_TIMES:,} days; got shape {checked.shape}.")
    if not np.isfinite(checked).all() or checked[0] < 0 or (np.diff(checked) <= 0).any():
        raise InputError("times must be finite days that rise from 0 or later, with none repeated.")
    return checked
