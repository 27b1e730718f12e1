"""A chunk of a Sobol study: the sums, failures and kept solves of a span of base samples."""

import numpy as np

from jaxmal.ensemble.jobs import Chunk, split
from jaxmal.sensitivity.design import Design
from jaxmal.sensitivity.failures import Failures, failure_summary
from jaxmal.sensitivity.response import Response
from jaxmal.sensitivity.sums import Totals, bucket_sums

# Changes whenever a chunk would hold something else, so that an old checkpoint is refused.
CHUNK_FORMAT = 1
# The base samples whose A and B are kept, for figures and for checks of accuracy.
SAMPLES_SHOWN = 1024
# A long chunk is computed in pieces, so that it takes no more memory than a short one.
_MEMBERS_AT_ONCE, _VALUES_AT_ONCE = 2**16, 2**21


class Gathered:
    """Consecutive chunks, added in order."""

    def __init__(self, design: Design, response: Response) -> None:
        self.totals, self.failures = Totals(design, response.column_count), Failures(response)
        self._kept: dict[str, list[np.ndarray]] = {}

    def add(self, chunk: Chunk) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self.totals.add(chunk["sums"], chunk["origin"], chunk["buckets"])
        self.failures.add(chunk)
        for name in chunk:
            if name.startswith(("sample_", "member_")):
                self._kept.setdefault(name, []).append(chunk[name])

    def kept(self, name: str) -> np.ndarray:
        """The "sample_inputs", "sample_values", "member_inputs" or "member_values", with members first."""
        if len(self._kept[name]) > 1:
            self._kept[name] = [np.concatenate(self._kept[name])]
        return self._kept[name][0]

    def as_chunk(self) -> Chunk:
        buckets = np.flatnonzero(self.totals.filled)
        sums = {"sums": self.totals.stacked[:, buckets], "origin": self.totals.origin, "buckets": buckets}
        return sums | self.failures.summary() | {name: self.kept(name) for name in self._kept}


def compute_chunk(design: Design, response: Response, keep_members: bool, start: int, stop: int) -> Chunk:
    members = min(_MEMBERS_AT_ONCE, _VALUES_AT_ONCE // (response.column_count + len(response.names)))
    if stop - start <= (size := design.samples_within(members)):
        return _piece(design, response, keep_members, start, stop)
    gathered = Gathered(design, response)
    for span in split(start, stop, size):
        gathered.add(_piece(design, response, keep_members, *span))
    return gathered.as_chunk()


def _piece(design: Design, response: Response, keep_members: bool, start: int, stop: int) -> Chunk:
    stretch = design.stretch(start, stop)
    values, status = response.evaluate(stretch.points, stretch.streams)
    by_bucket = values.reshape(design.row_count, -1, len(stretch.buckets), response.column_count)
    with np.errstate(over="ignore", invalid="ignore"):
        sums, origin = bucket_sums(design, by_bucket, any_failed=status is not None)
    chunk = {"sums": sums, "origin": origin, "buckets": stretch.buckets} | failure_summary(stretch.points, status)
    if keep_members or start < SAMPLES_SHOWN:
        # (base sample, row), as SALib orders them.
        members = np.argsort(stretch.samples)[:, None] + (stop - start) * np.arange(design.row_count)
        shown = members[: max(SAMPLES_SHOWN - start, 0), [0, design.row_of_b]].ravel()
        for name, kept in {"sample": shown, **({"member": members.ravel()} if keep_members else {})}.items():
            chunk[f"{name}_inputs"], chunk[f"{name}_values"] = stretch.points.T[kept], values[kept]
    return chunk
