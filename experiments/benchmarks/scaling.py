"""How the cost grows with the number of members, and with the number of states."""

import functools
import time
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.integrate import odeint

import jaxmal
from experiments.benchmarks import rivals
from experiments.benchmarks.timing import Row, best_seconds
from experiments.benchmarks.workloads import ATOL, RTOL, SEASONAL

DAYS = 1825.0


def _members() -> Iterator[Row]:
    ours, peer = rivals.with_jaxmal(SEASONAL), rivals.with_lsoda(SEASONAL)
    members = SEASONAL.members(2**20)
    peer_each = best_seconds({"peer": lambda: peer(members[:128], RTOL)})["peer"] / 128
    ours(members[:1], RTOL)
    for count in (1, 100, 10_000, 1_000_000):
        timed = {"ours": functools.partial(ours, members[:count], RTOL)}
        seconds = best_seconds(timed, rounds=1 if count > 10_000 else 5)["ours"]
        work = f"seasonal, {count:,} member{'s' * (count > 1)}"
        yield Row(work, "SciPy LSODA loop", count * peer_each / seconds, detail=f"{seconds:.3g} s")


def patches(t: Any, y: Any, p: Any, xp: Any) -> Any:
    """People and mosquitoes in a ring of patches, between which people travel. Each patch has its own season."""
    people, mosquitoes = y[: len(y) // 2], y[len(y) // 2 :]
    bites, travel = p[0], p[1]
    season = 1 + 0.6 * xp.cos(2 * np.pi * (t / 365 - np.linspace(0, 0.3, len(people))))
    arrivals = travel * (xp.roll(people, 1) + xp.roll(people, -1) - 2 * people)
    return xp.concatenate(
        [
            bites * season * mosquitoes * (1 - people) - people / 50 + arrivals,
            0.2 * bites * people * (1 - mosquitoes) - mosquitoes / 10,
        ]
    )


def _states(size: int, travel: float) -> Row:
    start = np.where(np.arange(size) == 0, 0.01, 0.0)
    model = jaxmal.Model.from_rhs(
        lambda t, y, p: patches(t, y[:], p, jnp),
        states={f"x{k}": value for k, value in enumerate(start)},
        parameters={"bites": 0.2, "travel": travel},
    )
    count = (8192 if size < 20 else 2048) if travel < 1 or size < 20 else {20: 1024, 60: 128, 200: 8}[size]
    bites, finals = np.random.default_rng(0).uniform(0.1, 0.4, count), {}

    def ours(count: int) -> None:
        runs = jaxmal.simulate(model, {"bites": bites[:count]}, times=[DAYS], states=["x0"], rtol=RTOL, atol=ATOL)
        finals["ours"] = runs["x0"].values[:4, 0]

    def one(p: list[float]) -> float:
        return odeint(lambda y, t: patches(t, y, p, np), start, (0, DAYS), rtol=RTOL, atol=ATOL, mxstep=10**6)[1, 0]

    first_call = time.perf_counter()
    ours(1)
    first_call = time.perf_counter() - first_call
    timed = {"ours": lambda: ours(count), "peer": lambda: finals.update(peer=[one([b, travel]) for b in bites[:4]])}
    seconds = best_seconds(timed, rounds=2)
    rate, difference = count / seconds["ours"], np.abs(finals["ours"] - finals["peer"]).max()
    return Row(
        f"{'stiff ' * (travel > 1)}patch model, {size} states",
        "SciPy LSODA loop",
        rate * seconds["peer"] / 4,
        detail=f"{rate:,.0f} a second; first call {first_call:.1f} s; the two differ by {difference:.0e}",
    )


def rows() -> Iterator[Row]:
    yield from _members()
    for travel in (0.01, 1000.0):
        for size in (6, 20, 60, 200):
            yield _states(size, travel)
