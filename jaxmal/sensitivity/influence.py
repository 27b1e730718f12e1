"""The field's other methods of sensitivity analysis, on the same inputs and outputs as `sobol`."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.errors import InputError, unknown_name, whole_number
from jaxmal.core.results import provenance
from jaxmal.core.status import Status
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Chunk, Job, run_job, split
from jaxmal.ensemble.sampling import checked_seed
from jaxmal.sensitivity.accuracy import is_flat, noise_level, noise_notices
from jaxmal.sensitivity.derivative_bounds import Slopes, derivative_bounds
from jaxmal.sensitivity.draws import Draws
from jaxmal.sensitivity.estimates import Bootstrap
from jaxmal.sensitivity.failures import Failures, failure_summary
from jaxmal.sensitivity.inputs import Inputs
from jaxmal.sensitivity.methods import METHODS
from jaxmal.sensitivity.response import LOG, NO_DERIVATIVE, Response
from jaxmal.sensitivity.salib_methods import FAST_HARMONICS, MORRIS_LEVELS
from jaxmal.sensitivity.subjects import declared_model, response_of
from jaxmal.sensitivity.verdicts import FAILED, NO_VARIANCE, OK
from jaxmal.solve.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

# These methods hold every solve in memory.
MOST_VALUES = 2**26
_LONGEST_CHUNK = 2048


def influence(
    model: Any,
    values: Mapping[str, float] | None = None,
    *,
    method: str = "prcc",
    ranges: Any = None,
    draws: Any = None,
    outputs: str | Sequence[str] | None = None,
    n: int | None = None,
    seed: int = 0,
    resamples: int | None = None,
    confidence: float = 0.95,
    drop_failed: bool = False,
    days: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = 100_000,
    dtype: Any = "float64",
    execution: Execution | None = None,
) -> "xr.Dataset":
    """How much each input influences each output. Arguments not listed here are those of `sobol`.

    Args:
        method: "prcc" (partial rank correlation on a Latin hypercube), "dgsm" (upper bounds on total indices,
            from derivatives), "morris", "efast", "pawn" or "delta".
        draws: Input sets to use in place of `ranges`, which may be dependent: the result of a fit to one area,
            a data frame, a dict of arrays, or the path of a CSV file. For prcc, pawn and delta.
            The usual output of a fit is `cases`.
        n: Points; for morris, trajectories; for efast, points for each input. Each method has its own default.
        resamples: Of the bootstrap: 100, or 20 for delta.

    Returns:
        The method's `index` by output and parameter, with `index_low` and `index_high` if it has intervals,
        and every solve as `member_input` and `member_output`.
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    declared, seed = declared_model(model), checked_seed(seed)
    resamples = METHODS[method].usual_resamples if resamples is None else resamples
    bootstrap, settings = Bootstrap(resamples, confidence, seed), Settings.of(rtol, atol, max_steps, dtype)
    inputs: Inputs | Draws
    if draws is None:
        inputs = Inputs.of(declared, values, ranges)
        if declared:
            inputs.check_rules(declared, allow_some=drop_failed)
    else:
        _check_draws_apply(method, ranges, n)
        inputs = Draws.of(declared, values, draws)
        if (n := inputs.points.shape[1]) < (least := METHODS[method].least_n(len(inputs.names))):
            raise InputError(f"{method} needs at least {least} draws of these inputs; got {n}.")
        if outputs is None and inputs.is_fit and declared and declared._has_cases:
            outputs = "cases"
    response = response_of(declared or model, inputs, outputs, (None, days, None), settings, seed)
    n = _checked_size(method, response, n)
    slopes = Slopes(response) if METHODS[method].analyse is None else None
    points = inputs.points if isinstance(inputs, Draws) else _designed(method, inputs, n, seed)
    solved, failures = _solve(method, response, inputs, points, slopes, seed, execution)

    usable = _usable(method, solved["values"], n)
    sd = np.array(
        [column[kept].std() if kept.any() else np.nan for column, kept in zip(solved["values"].T, usable, strict=True)]
    )
    enough = (
        METHODS[method].least_n(len(points)) * METHODS[method].rows(len(points)) if drop_failed else points.shape[1]
    )
    failed = (usable.sum(axis=1) < enough) | ~np.isfinite(sd)
    noise = noise_level(response, points, solved["values"], sd)
    verdict = np.select([failed, is_flat(sd, noise)], [FAILED, NO_VARIANCE], OK)
    measures = {"index": np.full((len(verdict), len(points)), np.nan)}
    for output in np.flatnonzero(verdict == OK).tolist():
        for name, array in _analysed(method, inputs, points, solved, output, usable[output], bootstrap).items():
            measures.setdefault(name, np.full_like(measures["index"], np.nan))[output] = array

    notices = [
        *inputs.notices,
        *response.notices(points),
        *_verdict_notices(response, points, failures, verdict, usable),
        *noise_notices(response, np.where(failed, np.nan, sd), noise),
        *_method_notices(method, inputs, response, n, solved["values"], measures["index"]),
    ]
    attrs = provenance(
        "influence",
        declared,
        notices,
        method=method,
        measure=METHODS[method].measure,
        n=n,
        solves=points.shape[1],
        seed=seed,
        **inputs.record(),
        **response.record(),
        resamples=bootstrap.resamples,
        confidence=confidence,
        drop_failed=bool(drop_failed),
    )
    import xarray as xr

    variables: dict[str, Any] = {name: (("output", "parameter"), array) for name, array in measures.items()}
    variables |= {
        "verdict": ("output", verdict),
        "failed": ("output", failures.counts),
        "member_input": (("parameter", "member"), points),
        "member_output": (("output", "member"), solved["values"].T),
    }
    coords = {
        "output": [output.name for output in response.outputs],
        "unit": ("output", [output.unit for output in response.outputs]),
        "parameter": list(inputs.names),
    }
    return xr.Dataset(variables, coords, attrs)


def _check_draws_apply(method: str, ranges: Any, n: int | None) -> None:
    if not METHODS[method].takes_draws:
        raise InputError(
            f"{method} moves each input apart from the others, which dependent draws do not allow. "
            f"For draws, use {', '.join(name for name, each in METHODS.items() if each.takes_draws)}."
        )
    if ranges is not None or n is not None:
        raise InputError("Draws are used as they are, so they go with neither ranges nor n.")


def _checked_size(method: str, response: Response, n: int | None) -> int:
    if response.scalar_count < len(response.outputs):
        raise InputError("influence takes no series. Study final:STATE with days, or use sobol.")
    inputs, chosen = len(response.names), METHODS[method]
    n = whole_number(f"n for {method}", chosen.usual_n if n is None else n, least=chosen.least_n(inputs))
    width = inputs + response.column_count * (1 if chosen.analyse else 1 + inputs)
    if n > (most := MOST_VALUES // (width * chosen.rows(inputs))):
        raise InputError(f"n can be at most {most:,} here, since {method} keeps every solve; got {n:,}.")
    return n


def _designed(method: str, inputs: Inputs, n: int, seed: int) -> np.ndarray:
    unit = METHODS[method].unit_points(len(inputs.names), n, seed)
    if method == "morris":
        # Its levels include the ends of a range. Where there are none, they are the middles of equal shares.
        endless = np.array([not hasattr(spec, "low") for spec in inputs.ranges.values()])
        unit[endless] = (unit[endless] * (MORRIS_LEVELS - 1) + 0.5) / MORRIS_LEVELS
    return inputs.scaled(unit)


def _work(response: Response, points: np.ndarray, slopes: Slopes | None, start: int, stop: int) -> Chunk:
    points = points[:, start:stop]
    values, status = response.evaluate(points, np.arange(start, stop))
    if slopes is None:
        return {"values": values} | failure_summary(points, status)
    derivatives = slopes(points, values)
    if (undefined := ~np.isfinite(derivatives).all(axis=2)).any():
        status = np.zeros(values.shape, dtype=np.int8) if status is None else status
        status = np.where(undefined & (status == Status.OK), NO_DERIVATIVE, status)
    return {"values": np.where(undefined, np.nan, values), "slopes": derivatives} | failure_summary(points, status)


def _solve(
    method: str,
    response: Response,
    inputs: Inputs | Draws,
    points: np.ndarray,
    slopes: Slopes | None,
    seed: int,
    execution: Execution | None,
) -> tuple[Chunk, Failures]:
    size = min(response.members_per_chunk, _LONGEST_CHUNK) // (8 if slopes else 1)
    bytes_each = 8 * response.column_count * (1 + len(points) if slopes else 1)
    job = Job(
        label="Influence study",
        spans=split(0, points.shape[1], size),
        work=functools.partial(_work, response, points, slopes),
        identity=lambda: {
            "model": response.fingerprint(),
            "method": method,
            "seed": seed,
            **response.record(),
            "values": inputs.fixed,
            "inputs": list(response.names),
            "the sample (n, ranges or draws)": points,
        },
        bytes_per_chunk=size * bytes_each,
        bytes_kept=2 * points.shape[1] * bytes_each,
    )
    chunks, failures = [chunk for _, chunk in run_job(job, execution)], Failures(response)
    for chunk in chunks:
        failures.add(chunk)
    names = ["values", "slopes"] if slopes else ["values"]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}, failures


def _usable(method: str, values: np.ndarray, n: int) -> np.ndarray:
    """(output, member). A failure spoils its whole Morris trajectory, and all of eFAST."""
    together = len(values) if method == "efast" else len(values) // n
    return np.isfinite(values.T).reshape(values.shape[1], -1, together).all(axis=2).repeat(together, axis=1)


def _analysed(
    method: str, inputs: Any, points: np.ndarray, solved: Chunk, output: int, kept: np.ndarray, bootstrap: Bootstrap
) -> dict[str, np.ndarray]:
    points, values = points[:, kept], solved["values"][kept, output]
    if analyse := METHODS[method].analyse:
        return analyse(points, values, bootstrap)
    return derivative_bounds(list(inputs.ranges.values()), points, values, solved["slopes"][kept, output], bootstrap)


def _verdict_notices(
    response: Response, points: np.ndarray, failures: Failures, verdict: np.ndarray, usable: np.ndarray
) -> Iterator[str]:
    for position, output in enumerate(response.outputs):
        described = failures.describe(position, points.shape[1], points) if failures.counts[position] else ""
        if verdict[position] == FAILED:
            remedy = ", or drop the failures (--drop-failed)" if usable[position].any() else ""
            cause = f"{described} Mend that or narrow the ranges{remedy}." if described else "the variance overflows."
            yield f"No indices for {output.name}: {cause}"
        elif described:
            yield f"For {output.name}, {described} So {(~usable[position]).sum():,} solves were dropped."
        if verdict[position] == NO_VARIANCE:
            yield f"No variance in {output.name}, so no indices: constant to within numerical error."


def _method_notices(
    method: str, inputs: Inputs | Draws, response: Response, n: int, values: np.ndarray, index: np.ndarray
) -> Iterator[str]:
    if isinstance(inputs, Draws):
        yield (
            "Given draws may be dependent, so Sobol indices do not apply. "
            + (
                "A partial correlation is an input's own effect, with the others held fixed."
                if method == "prcc"
                else "An input's index includes what it tells about the inputs that move with it."
            )
        )
    elif len(inputs.groups) < len(inputs.names):
        yield "The groups are ignored: only sobol gives an index for a group."
    if method == "efast" and n < (needed := 4 * FAST_HARMONICS**2 * (len(inputs.names) - 1) + 1):
        yield f"Below n = {needed:,}, eFAST gives some of these inputs the same frequency, which biases it. Raise n."
    for output, column, row in zip(response.outputs, values.T, index, strict=True):
        if method == "dgsm" and row.sum() < 0.9:
            yield (
                f"The bounds for {output.name} sum to less than 1, which true bounds cannot: it has a jump or a steep "
                "stretch that the derivatives missed. Use sobol."
            )
        if method == "delta" and np.isfinite(row).all():
            least, low, high, greatest = np.nanquantile(column, [0, 0.25, 0.75, 1])
            if greatest - least > 25 * (high - low):
                yield (
                    f"Most values of {output.name} lie in a small part of its range, which delta's densities do not "
                    f"resolve. Use pawn, or study {LOG}{output.quantity}."
                )
