"""For each row, the value of one input at which R0 is 1, and that at which the last endemic state is lost."""

from collections.abc import Callable

import numpy as np

from jaxmal.core.model import Model
from jaxmal.core.status import Status
from jaxmal.dynamics.endemic import endemic_rows
from jaxmal.dynamics.r0 import r0_rows

# Shares of the way from the present value to the end of the domain, at which a crossing is looked for.
_OUTWARD = np.array([1 / 64, 1 / 16, 1 / 4, *(1 - 0.5 ** np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 44])), 1.0])
_HALVINGS = 30
# How far past the threshold, relative to it, an endemic state is looked for.
_JUST_PAST = 1e-6

# Called with members and a value for each. Negative on the safe side, NaN where the values are invalid.
Excess = Callable[[np.ndarray, np.ndarray], np.ndarray]


def threshold_rows(model: Model, rows: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """`r0` as it is; the `threshold` nearest the present value; which way is `safer`, +1 or -1; `fold`; `status`.

    `threshold` is NaN where R0 never crosses 1. `fold` is NaN where no endemic state outlasts the threshold, and
    infinite where one lasts to the end of the domain.
    """
    position, declared = model._input_names.index(name), model.parameters[name]

    def at(members: np.ndarray, values: np.ndarray) -> np.ndarray:
        changed = rows[members]
        changed[:, position] = values
        return changed

    def excess(members: np.ndarray, values: np.ndarray) -> np.ndarray:
        return r0_rows(model, at(members, values))["r0"] - 1

    def persists(members: np.ndarray, values: np.ndarray) -> np.ndarray:
        found = endemic_rows(model, at(members, values))
        infected = found["state"][:, model._state_positions(model._infected)].sum(axis=1) > 0
        return np.where(found["status"] == Status.OK, np.where(infected, 1.0, -1.0), np.nan)

    present, now = rows[:, position], r0_rows(model, rows)
    status, unit = now["status"].copy(), abs(declared.default) or 0.01
    ways = list(zip((-1, 1), declared.bounds, strict=True))
    near, far = _bracket(excess, present, now["r0"] - 1, ways, unit)
    threshold, fold = np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    safer = np.nan_to_num(np.sign(far - near) * np.where(now["r0"] > 1, 1, -1))
    crossing = np.flatnonzero(safer)
    if len(crossing):
        threshold[crossing] = _root(excess, crossing, near[crossing], far[crossing])
        status[crossing[np.isnan(threshold[crossing])]] = Status.NOT_CONVERGED
    if model._is_autonomous:
        for way, bound in ways:
            past = np.clip(threshold + way * _JUST_PAST * abs(threshold), *declared.bounds)
            fold = np.where(
                safer == way, _fold(persists, np.where(safer == way, past, np.nan), [(way, bound)], unit), fold
            )
        # R0 may be below 1 at every value while an endemic state lasts all the same.
        below = (safer == 0) & (now["r0"] <= 1)
        fold = np.where(below, _fold(persists, np.where(below, present, np.nan), ways, unit), fold)
        safer = np.where(below & np.isfinite(fold), np.sign(fold - present), safer)
    return {"r0": now["r0"], "threshold": threshold, "safer": safer.astype(np.int8), "fold": fold, "status": status}


def _bracket(
    excess: Excess, start: np.ndarray, initial: np.ndarray, ways: list[tuple[int, float]], unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Two values between which `excess` changes sign, going outward from `start`; NaN where it never does."""
    near, far = np.full(len(start), np.nan), np.full(len(start), np.nan)
    valid = {way: start.copy() for way, _ in ways}
    invalid = {way: np.full(len(start), np.nan) for way, _ in ways}
    for attempt in range(len(_OUTWARD) + _HALVINGS):
        share = _OUTWARD[min(attempt, len(_OUTWARD) - 1)]
        for way, bound in ways:
            if np.isfinite(bound):
                trial = bound + (start - bound) * (1 - share)
            else:
                trial = start + way * np.where(start == 0, unit, abs(start)) * (1 / max(1 - share, 2**-44) - 1)
            # A rule of the model may end the domain sooner, with the crossing just before that.
            trial = np.where(np.isnan(invalid[way]), trial, (valid[way] + invalid[way]) / 2)
            members = np.flatnonzero(np.isfinite(initial) & np.isnan(far) & (trial != valid[way]))
            if not len(members):
                continue
            found = excess(members, trial[members])
            crossed = members[np.isfinite(found) & ((found > 0) != (initial[members] > 0))]
            near[crossed], far[crossed] = valid[way][crossed], trial[crossed]
            for record, chosen in ((valid, members[np.isfinite(found)]), (invalid, members[~np.isfinite(found)])):
                record[way][chosen] = trial[chosen]
    return near, far


def _root(excess: Excess, members: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    from scipy.optimize import elementwise

    found = elementwise.find_root(
        lambda values, members: excess(members.astype(int), values),
        (np.minimum(near, far), np.maximum(near, far)),
        args=(members,),
        tolerances={"xrtol": 1e-13, "fatol": 1e-13},
        maxiter=100,
    )
    # Where R0 jumps over 1, no value gives 1.
    return np.where(abs(found.f_x) < 1e-6, found.x, np.nan)


def _fold(persists: Excess, start: np.ndarray, ways: list[tuple[int, float]], unit: float) -> np.ndarray:
    """By bisection on whether a stable endemic state is left, for the members whose `start` is not NaN."""
    backward = np.isfinite(start)
    if backward.any():
        backward[backward] = persists(np.flatnonzero(backward), start[backward]) > 0
    near, far = _bracket(persists, start, np.where(backward, 1.0, np.nan), ways, unit)
    members = np.flatnonzero(np.isfinite(far))
    for _ in range(_HALVINGS if len(members) else 0):
        middle = (near[members] + far[members]) / 2
        lasts = ~(persists(members, middle) < 0)
        near[members[lasts]], far[members[~lasts]] = middle[lasts], middle[~lasts]
    return np.where(backward & np.isnan(far), np.inf, far)
