"""Interventions that multiply a parameter smoothly: seasons, which repeat, and covariates, which do not."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import InputError, finite_number, positive_number
from jaxmal.core.interventions import Forcing, Settings
from jaxmal.core.parts import Parameter

if TYPE_CHECKING:
    from jaxmal.core.declaration import Declaration


# A day this near a corner, as a share of the gap between corners, is on it.
_AT_CORNER = 1e-3


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    return tuple(finite_number(name, value) for value in np.ravel(np.asarray(values, dtype=object)))


def _suffix(harmonic: int) -> str:
    return "" if harmonic == 1 else str(harmonic)


@dataclass(frozen=True)
class Season(Forcing):
    """Multiplies `parameter` by a factor that repeats every `period` days and averages 1.

    The factor is 1 + amplitude · cos(2π (t - peak_day) / period). Lists of amplitudes and peak days add
    harmonics, the k-th of which peaks k times a period.

    With a `table` of equal parts of the period, such as twelve months of rain, the factor is
    1 + amplitude · (table / its mean - 1), joined by straight lines between the middles of the parts and
    delayed by `lag` days. The amplitude is then 1 unless given.
    """

    _: KW_ONLY
    amplitude: float | Sequence[float] | None = None
    peak_day: float | Sequence[float] | None = None
    table: Sequence[float] | None = None
    lag: float | None = None
    period: float = 365.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", positive_number("A season's period", self.period))
        for field in ("amplitude", "peak_day", "table"):
            if getattr(self, field) is not None:
                object.__setattr__(self, field, _numbers(f"A season's {field}", getattr(self, field)))
        amplitudes = np.size(self.amplitude) if self.amplitude is not None else 0
        if self.table is not None:
            if len(self.table) < 2 or min(self.table) < 0 or max(self.table) == 0:
                raise InputError("A season's table needs two or more values, none negative and not all 0.")
            if self.peak_day is not None or amplitudes > 1:
                raise InputError("A season from a table takes one amplitude and a lag, and no peak_day.")
        elif not amplitudes:
            raise InputError(f"The season on {self.parameter} needs an amplitude or a table.")
        elif self.lag is not None:
            raise InputError("A season from harmonics is timed by peak_day; lag goes with a table.")
        elif self.peak_day is not None and np.size(self.peak_day) != amplitudes:
            raise InputError("A season needs one peak_day for each amplitude.")

    @property
    def longest_step(self) -> float:
        return self.period / (len(self.table) if self.table else 4 * np.size(self.amplitude or 1))

    def declare(self, model: "Declaration") -> dict[str, Parameter]:
        self.forced(model)
        what = f"the season on {self.parameter}"
        amplitudes = np.ravel(self.amplitude or 1.0)
        declared = {}
        for harmonic, amplitude in enumerate(amplitudes, 1):
            declared[f"amplitude{_suffix(harmonic)}"] = Parameter(amplitude, "", f"strength of {what}")
            if not self.table:
                day = np.ravel(self.peak_day)[harmonic - 1] if self.peak_day else 0.0
                declared[f"peak_day{_suffix(harmonic)}"] = Parameter(day, "day", f"peak of {what}", domain="real")
        if self.table:
            declared["lag"] = Parameter(self.lag or 0.0, "days", f"delay of {what}", domain="real")
        return declared

    def repeats_every(self, own: Settings) -> Any:
        return self.period

    def next_corner(self, t: Any, own: Settings) -> Any:
        if not self.table:
            return None
        part = self.period / len(self.table)
        return own["lag"] + part * (jnp.floor((t - own["lag"]) / part - 0.5 + _AT_CORNER) + 1.5)

    def _harmonics(self, t: Any, own: Settings, xp: Any) -> Any:
        return 1 + sum(
            own[f"amplitude{_suffix(k)}"] * xp.cos(2 * np.pi * k / self.period * (t - own[f"peak_day{_suffix(k)}"]))
            for k in range(1, np.size(self.amplitude or 1) + 1)
        )

    def _deviations(self) -> np.ndarray:
        table = np.asarray(self.table)
        return table / table.mean() - 1

    def apply(self, value: Any, t: Any, events_passed: Any, own: Settings) -> Any:
        if not self.table:
            return value * self._harmonics(t, own, jnp)
        count = len(self.table)
        position = (t - own["lag"]) * (count / self.period) - 0.5
        before = jnp.floor(position)
        deviations = jnp.asarray(np.append(self._deviations(), self._deviations()[0]), dtype=position.dtype)
        index = before.astype(jnp.int32) % count
        deviation = deviations[index] + (position - before) * (deviations[index + 1] - deviations[index])
        return value * (1 + own["amplitude"] * deviation)

    def extremes(self, value: Any, own: Settings, xp: Any) -> tuple[Any, Any]:
        if self.table:
            factors = 1 + own["amplitude"] * xp.asarray(self._deviations(), dtype=value.dtype)
        elif np.size(self.amplitude or 1) == 1:
            factors = xp.stack([1 - own["amplitude"], 1 + own["amplitude"]])
        else:
            days = np.linspace(0, self.period, 64 * np.size(self.amplitude or 1), dtype=value.dtype)
            factors = self._harmonics(days, own, xp)
        return (value * factors).min(), (value * factors).max()


@dataclass(frozen=True)
class Covariate(Forcing):
    """Multiplies `parameter` by a measured series, `lag` days later.

    The factor is 1 + strength · (values - 1), joined by straight lines between `times` and level outside them.
    """

    times: Sequence[float]
    values: Sequence[float]
    _: KW_ONLY
    strength: float = 1.0
    lag: float = 0.0

    def __post_init__(self) -> None:
        for field in ("times", "values"):
            object.__setattr__(self, field, _numbers(f"Each of a covariate's {field}", getattr(self, field)))
        if len(self.times) != len(self.values) or len(self.times) < 2 or np.diff(self.times).min() <= 0:
            raise InputError("A covariate needs two or more rising times, and one value for each.")

    @property
    def longest_step(self) -> float:
        return float(np.diff(self.times).min())

    def declare(self, model: "Declaration") -> dict[str, Parameter]:
        self.forced(model)
        what = f"the covariate on {self.parameter}"
        return {
            "strength": Parameter(self.strength, "", f"strength of {what}", domain="real"),
            "lag": Parameter(self.lag, "days", f"delay of {what}", domain="real"),
        }

    def next_corner(self, t: Any, own: Settings) -> Any:
        corners = jnp.asarray([*self.times, np.inf], dtype=t.dtype)
        passed = jnp.searchsorted(corners[:-1], t - own["lag"] + _AT_CORNER * self.longest_step, side="right")
        return corners[passed] + own["lag"]

    def apply(self, value: Any, t: Any, events_passed: Any, own: Settings) -> Any:
        times, values = (jnp.asarray(series, dtype=value.dtype) for series in (self.times, self.values))
        return value * (1 + own["strength"] * (jnp.interp(t - own["lag"], times, values) - 1))

    def extremes(self, value: Any, own: Settings, xp: Any) -> tuple[Any, Any]:
        ends = [value * (1 + own["strength"] * (edge - 1)) for edge in (min(self.values), max(self.values))]
        return xp.minimum(*ends), xp.maximum(*ends)
