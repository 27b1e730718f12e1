"""Whether an output really varies, or only by rounding and the solver's error."""

from collections.abc import Iterator

import numpy as np

from jaxmal.sensitivity.response import Response, listed

_MEMBERS_RESOLVED = 128
# An output is solved again if its spread is within this many tolerances.
_SUSPECT = 300
# The share of an output's spread from which its numerical error is worth a notice.
_NOISY = 0.03


def noise_level(response: Response, points: np.ndarray, values: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The numerical error of each column, given some of its `values` and their `points`.

    A tolerance says little about the error made, so where that matters it is measured by solving more tightly.
    """
    is_log = response.by_column([output.is_log for output in response.outputs])
    size = np.nan_to_num(np.fmax.reduce(np.abs(values), axis=0))
    typical = np.nansum(np.abs(values), axis=0) / len(values)
    rounding = response.by_column([output.accuracy for output in response.outputs]) * (typical + is_log)
    with np.errstate(all="ignore"):
        least = np.exp(np.fmin.reduce(values, axis=0))
        allowed = np.where(is_log, response.tolerance(least) / least, response.tolerance(size))
    is_integrated = response.by_column([output.is_integrated for output in response.outputs])
    if not (is_integrated & (sd > rounding) & (_is_single(response) | (sd < _SUSPECT * allowed))).any():
        return rounding
    errors = response.evaluate(points[:, :_MEMBERS_RESOLVED], tight=True).values - values[:_MEMBERS_RESOLVED]
    compared = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    errors -= np.nansum(errors, axis=0) / compared
    return np.maximum(rounding, np.sqrt(np.nansum(errors**2, axis=0) / compared))


def is_flat(sd: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return sd <= 3 * noise


def noise_notices(response: Response, sd: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    """`sd` is NaN for a column that failed."""
    flat = is_flat(sd, noise)
    if noisy := response.outputs_where((noise > _NOISY * sd) & ~flat):
        error = f"error is over {_NOISY:.0%} of the spread of {listed(noisy)}, which distorts the indices"
        if _is_single(response):
            yield f"float32 is not good enough here: its {error}. Use float64."
        else:
            yield f"Numerical {error}. Tighten rtol and atol."
    if _is_single(response) and (
        hidden := [each for each in response.outputs_where(flat, np.all) if each.is_integrated]
    ):
        yield f"float32 may hide a small spread in {listed(hidden)}. Use float64."


def _is_single(response: Response) -> bool:
    return response.record().get("dtype") == "float32"
