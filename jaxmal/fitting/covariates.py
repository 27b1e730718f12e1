"""Measured series, such as rain, whose departures from a normal year change a parameter some days later."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.distributions import Normal
from jaxmal.core.errors import InputError
from jaxmal.core.interventions import Forcing, Settings
from jaxmal.core.parts import Parameter
from jaxmal.core.trends import spline

if TYPE_CHECKING:
    import xarray as xr

MONTH = 365.25 / 12
# The series is kept from this many months before day 0, which is also the longest lag.
LEAD = 12
EFFECT_PRIOR = Normal(0, 0.3)


@dataclass(frozen=True)
class Driver(Forcing):
    """Multiplies `parameter` by exp(effect · anomaly(t - lag)).

    The monthly anomalies are parameters, not constants, so that all areas share one compiled program.
    """

    _: KW_ONLY
    knots: Sequence[float] = ()

    as_vector = True

    @property
    def longest_step(self) -> float:
        return MONTH

    def knots_until(self, day: float) -> int:
        return int(np.ceil(day / MONTH)) + LEAD + 2

    def declare(self, model: Declaration) -> dict[str, Parameter]:
        self.forced(model)
        meaning = f"change in log {self.parameter} for one standard deviation more {self.name}"
        return {
            "effect": Parameter(0, "", meaning, domain="real"),
            "lag": Parameter(30, "days", f"delay in the effect of {self.name}", domain=(0, LEAD * MONTH)),
            **{f"knot{k}": Parameter(knot, domain="real") for k, knot in enumerate(self.knots)},
        }

    def apply(self, value: Any, t: Any, events_passed: Any, own: Settings) -> Any:
        effect, lag, knots = own["vector"][0], own["vector"][1], own["vector"][2:]
        return value * jnp.exp(effect * spline(knots, (t - lag) / MONTH + LEAD))

    def extremes(self, value: Any, own: Settings, xp: Any) -> tuple[Any, Any]:
        values = value * xp.exp(own["vector"][0] * own["vector"][2:])
        return values.min(), values.max()


def anomalies(series: "xr.DataArray", areas: Sequence[str], first: np.datetime64, last: np.datetime64) -> np.ndarray:
    """The knots of a `Driver` for each area, in standard deviations from the same month of other years.

    Nothing that ends after `last` is used. An unmeasured month is a normal one.
    """
    if set(getattr(series, "dims", ())) != {"area", "start"} or "end" not in series.coords:
        raise InputError("A covariate must be a DataArray with dimensions area and start, and the coordinate end.")
    if missing := [area for area in areas if area not in series["area"].values]:
        raise InputError(f"The covariate has no values for {', '.join(missing[:5])}. Add them, or fit other areas.")
    known = series.sel(area=list(areas)).transpose("area", "start").isel(start=(series["end"] <= last).values)
    middles = known["start"].values + (known["end"].values - known["start"].values) / 2
    calendar_months = middles.astype("datetime64[M]").astype(int) % 12
    knots = np.floor((middles - first) / np.timedelta64(1, "D") / MONTH).astype(int) + LEAD + 1
    count = Driver("").knots_until((last - first) / np.timedelta64(1, "D"))
    result = np.zeros((len(areas), count))
    for area, values, row in zip(areas, known.values, result, strict=True):
        measured = np.isfinite(values)
        values, months, inside = values[measured], calendar_months[measured], knots[measured] >= 0
        normals = np.bincount(months, values, 12) / np.maximum(np.bincount(months, minlength=12), 1)
        departures = values - normals[months]
        if not inside.any() or departures.std() <= 1e-12 * abs(values).max():
            raise InputError(
                f"The covariate of {area} never departs from a normal year before {last}. "
                "It needs more than a year of values, within the time of the cases."
            )
        at = knots[measured][inside]
        row[:] = np.bincount(at, departures[inside], count) / np.maximum(np.bincount(at, minlength=count), 1)
        row /= departures.std()
    return result
