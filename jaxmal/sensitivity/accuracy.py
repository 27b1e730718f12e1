"""Whether an output really varies, or only by rounding and the solver's error."""

import numpy as np

from jaxmal.sensitivity.response import Response

_MEMBERS_RESOLVED = 128
# An output is solved again if its spread is within this many tolerances.
_SUSPECT = 300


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
    is_single = response.record().get("dtype") == "float32"
    if not (is_integrated & (sd > rounding) & (is_single | (sd < _SUSPECT * allowed))).any():
        return rounding
    errors = response.evaluate(points[:, :_MEMBERS_RESOLVED], tight=True).values - values[:_MEMBERS_RESOLVED]
    compared = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    errors -= np.nansum(errors, axis=0) / compared
    return np.maximum(rounding, np.sqrt(np.nansum(errors**2, axis=0) / compared))


def is_flat(sd: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return sd <= 3 * noise
