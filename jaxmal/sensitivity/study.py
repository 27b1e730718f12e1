"""A Sobol study under way: chunks are computed anywhere, and their sums gathered here in order."""

import dataclasses
import functools
from typing import Any

from jaxmal.core.errors import InputError
from jaxmal.ensemble.capacity import require_memory, size_text
from jaxmal.ensemble.execution import Execution
from jaxmal.ensemble.jobs import Chunk, Job, Span, run_job
from jaxmal.ensemble.sampling import MOST_POINTS
from jaxmal.sensitivity.chunks import CHUNK_FORMAT, Gathered, compute_chunk
from jaxmal.sensitivity.design import BUCKETS, FIRST_CHECK, Design
from jaxmal.sensitivity.estimates import Bootstrap, Estimates, estimate
from jaxmal.sensitivity.response import Response
from jaxmal.sensitivity.sums import term_counts

MOST_BYTES_OF_SUMS = 2**29
MOST_SOLVES = 2**33
_CONVERGENCE_RESAMPLES = 100


class Study(Gathered):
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
        super().__init__(design, response)
        self.n = 0
        # The scalar outputs' indices at each power of two passed.
        self.history: dict[int, Estimates] = {}

    @property
    def solves(self) -> int:
        return self.n * self.design.row_count

    def extend(self, n: int, execution: Execution | None) -> Estimates:
        """Solves what is missing up to `n` base samples."""
        design, response = self.design, self.response
        if n > (most := min(MOST_POINTS, MOST_SOLVES // design.row_count)):
            raise InputError(f"n can be at most {most:,} for this study; got {n:,}.")
        width = response.column_count + len(response.names)
        spans = design.spans(self.n, n, response.members_per_chunk)
        longest = max(stop - start for start, stop in spans)
        bytes_per_sample = 8 * width * design.row_count * self.keep_members
        job = Job(
            label="Sobol study",
            spans=spans,
            work=functools.partial(compute_chunk, design, response, self.keep_members),
            identity=self._identity,
            solves_per_unit=design.row_count,
            bytes_per_chunk=self._bytes_of_sums * min(longest, BUCKETS) // BUCKETS + longest * bytes_per_sample,
            bytes_kept=self._bytes_of_sums + 2 * n * bytes_per_sample,
        )
        for span, chunk in run_job(job, execution):
            self._advance(span, chunk)
        return estimate(self.totals, self.bootstrap, response.column_count)

    def _advance(self, span: Span, chunk: Chunk) -> None:
        if self.n >= FIRST_CHECK and self.n.bit_count() == 1 and self.response.scalar_count:
            brief = dataclasses.replace(self.bootstrap, resamples=min(self.bootstrap.resamples, _CONVERGENCE_RESAMPLES))
            self.history[self.n] = estimate(self.totals, brief, self.response.scalar_count, first_and_total_only=True)
        self.n = span[1]
        self.add(chunk)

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
