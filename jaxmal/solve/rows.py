"""Any number of members solved on the calling thread, by whichever path and solver each needs."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import current_device, program_for
from jaxmal.solve.request import Request, Solved
from jaxmal.solve.settings import Settings

_LARGEST_BATCH = 4096
_BATCH_BYTES = 2**24
_REFERENCE_BATCH = 32
_FLOAT32_SAMPLE = 64
# The share of an output's size by which float32 may differ from float64 unremarked.
_FLOAT32_ERROR = 1e-3


def bytes_per_member(times: np.ndarray, request: Request) -> int:
    return 8 * (len(times) * len(request.columns) + 2 * len(request.peaks) + 1)


def batch_size(model: Model, times: np.ndarray, request: Request) -> int:
    """A power of two that does not depend on the number of members, so that one program serves any."""
    # A member of a large model takes long, and chunks must stay short enough to share between cores.
    most = min(_BATCH_BYTES // bytes_per_member(times, request), _LARGEST_BATCH * 12 // max(len(model.states), 12))
    return 1 << max(most, 1).bit_length() - 1


def solve_rows(model: Model, rows: np.ndarray, times: np.ndarray, request: Request, settings: Settings) -> Solved:
    """Runs start on day 0 and end on the last of `times`."""
    real = np.dtype(settings.dtype).type
    size = batch_size(model, times, request)
    with np.errstate(over="ignore"):
        rows, times = rows.astype(real, copy=False), np.asarray(times, dtype=real)
    numbers = (times, real(settings.rtol), real(settings.atol), real(settings.max_steps))
    if settings.solver is None:
        solved = _fast(model, rows, size, request, numbers)
    else:
        program = program_for(model, _reference_batch, request, settings)
        solved = in_batches(program, rows, min(size, _REFERENCE_BATCH), times)
    failed = solved.status != Status.OK
    if not failed.any():
        return solved
    return solved._replace(
        saved=np.where(failed[:, None, None], np.nan, solved.saved),
        peak=np.where(failed[:, None], np.nan, solved.peak),
        peak_day=np.where(failed[:, None], np.nan, solved.peak_day),
    )


def _fast(model: Model, rows: np.ndarray, size: int, request: Request, numbers: tuple[Any, ...]) -> Solved:
    from jaxmal.solve import lanes

    def solve(rows: np.ndarray, stiff: bool) -> Solved:
        program = program_for(model, lanes.solve_batch, request, stiff, current_device().platform == "cpu")
        return in_batches(program, rows, size, *numbers)

    solved = solve(rows, stiff=False)
    again = np.isin(solved.status, (lanes.STIFF, Status.TOO_MANY_STEPS, Status.DIVERGED))
    if again.all():
        return solve(rows, stiff=True)
    if again.any():
        solved = jax.tree.map(np.array, solved)
        for whole, part in zip(solved, solve(rows[again], stiff=True), strict=True):
            whole[again] = part
    return solved


def _reference_batch(model: Model, request: Request, settings: Settings, columns: Any, count: Any, times: Any) -> Any:
    from jaxmal.solve.differentiable import solve_one

    return jax.vmap(lambda row: solve_one(model, model._resolve(row), times, request, settings, forward=True))(
        columns.T
    )


def float32_notices(
    model: Model, rows: np.ndarray, times: np.ndarray, request: Request, settings: Settings
) -> list[str]:
    """Where the solves are in float32, solves a sample of `rows` in float64 too, and says if they differ."""
    if settings.dtype != "float32":
        return []
    sample = rows[np.unique(np.linspace(0, len(rows) - 1, _FLOAT32_SAMPLE).astype(int))]
    exact = dataclasses.replace(settings, dtype="float64", rtol=settings.rtol / 100, atol=settings.atol / 100)
    single, double = (solve_rows(model, sample, times, request, chosen) for chosen in (settings, exact))
    solved = double.status == Status.OK
    if lost := (single.status[solved] != Status.OK).sum():
        return [f"float32 failed on {lost} of {len(sample)} sampled members that float64 solves. Use float64."]
    worst = 0.0
    for rough, fine in ((single.saved, double.saved), (single.peak[:, None], double.peak[:, None])):
        scale = np.abs(fine[solved]).max(axis=(0, 1), initial=100 * settings.atol)
        worst = max(worst, (np.abs(rough[solved] - fine[solved]) / scale).max(initial=0.0))
    if worst <= _FLOAT32_ERROR:
        return []
    return [
        f"float32 is not good enough here: on {len(sample)} sampled members it is off by up to {worst:.1%} of an "
        "output's size, against float64. Use float64."
    ]
