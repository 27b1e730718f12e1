"""The sums that Sobol indices are made of, for each bucket of base samples.

With a and b the outputs at A and B, d the change when a group of A is taken from B, and e the change when a
group of B is taken from A. Outputs are measured from an `origin` near them, so that a large mean costs no digits.
Every array is (term, bucket, column).
"""

import numpy as np

from jaxmal.sensitivity.design import BUCKETS, Design

Sums = dict[str, np.ndarray]


def term_counts(design: Design) -> dict[str, int]:
    groups = design.group_count
    counts = {"count": 1, "a": 1, "b": 1, "squares": 1, "d": groups, "bd": groups, "total": groups}
    if design.second_order:
        counts |= {"e": groups, "ae": groups, "ed": groups * (groups - 1) // 2}
    return counts | ({"chance": 1} if design.stochastic else {})


def _by_name(design: Design, stacked: np.ndarray) -> Sums:
    """Views of an array that holds every term."""
    counts = term_counts(design)
    return dict(zip(counts, np.split(stacked, np.cumsum(list(counts.values()))[:-1]), strict=True))


def _dot(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    np.einsum("rbc,rbc->bc", left, right, out=out)


def bucket_sums(design: Design, values: np.ndarray, any_failed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sums of `values`, which is (row, run, bucket, column), in one array, and their origin.

    A base sample with a NaN is left out of that column whole.
    """
    groups, origin = design.group_count, values[0, 0, 0]
    sums = _by_name(design, stacked := np.empty((sum(term_counts(design).values()), *values.shape[2:])))
    sums["count"][0] = values.shape[1]
    if any_failed:
        usable = ~np.isnan(values).any(axis=0)
        sums["count"][0] = usable.sum(axis=0)
        candidates = np.where(usable, values[0], 0.0).reshape(-1, len(origin))
        origin = candidates[usable.reshape(candidates.shape).argmax(axis=0), np.arange(len(origin))]
        values = np.where(usable, values, origin)
    a, b = values[0] - origin, values[design.row_of_b] - origin
    sums["a"][0], sums["b"][0], sums["squares"][0] = a.sum(axis=0), b.sum(axis=0), (a * a + b * b).sum(axis=0)
    # The row that shares its random draws with the mixed rows.
    base = values[-1] if design.stochastic else values[0]
    if design.stochastic:
        noise = base - values[0]
        _dot(noise, noise, sums["chance"][0])
    changes_of_b: list[np.ndarray] = []
    for group in range(groups):
        d = values[1 + group] - base
        d.sum(axis=0, out=sums["d"][group])
        _dot(b, d, sums["bd"][group])
        # With chance, this is (AB - A)² less the part that a rerun of A gives alone.
        _dot(d, d + 2 * noise if design.stochastic else d, sums["total"][group])
        if design.second_order:
            for earlier, e in enumerate(changes_of_b):
                _dot(e, d, sums["ed"][group * (group - 1) // 2 + earlier])
            changes_of_b.append(e := values[1 + groups + group] - values[design.row_of_b])
            e.sum(axis=0, out=sums["e"][group])
            _dot(a, e, sums["ae"][group])
    return stacked, origin.copy()


def measured_from(sums: Sums, origin: np.ndarray, new_origin: np.ndarray) -> Sums:
    rise, count = origin - new_origin, sums["count"]
    moved = {
        "a": sums["a"] + rise * count,
        "b": sums["b"] + rise * count,
        "squares": sums["squares"] + 2 * rise * (sums["a"] + sums["b"] + rise * count),
        "bd": sums["bd"] + rise * sums["d"],
    }
    return sums | moved | ({"ae": sums["ae"] + rise * sums["e"]} if "e" in sums else {})


class Totals:
    """The sums of all the chunks so far."""

    def __init__(self, design: Design, columns: int) -> None:
        self.design = design
        self.stacked = np.zeros((sum(term_counts(design).values()), BUCKETS, columns))
        self.sums = _by_name(design, self.stacked)
        self.origin = np.zeros(columns)
        self.filled = np.zeros(BUCKETS, dtype=bool)

    def add(self, stacked: np.ndarray, origin: np.ndarray, buckets: np.ndarray) -> None:
        self.origin = np.where(self.sums["count"][0].any(axis=0), self.origin, origin)
        self.filled[buckets] = True
        where = slice(None) if len(buckets) == BUCKETS else buckets
        for name, array in measured_from(_by_name(self.design, stacked), origin, self.origin).items():
            self.sums[name][:, where] += array

    def centred(self, columns: slice) -> tuple[Sums, np.ndarray]:
        """The filled buckets' sums measured from the mean of all rows, as SALib measures them, and that mean."""
        filled = slice(None) if self.filled.all() else self.filled
        sums, origin = {name: array[:, filled, columns] for name, array in self.sums.items()}, self.origin[columns]
        whole = {name: sums[name].sum(axis=(0, 1)) for name in ("count", "a", "b", "d", "e") if name in sums}
        groups = self.design.group_count
        everything = (1 + groups) * whole["a"] + whole["d"] + whole["b"]
        if "e" in whole:
            everything += groups * whole["b"] + whole["e"]
        offset = everything / ((self.design.row_of_b + 1) * np.maximum(whole["count"], 1))
        return measured_from(sums, np.zeros_like(offset), offset), origin + offset
