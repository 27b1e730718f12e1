"""A Sobol study under way: chunks are computed anywhere, and their sums gathered here in order."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.ensemble.capacity import require_memory, size_text
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Chunk, Job, Span, run_job
from jaxmal.ensemble.sampling import MOST_POINTS
from jaxmal.sensitivity.design import BUCKETS, FIRST_CHECK, Design
from jaxmal.sensitivity.estimates import Bootstrap, Estimates, estimate
from jaxmal.sensitivity.failures import Failures, failure_summary
from jaxmal.sensitivity.response import Response
from jaxmal.sensitivity.sums import Totals, bucket_sums, term_counts

# Changes whenever a chunk would hold something else, so that an old checkpoint is refused.
CHUNK_FORMAT = 1
# The base samples whose A and B are kept, for figures and for checks of accuracy.
SAMPLES_SHOWN = 1024
MOST_BYTES_OF_SUMS = 2**29
MOST_SOLVES = 2**33
_VALUES_PER_CHUNK = 2**21
_CONVERGENCE_RESAMPLES = 100


def _work(design: Design, response: Response, keep_members: bool, start: int, stop: int) -> Chunk:
    stretch = design.stretch(start, stop)
    values, status = response.evaluate(stretch.points, stretch.streams)
    by_bucket = values.reshape(design.row_count, -1, len(stretch.buckets), response.column_count)
    with np.errstate(over="ignore", invalid="ignore"):
        sums, origin = bucket_sums(design, by_bucket, any_failed=status is not None)
    chunk = sums | {"origin": origin, "buckets": stretch.buckets} | failure_summary(stretch.points, status)
    if keep_members or start < SAMPLES_SHOWN:
        # (base sample, row), as SALib orders them.
        members = np.argsort(stretch.samples)[:, None] + (stop - start) * np.arange(design.row_count)
        shown = members[: max(SAMPLES_SHOWN - start, 0), [0, design.row_of_b]].ravel()
        for name, kept in {"sample": shown, **({"member": members.ravel()} if keep_members else {})}.items():
            chunk[f"{name}_inputs"], chunk[f"{name}_values"] = stretch.points.T[kept], values[kept]
    return chunk


class Study:
    def __init__(self, design: Design, response: Response, bootstrap: Bootstrap, keep_members: bool) -> None:
        self.design, self.response, self.bootstrap, self.keep_members = design, response, bootstrap, keep_members
        self._bytes_of_sums = 8 * BUCKETS * sum(term_counts(design).values()) * response.column_count
        if self._bytes_of_sums > MOST_BYTES_OF_SUMS:
            raise InputError(
                f"{response.column_count:,} outputs and times with {design.group_count} parameters need "
                f"{size_text(self._bytes_of_sums)} of sums, and the limit is {size_text(MOST_BYTES_OF_SUMS)}. "
                "Ask for fewer outputs or times (raise step), group parameters, or leave out second order."
            )
        require_memory(2 * self._bytes_of_sums)
        self.n = 0
        self.totals = Totals(design, response.column_count)
        self.failures = Failures(response)
        # The scalar outputs' indices at each power of two passed.
        self.history: dict[int, Estimates] = {}
        self._kept: dict[str, list[np.ndarray]] = {}

    @property
    def solves(self) -> int:
        return self.n * self.design.row_count

    def kept(self, name: str) -> np.ndarray:
        """The "sample_inputs", "sample_values", "member_inputs" or "member_values", with members first."""
        if len(self._kept[name]) > 1:
            self._kept[name] = [np.concatenate(self._kept[name])]
        return self._kept[name][0]

    def extend(self, n: int, execution: Execution | None) -> Estimates:
        """Solves what is missing up to `n` base samples."""
        design, response = self.design, self.response
        if n > (most := min(MOST_POINTS, MOST_SOLVES // design.row_count)):
            raise InputError(f"n can be at most {most:,} for this study; got {n:,}.")
        width = response.column_count + len(response.names)
        spans = design.spans(self.n, n, response.members_per_chunk, _VALUES_PER_CHUNK // width)
        longest = max(stop - start for start, stop in spans)
        bytes_per_sample = 8 * width * design.row_count * self.keep_members
        job = Job(
            label="Sobol study",
            spans=spans,
            work=functools.partial(_work, design, response, self.keep_members),
            identity=self._identity,
            solves_per_unit=design.row_count,
            bytes_per_chunk=self._bytes_of_sums * min(longest, BUCKETS) // BUCKETS + longest * bytes_per_sample,
            bytes_kept=self._bytes_of_sums + 2 * n * bytes_per_sample,
        )
        for span, chunk in run_job(job, execution):
            self._add(span, chunk)
        return estimate(self.totals, self.bootstrap, response.column_count)

    def _add(self, span: Span, chunk: Chunk) -> None:
        if self.n >= FIRST_CHECK and self.n.bit_count() == 1 and self.response.scalar_count:
            brief = dataclasses.replace(self.bootstrap, resamples=min(self.bootstrap.resamples, _CONVERGENCE_RESAMPLES))
            self.history[self.n] = estimate(self.totals, brief, self.response.scalar_count, first_and_total_only=True)
        self.n = span[1]
        with np.errstate(over="ignore", invalid="ignore"):
            self.totals.add({name: chunk[name] for name in self.totals.sums}, chunk["origin"], chunk["buckets"])
        self.failures.add(chunk)
        for name in chunk:
            if name.startswith(("sample_", "member_")):
                self._kept.setdefault(name, []).append(chunk[name])

    def _identity(self) -> dict[str, Any]:
        design, model = self.design, self.response.model
        return {
            "chunk format": CHUNK_FORMAT,
            "model": self.response.fingerprint(),
            "model name": model.name if model else None,
            **design.inputs.record(),
            "order of inputs": list(design.inputs.names),
            "seed": design.seed,
            "second_order": design.second_order,
            "keep_members": self.keep_members,
            **self.response.record(),
        }
