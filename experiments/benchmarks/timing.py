"""What every benchmark shares: how rivals are timed, and how a comparison is reported."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

RESULTS = Path("results", "benchmarks")


@dataclass(frozen=True)
class Row:
    """`ratio` is how many times faster jaxmal is than `peer`; where `at_most`, it is a cost, so less is better."""

    work: str
    peer: str
    ratio: float
    target: float | None = None
    at_most: bool = False
    # The measurements behind the ratio, errors included.
    detail: str = ""

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
        return f"{'≤' if self.at_most else '≥'} {self.target:g}: {'met' if met else 'missed'}"


def best_seconds(rivals: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Each rival's best time. Rounds are interleaved so that a slow spell hits all alike. Warm them up first."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, run in rivals.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
