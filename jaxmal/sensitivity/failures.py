"""Which solves failed, why, and where among the inputs."""

import numpy as np

from jaxmal.core.status import Status
from jaxmal.ensemble.jobs import Chunk
from jaxmal.sensitivity.response import CAUSES, NOT_POSITIVE, Response

_ENOUGH_FOR_A_PATTERN = 10


def failure_summary(points: np.ndarray, status: np.ndarray | None) -> Chunk:
    """For each output: counts by cause, and the first, least and greatest inputs among its failures."""
    if status is None:
        return {}
    counts = np.stack([np.bincount(column, minlength=NOT_POSITIVE + 1) for column in status.T])
    counts[:, Status.OK] = 0
    where = np.full((3, status.shape[1], len(points)), np.nan)
    for output in np.flatnonzero(counts.any(axis=1)):
        failed = points[:, status[:, output] != Status.OK]
        where[:, output] = failed[:, 0], failed.min(axis=1), failed.max(axis=1)
    return {"failure_counts": counts, "failure_inputs": where}


class Failures:
    """The summaries of all the chunks so far."""

    def __init__(self, response: Response) -> None:
        self._response = response
        self._by_cause = np.zeros((len(response.outputs), NOT_POSITIVE + 1), dtype=int)
        self._first, self._least, self._greatest = np.full((3, len(response.outputs), len(response.names)), np.nan)

    def add(self, chunk: Chunk) -> None:
        if "failure_counts" in chunk:
            first, least, greatest = chunk["failure_inputs"]
            self._by_cause += chunk["failure_counts"]
            self._first = np.where(np.isnan(self._first), first, self._first)
            self._least, self._greatest = np.fmin(self._least, least), np.fmax(self._greatest, greatest)

    def summary(self) -> Chunk:
        """As `failure_summary` would give for all those chunks together."""
        where = np.stack([self._first, self._least, self._greatest])
        return {"failure_counts": self._by_cause, "failure_inputs": where} if self._by_cause.any() else {}

    @property
    def counts(self) -> np.ndarray:
        return self._by_cause.sum(axis=1)

    def describe(self, output: int, solves: int, points: np.ndarray) -> str:
        """`points` are typical inputs, against which those of the failures stand out."""
        names, count = self._response.names, self.counts[output]
        causes = "; ".join(
            f"{number:,} because {CAUSES[code]}" for code, number in enumerate(self._by_cause[output]) if number
        )
        example = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, self._first[output], strict=True))
        low, high = np.quantile(points, [0.25, 0.75], axis=1)
        limits = [f"{names[k]} ≥ {self._least[output, k]:.4g}" for k in np.flatnonzero(self._least[output] > low)]
        limits += [
            f"{names[k]} ≤ {self._greatest[output, k]:.4g}" for k in np.flatnonzero(self._greatest[output] < high)
        ]
        pattern = f" All have about {' and '.join(limits)}." if limits and count >= _ENOUGH_FOR_A_PATTERN else ""
        return f"{count:,} of {solves:,} solves failed ({causes}). One is at {example}.{pattern}"
