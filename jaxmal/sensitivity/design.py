"""Saltelli's (2002) design, a stretch of base samples at a time.

Each base sample is a pair of input sets, A and B. Its rows are A; A with each group taken from B; for second
order, B with each group taken from A; and B. A stochastic model has one more: A again, with other random draws.

Base samples are dealt into `BUCKETS` buckets, each run of that many in an order of its own drawn from the seed.
The bootstrap resamples buckets, so it needs only each bucket's sums, however large the study.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmal.ensemble.jobs import Span
from jaxmal.ensemble.sampling import sobol_points
from jaxmal.sensitivity.inputs import Inputs

BUCKETS = 256
# Chunks end at every power of two from here on, which is where convergence is recorded.
FIRST_CHECK = 128
_MOST_GROWTH = 32


class Stretch(NamedTuple):
    """Base samples, sorted by run and then by bucket."""

    # (input, row × base sample)
    points: np.ndarray
    # The number of each base sample.
    samples: np.ndarray
    # The buckets that each run fills.
    buckets: np.ndarray
    streams: np.ndarray | None


@dataclass(frozen=True)
class Design:
    inputs: Inputs
    seed: int
    second_order: bool
    stochastic: bool

    @property
    def group_count(self) -> int:
        return len(self.inputs.groups)

    @property
    def row_of_b(self) -> int:
        return 1 + self.group_count * (1 + self.second_order)

    @property
    def row_count(self) -> int:
        return self.row_of_b + 1 + self.stochastic

    def stretch(self, start: int, stop: int) -> Stretch:
        """The span must be whole runs, or lie within one."""
        count, names = stop - start, list(self.inputs.ranges)
        samples, buckets = _dealt(self.seed, start, stop)
        unit = sobol_points(2 * len(names), self.seed, start, stop)[:, samples - start]
        a, b = np.moveaxis(self.inputs.scaled(unit.reshape(2, len(names), count).swapaxes(0, 1)), 1, 0)
        first_of_b = 1 + self.group_count
        points = np.empty((len(names), self.row_count, count))
        points[:, :first_of_b] = points[:, self.row_of_b + 1 :] = a[:, None]
        points[:, first_of_b : self.row_of_b + 1] = b[:, None]
        for group, members in enumerate(self.inputs.groups.values()):
            for position in map(names.index, members):
                points[position, 1 + group] = b[position]
                if self.second_order:
                    points[position, first_of_b + group] = a[position]
        return Stretch(points.reshape(len(names), -1), samples, buckets, self._streams(samples))

    def _streams(self, samples: np.ndarray) -> np.ndarray | None:
        """Rows that are subtracted share their random draws, and rows that are multiplied do not."""
        if not self.stochastic:
            return None
        kinds = np.full(self.row_count, 1)
        kinds[0], kinds[1 + self.group_count : self.row_of_b + 1] = 0, 2
        return (3 * samples[None, :] + kinds[:, None]).ravel()

    def samples_within(self, members: int) -> int:
        """The greatest power of two of base samples that has at most so many members, or 1."""
        return _power_of_two(members // self.row_count)

    def spans(self, start: int, stop: int, usual_members: int) -> list[Span]:
        """Chunks whose edges do not depend on `stop`, so that a larger study reuses them.

        Late ones are longer, so that a large study has few files, and keeps many workers busy with few tasks.
        """
        usual, spans = self.samples_within(usual_members), []
        while start < stop:
            size = min(max(usual, _power_of_two(start // 64)), _MOST_GROWTH * usual)
            size = min(size, max(FIRST_CHECK, _power_of_two(start)))
            end = min(start - start % size + size, stop)
            if start % BUCKETS:
                end = min(end, start - start % BUCKETS + BUCKETS)
            elif end - start > BUCKETS:
                end -= end % BUCKETS
            spans.append((start, end))
            start = end
        return spans


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)


def _dealt(seed: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    first, last = start - start % BUCKETS, stop + -stop % BUCKETS
    # A counter-based generator gives four numbers a step, and can start anywhere.
    keys = np.random.Philox(key=seed, counter=first // 4).random_raw(last - first)
    samples = np.argsort(keys.reshape(-1, BUCKETS), axis=1) + np.arange(first, last, BUCKETS)[:, None]
    inside = (samples >= start) & (samples < stop)
    return samples[inside], np.flatnonzero(inside[0])
