"""The outputs of a model, each from the analysis that gives it."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.errors import InputError, positive_number
from jaxmal.core.members import Members
from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.dynamics.endemic import endemic_rows
from jaxmal.dynamics.r0 import r0_rows
from jaxmal.sensitivity.model_outputs import TALLIES, kind_and_state, model_outputs, source_of
from jaxmal.sensitivity.response import Output, Response
from jaxmal.solve.request import Request, save_times
from jaxmal.solve.settings import Settings

# Arrays with members first, by the kind of output, and "status".
Computed = dict[str, np.ndarray]

_WORTH_RETRYING = (Status.TOO_MANY_STEPS, Status.DIVERGED, Status.NOT_CONVERGED)
_SERIES_POINTS = 100
_MEMBERS_CHECKED = 1024


class ModelResponse(Response):
    model: Any

    def __init__(
        self,
        model: Declaration,
        names: Sequence[str],
        fixed: Mapping[str, float],
        outputs: Any,
        timing: tuple[Any, float | None, float | None],
        settings: Settings,
        seed: int,
    ) -> None:
        """`timing` is the user's times, days and step."""
        self.model, self._fixed, self._settings, self._seed = model, dict(fixed), settings, seed
        self.is_stochastic = not isinstance(model, Model)
        described = model_outputs(model, outputs)
        super().__init__(names, described, _times(model, described, *timing))
        self._sources = list(dict.fromkeys(map(source_of, self.outputs)))
        asked = [kind_and_state(output) for output in self.outputs]
        saved = dict.fromkeys(state for kind, state in asked if kind in ("final", "series"))
        peaks = dict.fromkeys(state for kind, state in asked if kind in ("peak", "peak_day"))
        tallies = {name: name in saved and name not in model.states for name in TALLIES}
        states = tuple(name for name in saved if name in model.states)
        self._request = Request(states, peaks=tuple(peaks), **tallies)
        self._is_integrated = any(output.is_integrated for output in self.outputs)
        is_periodic = self._sources != ["run"] and not self.model._is_autonomous
        self.members_per_chunk = 2 ** (
            9 if self.is_stochastic else 11 if is_periodic else 14 if self._is_integrated else 16
        )

    def _members(self, points: np.ndarray) -> Members:
        return Members(self.model, self._fixed, dict(zip(self.names, points, strict=True)))

    def _compute(self, points: np.ndarray, streams: np.ndarray | None, tight: bool) -> tuple[np.ndarray, Any]:
        rows = self._members(points).rows()
        settings = _tightened(self._settings) if tight else self._settings
        computed = {source: self._from_source(source, rows, streams, settings) for source in self._sources}
        values = np.empty((len(rows), self.column_count))
        for position, output in enumerate(self.outputs):
            picked = self._pick(output, computed[source_of(output)])
            values[:, self.columns_of(position)] = picked.reshape(len(rows), -1)
        return values, np.stack([computed[source_of(output)]["status"] for output in self.outputs], axis=1)

    def _pick(self, output: Output, computed: Mapping[str, Any]) -> Any:
        kind, state = kind_and_state(output)
        if kind in ("final", "series"):
            series = computed["saved"][..., self._request.columns.index(state)]
            return series if kind == "series" else series[..., -1]
        if kind in ("peak", "peak_day"):
            return computed[kind][..., self._request.peaks.index(state)]
        if not state:
            return computed[kind]
        key = "state" if kind == "endemic" else kind.removeprefix("yearly_")
        return computed[key][..., list(self.model.states).index(state)]

    def _from_source(self, source: str, rows: np.ndarray, streams: np.ndarray | None, settings: Settings) -> Computed:
        # The solvers are imported only by a study that needs them: they take a second to load.
        model = self.model
        if self.is_stochastic:
            from jaxmal.solve.stochastic import stochastic_rows

            numbers = np.arange(len(rows)) if streams is None else streams
            return stochastic_rows(model, rows, self.times, self._request, self._seed, numbers)._asdict()
        if source == "run":
            from jaxmal.solve.rows import solve_rows

            return _retried(
                lambda *job: solve_rows(model, job[0], self.times, self._request, job[1])._asdict(), rows, settings
            )
        if source == "endemic":
            return endemic_rows(model, rows)
        if source == "orbit":
            from jaxmal.dynamics.orbit import orbit_rows

            return _retried(lambda *job: orbit_rows(model, *job), rows, settings)
        if not model._is_autonomous:
            from jaxmal.dynamics.seasonal_r0 import seasonal_r0_rows

            return _retried(lambda *job: seasonal_r0_rows(model, *job), rows, settings)
        return r0_rows(model, rows)

    def tolerance(self, size: np.ndarray) -> np.ndarray:
        return self._settings.atol + self._settings.rtol * size

    def notices(self, points: np.ndarray) -> list[str]:
        cautions = dict(getattr(self.model, "_cautions", {})) if "run" in self._sources else {}
        cautions |= self.model._r0_cautions if "r0" in self._sources else {}
        members = self._members(points[:, :_MEMBERS_CHECKED])
        notices = members.cautions(cautions)
        if "endemic" in self._sources and (share := endemic_rows(self.model, members.rows())["bistable"].mean()):
            notices.append(
                f"About {share:.1%} of the input sets have more than one stable state. The endemic level is the one "
                "with the most infection, and may jump as an input changes."
            )
        return notices

    def differentiable(self, point: Any) -> Any:
        from jaxmal.dynamics import pure, pure_seasonal
        from jaxmal.solve.differentiable import solve_one

        model, outputs = self.model, self.outputs[: self.scalar_count]
        values = self._fixed | {name: point[position] for position, name in enumerate(self.names)}
        kinds = {kind_and_state(output)[0] for output in outputs}
        home, prefix = (pure, "") if model._is_autonomous else (pure_seasonal, "seasonal_")
        computed = {kind: getattr(home, prefix + kind)(model, values) for kind in sorted(kinds & {"r0", "r0_human"})}
        if "paper_threshold" in kinds:
            computed["paper_threshold"] = model._paper_threshold(model._named_parameters(model._pack(values)))
        if "endemic" in kinds:
            levels = pure.endemic(model, values)
            computed["state"] = jnp.stack([levels[name] for name in model.states])
        if "orbit" in self._sources:
            cycle = pure_seasonal.orbit(model, values, rtol=self._settings.rtol)
            computed |= {key: jnp.stack([cycle[key][name] for name in model.states]) for key in ("mean", "low", "high")}
        if "run" in self._sources:
            p = model._pack(values)
            computed |= solve_one(model, p, self.times, self._request, self._settings, forward=True)._asdict()
        return jnp.stack([self._pick(output, computed) for output in outputs])

    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"outputs": [output.name for output in self.outputs]}
        if "run" in self._sources:
            record["days"] = float(self.times[-1])
        if len(self.times) > 1:
            record["times"] = self.times
        return record | (self._settings.record() if self._is_integrated else {})

    def fingerprint(self) -> str:
        return self.model._fingerprint


def _times(model: Declaration, outputs: list[Output], times: Any, days: float | None, step: float | None) -> np.ndarray:
    """Only the last day, unless there is a series. That has about a hundred points unless told otherwise."""
    if times is None and step is None:
        last = model.days if days is None else positive_number("days", days)
        step = math.ceil(last / _SERIES_POINTS) if last > 10 or not isinstance(model, Model) else last / 10
    checked = save_times(times, days, step, model.days)
    if checked[-1] <= 0:
        raise InputError("The last of the times must be after day 0.")
    return checked if any(output.is_series for output in outputs) else checked[-1:]


def _tightened(settings: Settings) -> Settings:
    rtol = max(settings.rtol / 100, 1e-14)
    steps = min(10 * settings.max_steps, 2**30)
    return dataclasses.replace(settings, rtol=rtol, atol=settings.atol / 100, max_steps=steps, dtype="float64")


def _retried(compute: Callable[[np.ndarray, Settings], Computed], rows: np.ndarray, settings: Settings) -> Computed:
    """Members that fail get a second try, more accurate and with more steps."""
    computed = compute(rows, settings)
    again = np.flatnonzero(np.isin(computed["status"], _WORTH_RETRYING))
    if len(again):
        computed = {name: np.array(array) for name, array in computed.items()}
        for name, array in compute(rows[again], _tightened(settings)).items():
            computed[name][again] = array
    return computed
