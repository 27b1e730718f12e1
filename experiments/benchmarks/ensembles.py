"""Solves a second on the seasonal and the stiff ensemble, against each peer, at no greater an error than the peer's."""

import functools
import shutil
from collections.abc import Iterator

import diffrax
import numpy as np

from experiments.benchmarks import rivals
from experiments.benchmarks.rivals import Solve
from experiments.benchmarks.timing import Row, best_seconds
from experiments.benchmarks.workloads import RTOL, SEASONAL, STIFF, Workload

MEMBERS, CHECKED = 65_536, 64
_TOLERANCES = RTOL * 10 ** np.linspace(-1, 2, 97)


@functools.cache
def _exact(work: Workload) -> np.ndarray:
    return rivals.with_lsoda(work)(work.members(CHECKED), 1e-12)


def error_of(work: Workload, finals: np.ndarray) -> float:
    """The largest error among the first members."""
    return float(np.abs(finals[:CHECKED] - _exact(work)).max())


def _matching_tolerance(work: Workload, ours: Solve, allowed: float) -> tuple[float, float]:
    """The loosest rtol that, with every tighter one, errs no more than `allowed`; and its error."""
    matching = None
    for rtol in _TOLERANCES:
        if (error := error_of(work, ours(work.members(CHECKED), rtol))) > allowed:
            break
        matching = rtol, error
    if matching is None:
        raise RuntimeError(f"jaxmal is less accurate than the peer's {allowed:.1e} at every tolerance tried.")
    return matching


def _race(title: str, work: Workload, name: str, peer: Solve, count: int, target: float) -> Row:
    """A slow peer solves only the first `count` members."""
    ours, members = rivals.with_jaxmal(work), work.members(MEMBERS)
    allowed = error_of(work, peer(members[:count], RTOL))
    rtol, error = _matching_tolerance(work, ours, allowed)
    seconds = best_seconds({"ours": lambda: ours(members, rtol), "peer": lambda: peer(members[:count], RTOL)}, rounds=4)
    our_rate, peer_rate = MEMBERS / seconds["ours"], count / seconds["peer"]
    detail = (
        f"{our_rate:,.0f} against {peer_rate:,.0f} a second; errors {error:.1e} (rtol {rtol:.1e}) and {allowed:.1e}"
    )
    return Row(title, name, our_rate / peer_rate, target, detail=detail)


def _save_times() -> Iterator[Row]:
    members = SEASONAL.members(MEMBERS)
    for label, states in (("one state", ["I"]), ("all six states", None)):
        solves = {saves: rivals.with_jaxmal(SEASONAL, saves, states) for saves in (1, 60)}
        # The first round compiles.
        timed = {str(saves): functools.partial(solve, members, RTOL) for saves, solve in solves.items()}
        seconds = best_seconds(timed, rounds=4)
        detail = f"{MEMBERS / seconds['60']:,.0f} against {MEMBERS / seconds['1']:,.0f} a second"
        yield Row(
            f"seasonal, 60 save times of {label}", "itself with one", seconds["1"] / seconds["60"], 0.7, detail=detail
        )


def rows() -> Iterator[Row]:
    seasonal = functools.partial(_race, f"seasonal ensemble, {MEMBERS:,} members", SEASONAL)
    yield seasonal("Numba on all cores", rivals.with_numba(SEASONAL), 16_384, 4)
    yield seasonal("plain vmap(diffeqsolve)", rivals.with_vmap(SEASONAL, diffrax.Tsit5()), 1024, 25)
    if shutil.which("gcc"):
        yield seasonal("a fused C kernel", rivals.with_c(), MEMBERS, 0.35)
    yield from _save_times()
    stiff = functools.partial(_race, f"stiff ensemble, {MEMBERS:,} members", STIFF)
    yield stiff("SciPy LSODA loop", rivals.with_lsoda(STIFF), 256, 15)
    yield stiff("plain vmap with Kvaerno5", rivals.with_vmap(STIFF, diffrax.Kvaerno5()), 128, 30)
