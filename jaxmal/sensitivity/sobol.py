"""Variance-based sensitivity analysis (Sobol 2001)."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxmal.core.errors import InputError, positive_number, whole_number
from jaxmal.core.results import provenance
from jaxmal.ensemble.execution import Execution, checked_execution
from jaxmal.ensemble.sampling import checked_seed
from jaxmal.ensemble.session import session
from jaxmal.sensitivity.design import Design
from jaxmal.sensitivity.estimates import Bootstrap
from jaxmal.sensitivity.inputs import Inputs
from jaxmal.sensitivity.sobol_result import sobol_dataset
from jaxmal.sensitivity.study import Study
from jaxmal.sensitivity.subjects import declared_model, response_of
from jaxmal.sensitivity.verdicts import judge, notices
from jaxmal.solve.settings import Settings

if TYPE_CHECKING:
    import xarray as xr


def sobol(
    model: Any,
    values: Mapping[str, float] | None = None,
    *,
    ranges: Any = None,
    outputs: str | Sequence[str] | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    n: int = 4096,
    seed: int = 0,
    second_order: bool = False,
    precision: float | None = None,
    max_n: int = 2**20,
    resamples: int = 500,
    confidence: float = 0.95,
    drop_failed: bool = False,
    keep_members: bool = False,
    times: Any = None,
    days: float | None = None,
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = 100_000,
    dtype: Any = "float64",
    execution: Execution | None = None,
) -> "xr.Dataset":
    """The share of each output's variance that each input causes, alone (`S1`) and in all (`ST`).

    Args:
        model: A model, a built-in name or "file.py:name". Or any JAX function of the inputs, by name or as one
            array, that returns a number, an array or a dict of them.
        values: Inputs to hold fixed.
        ranges: Name → (low, high) or a distribution; a SALib problem; or the path of a SALib parameter file.
            By default the model's own.
        outputs: Names such as "r0", "endemic:I", "peak:I", "series:I", "cases" and "log:r0".
        groups: Name → inputs that get one index together.
        n: The number of base samples, best a power of two. Each costs two solves more than there are inputs.
        second_order: Also give `S2`, for each pair, at nearly twice the cost.
        precision: Double `n`, reusing every solve, until no interval is wider than this or `max_n` is reached.
        resamples: Of the bootstrap, whose intervals have this `confidence`.
        drop_failed: Leave out base samples with a failed solve. Otherwise that output gets no indices.
        keep_members: Keep every solve's inputs and outputs. Otherwise memory does not grow with `n`.
        times: The days of a series; or give `days` and `step`.

    Returns:
        `S1` and `ST`, with `S1_low` to `ST_high`, by output and parameter, and a `verdict` for each output.
        Series have the same under `series_`, by time. A stochastic model has `chance`, the share of variance
        that no input explains.
    """
    declared, execution, seed = declared_model(model), checked_execution(execution), checked_seed(seed)
    n, max_n = whole_number("n", n, least=2), whole_number("max_n", max_n, least=2)
    if precision is not None:
        precision = positive_number("precision", precision)
        if execution.shard:
            raise InputError("A shard cannot tell when a precision is reached. Give n instead.")
    bootstrap = Bootstrap(resamples, confidence, seed)
    inputs = Inputs.of(declared, values, ranges, groups)
    if declared:
        inputs.check_rules(declared, allow_some=drop_failed)
    settings = Settings.of(rtol, atol, max_steps, dtype)
    response = response_of(declared or model, inputs, outputs, (times, days, step), settings, seed)
    design = Design(inputs, seed, bool(second_order), response.is_stochastic)
    study = Study(design, response, bootstrap, bool(keep_members))

    with session():
        judged = judge(study, study.extend(n, execution), drop_failed)
        while precision and judged.widths.max() > precision and 2 * study.n <= max_n:
            judged = judge(study, study.extend(2 * study.n, execution), drop_failed)

    found = [*inputs.notices, *response.notices(study.kept("sample_inputs").T), *notices(study, judged, drop_failed)]
    if precision and judged.widths.max() > precision:
        found.append(
            f"The precision {precision:g} was not reached: at n = {study.n:,} the widest interval is "
            f"{judged.widths.max():.2g}, and the cap is {max_n:,}. Raise it (--max-n)."
        )
    attrs = provenance(
        "sobol",
        declared,
        found,
        n=study.n,
        solves=study.solves,
        seed=seed,
        **inputs.record(),
        **response.record(),
        second_order=design.second_order,
        resamples=bootstrap.resamples,
        confidence=confidence,
        precision=precision,
        drop_failed=bool(drop_failed),
    )
    return sobol_dataset(study, judged, attrs)
