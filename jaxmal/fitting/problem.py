"""A fitting problem: the model under its trends, what is fixed and estimated, and the reporting periods."""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxmal.core.distributions import Distribution
from jaxmal.core.interventions import Intervention
from jaxmal.core.model import Model
from jaxmal.core.trends import Trend
from jaxmal.fitting.covariates import Driver
from jaxmal.fitting.curves import ADAPTIVE, Curves
from jaxmal.fitting.likelihoods import Likelihood, floored
from jaxmal.fitting.priors import from_normal, slope_from_normal, trend_factor


class Areas(NamedTuple):
    """What differs between areas, each with areas on its first axis. Missing counts are NaN."""

    counts: np.ndarray
    population: np.ndarray
    # (area, driver, knot)
    anomalies: np.ndarray
    # (area, trend): what multiplies each trend's prior spread. The search estimates it.
    unrest: np.ndarray

    def take(self, index: Any) -> "Areas":
        return Areas(*(array[index] for array in self))


@functools.lru_cache(maxsize=16)
def with_knots(model: Model, forcings: tuple[Any, ...], days: float) -> Model:
    return model.under(*(dataclasses.replace(item, knots=(0.0,) * item.knots_until(days)) for item in forcings))


@dataclass(frozen=True, eq=False)
class Problem:
    """The coordinates `u` are those of `priors`, then each trend's knots. The noise has a coordinate of its own.

    A *row* here is the model's row with one more entry: the reporting fraction, where the model has none.
    """

    base: Model
    trends: tuple[Trend, ...]
    drivers: tuple[Driver, ...]
    fixed: dict[str, float]
    priors: dict[str, Distribution]
    likelihood: Likelihood
    noise_prior: Distribution | None
    edges: np.ndarray
    # Interventions that the data did not see. They act on top of the trends.
    scenario: tuple[Intervention, ...] = ()

    @functools.cached_property
    def model(self) -> Model:
        # Spare knots cost almost nothing, and let forecasts and files of similar lengths share compiled programs.
        days = max(4096, 2 ** math.ceil(math.log2(self.edges[-1])))
        if any(trend.every < 7 for trend in self.trends):
            days = self.edges[-1]
        return with_knots(self.base, self.trends + self.drivers, days).under(*self.scenario)

    @functools.cached_property
    def curves(self) -> Curves:
        return Curves(self.model, self.edges)

    @functools.cached_property
    def _names(self) -> list[str]:
        return [*self.model._input_names, "reporting"]

    @functools.cached_property
    def knot_counts(self) -> list[int]:
        return [trend.knots_until(self.edges[-1]) for trend in self.trends]

    @property
    def size(self) -> int:
        return len(self.priors) + sum(self.knot_counts)

    @functools.cached_property
    def _fixed_row(self) -> np.ndarray:
        row = np.append(self.model._default_row, 1.0)
        for name, value in self.fixed.items():
            if name != self.likelihood.noise_name:
                row[self._names.index(name)] = value
        return row

    @functools.cached_property
    def _knot_directions(self) -> np.ndarray:
        """How a row changes with each coordinate. Those of `priors` are left at 0."""
        directions = np.zeros((self.size, len(self._names)))
        for trend, count, knots in zip(self.trends, self.knot_counts, self.knot_slices, strict=True):
            position = self._names.index(f"{trend.name}_knot0")
            directions[knots, position : position + count] = trend_factor(trend, count).T
        return directions

    def no_area(self) -> Areas:
        """An area with no data, in which every year is a normal one."""
        counts, anomalies = np.full((1, len(self.edges) - 1), np.nan), np.zeros((1, len(self.drivers), 0))
        return Areas(counts, np.ones(1), anomalies, np.ones((1, len(self.trends))))

    def by_coordinate(self, by_trend: np.ndarray) -> np.ndarray:
        """Factors (member, trend) as factors (member, coordinate), which are 1 for those of `priors`."""
        return np.hstack([np.ones((len(by_trend), len(self.priors))), np.repeat(by_trend, self.knot_counts, axis=1)])

    @functools.cached_property
    def trend_levels(self) -> list[int]:
        """The coordinates of the estimated parameters that have a trend."""
        return [k for k, name in enumerate(self.priors) if any(trend.parameter == name for trend in self.trends)]

    @functools.cached_property
    def knot_slices(self) -> list[slice]:
        ends = np.cumsum([len(self.priors), *self.knot_counts])
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def fixed_rows(self, areas: Areas) -> np.ndarray:
        """Each area's row with nothing estimated yet."""
        rows = np.repeat(self._fixed_row[None], len(areas.counts), axis=0)
        for index, driver in enumerate(self.drivers):
            position = self._names.index(f"{driver.name}_knot0")
            rows[:, position : position + areas.anomalies.shape[-1]] = areas.anomalies[:, index]
        return rows

    def rows(self, u: np.ndarray, areas: Areas) -> np.ndarray:
        """A row for each of `u` (member, coordinate). `areas` has one entry for each, or one for all."""
        return self.filled(self.fixed_rows(areas), u * self.by_coordinate(areas.unrest), np)

    def filled(self, fixed_rows: Any, u: Any, xp: Any) -> Any:
        # Unlike a matrix product, this gives a member the same digits whatever its neighbours.
        rows = fixed_rows + (u[:, None, :] @ self._knot_directions[None])[:, 0]
        for index, (name, prior) in enumerate(self.priors.items()):
            here = np.arange(len(self._names))[None] == self._names.index(name)
            rows = xp.where(here, from_normal(prior, u[:, index], xp)[:, None], rows)
        return rows

    def knots(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each estimated knot, by its name as a parameter."""
        values = u @ self._knot_directions
        return {self._names[index]: values[..., index] for index in np.flatnonzero(self._knot_directions.any(axis=0))}

    def named(self, u: np.ndarray, noise_u: np.ndarray) -> np.ndarray:
        """The values of `estimated`, on the last axis."""
        columns = [from_normal(prior, u[..., index]) for index, prior in enumerate(self.priors.values())]
        columns += [self.noise(noise_u)] if self.noise_prior else []
        return np.stack(columns, axis=-1) if columns else u[..., :0]

    @property
    def estimated(self) -> dict[str, Distribution]:
        return self.priors | ({self.likelihood.noise_name: self.noise_prior} if self.noise_prior else {})

    def noise(self, noise_u: Any, xp: Any = np) -> Any:
        if self.noise_prior:
            return from_normal(self.noise_prior, noise_u, xp)
        return xp.full_like(noise_u, self.fixed.get(self.likelihood.noise_name, 1.0))

    def log_likelihood(self, counts: np.ndarray, mean: np.ndarray, noise_u: np.ndarray) -> np.ndarray:
        """Summed over the observed periods, which are on the last axis."""
        density = self.likelihood.log_density(np.nan_to_num(counts), mean, self.noise(noise_u)[..., None])
        return np.where(np.isnan(counts), 0.0, density).sum(axis=-1)

    def expected(self, u: np.ndarray, areas: Areas, level: int) -> np.ndarray:
        """Counts (member, period), unchecked."""
        rows = self.rows(u, areas)
        return floored(self.curves.values(rows[:, :-1], level)[..., -1] * _scale(rows, areas))

    def agrees(self, u: np.ndarray, areas: Areas, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Whether each member is accurate at `level`, and its expected counts."""
        rows = self.rows(u, areas)
        accurate, values = self.curves.agrees(rows[:, :-1], level, 1 / _scale(rows, areas)[:, 0])
        return accurate, floored(values[..., -1] * _scale(rows, areas))

    def checked(self, u: np.ndarray, areas: Areas, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Accurate counts (member, period), and the states at the end of each period."""
        rows = self.rows(u, areas)
        values = self.curves.checked(rows[:, :-1], level, 1 / _scale(rows, areas)[:, 0])
        return floored(values[..., -1] * _scale(rows, areas)), values[..., :-1]

    def admits(self, u: np.ndarray, areas: Areas) -> np.ndarray:
        return self.curves.admits(self.rows(u, areas)[:, :-1])

    def linearised(self, u: np.ndarray, areas: Areas, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Counts (member, period) and their Jacobian (member, period, coordinate), each member at its own level."""
        rows = self.rows(u, areas)
        directions = self._knot_directions[None] * self.by_coordinate(areas.unrest)[..., None]
        for index, (name, prior) in enumerate(self.priors.items()):
            directions[:, index, self._names.index(name)] = slope_from_normal(prior, u[:, index])
        cases = np.full((len(u), len(self.edges) - 1), np.nan)
        slopes = np.full((*cases.shape, self.size), np.nan)
        for level in range(ADAPTIVE + 1):
            if (here := levels == level).any():
                cases[here], slopes[here] = self.curves.slopes(rows[here, :-1], directions[here, :, :-1], level)
        scale, by_reporting = _scale(rows, areas), areas.population[:, None] * directions[..., -1]
        jacobian = slopes * scale[..., None] + cases[..., None] * by_reporting[:, None, :]
        return floored(cases * scale), np.where(cases[..., None] < 0, 0.0, jacobian)


def _scale(rows: np.ndarray, areas: Areas) -> np.ndarray:
    return (rows[:, -1] * areas.population)[:, None]
