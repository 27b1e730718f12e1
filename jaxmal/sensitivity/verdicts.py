"""Which estimates can be reported, and what their reader should know."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxmal.sensitivity.accuracy import is_flat, noise_level, noise_notices
from jaxmal.sensitivity.estimates import Estimates, pairs
from jaxmal.sensitivity.response import LOG, Output, listed
from jaxmal.sensitivity.study import Study

OK, NO_VARIANCE, FAILED = "ok", "no variance", "failed"

_WIDE = 0.2
_HEAVY_KURTOSIS = 20
# Less than this rounds to 0 in a table.
_VISIBLE = 5e-4
# A total index below these is rounding, or the solver's choice of steps.
_NEGLIGIBLE, _NEGLIGIBLE_IF_INTEGRATED = 1e-22, 1e-10


@dataclass(frozen=True)
class Judged:
    """`estimates` are NaN wherever the verdict of a column is not OK."""

    estimates: Estimates
    verdict: np.ndarray
    noise: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        """Each column's widest interval."""
        return 2 * np.nan_to_num(np.fmax.reduce(np.hstack(list(self.estimates.margin.values())), axis=1))


def judge(study: Study, estimates: Estimates, drop_failed: bool) -> Judged:
    response = study.response
    noise = noise_level(response, study.kept("sample_inputs").T, study.kept("sample_values"), estimates.sd)
    failed = (estimates.used < (2 if drop_failed else study.n)) | ~np.isfinite(estimates.sd)
    verdict = np.select([failed, is_flat(estimates.sd, noise)], [FAILED, NO_VARIANCE], OK)
    is_integrated = response.by_column([output.is_integrated for output in response.outputs])
    unused = np.abs(estimates.index["ST"]) < np.where(is_integrated, _NEGLIGIBLE_IF_INTEGRATED, _NEGLIGIBLE)[:, None]
    later, earlier = pairs(study.design.group_count)
    zero = {"S1": unused, "ST": unused, "S2": unused[:, later] | unused[:, earlier], "chance": False}

    def reported(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        is_ok = (verdict == OK)[:, None]
        return {name: np.where(is_ok, np.where(zero[name], 0.0, array), np.nan) for name, array in arrays.items()}

    mean, sd = (np.where(failed, np.nan, moment) for moment in (estimates.mean, estimates.sd))
    index, margin = reported(estimates.index), reported(estimates.margin)
    return Judged(dataclasses.replace(estimates, index=index, margin=margin, mean=mean, sd=sd), verdict, noise)


def notices(study: Study, judged: Judged, drop_failed: bool) -> Iterator[str]:
    if study.n.bit_count() != 1:
        yield f"Sobol points are most even when n is a power of two: try {1 << study.n.bit_length()} for {study.n}."
    yield from _failure_notices(study, judged, drop_failed)
    yield from _flatness_notices(study, judged)
    yield from noise_notices(study.response, judged.estimates.sd, judged.noise)
    yield from _precision_notices(study, judged)


def _failure_notices(study: Study, judged: Judged, drop_failed: bool) -> Iterator[str]:
    response, alike = study.response, dict[tuple[str, int], list[Output]]()
    for position in np.flatnonzero(study.failures.counts).tolist():
        description = study.failures.describe(position, study.solves, study.kept("sample_inputs").T)
        used = int(judged.estimates.used[response.columns_of(position)].min())
        alike.setdefault((description, used), []).append(response.outputs[position])
    for (description, used), outputs in alike.items():
        if drop_failed and used >= 2:
            yield (
                f"For {listed(outputs)}, {description} So {study.n - used:,} of {study.n:,} base samples were "
                "dropped, and the indices describe only where it could be solved, in which inputs may be dependent."
            )
        else:
            remedy = "" if used < 2 else ", or drop the base samples that hold a failure (--drop-failed)"
            yield f"No indices for {listed(outputs)}: {description} Mend that or narrow the ranges{remedy}."
    if overflowing := response.outputs_where((judged.verdict == FAILED) & (judged.estimates.used == study.n)):
        yield f"No indices for {listed(overflowing)}: the variance overflows. Study {LOG}{overflowing[0].quantity}."


def _flatness_notices(study: Study, judged: Judged) -> Iterator[str]:
    response, flat, estimates = study.response, judged.verdict == NO_VARIANCE, judged.estimates
    if outputs := response.outputs_where(flat, np.all):
        level = estimates.mean[response.columns_of(response.outputs.index(outputs[0]))]
        about = f" (about {level[0]:.6g})" if len(outputs) == len(level) == 1 else ""
        yield f"No variance in {listed(outputs)}, so no indices: constant{about} to within numerical error."
    for output in response.outputs_where(flat):
        days = response.times[flat[response.columns_of(response.outputs.index(output))]] if output.is_series else []
        # Every run starting alike is no news.
        if output not in outputs and list(days) != [0]:
            yield (
                f"No variance in {output.name} at {len(days)} of its {len(response.times)} times, from day "
                f"{days[0]:g} to day {days[-1]:g}, so no indices there."
            )


def _precision_notices(study: Study, judged: Judged) -> Iterator[str]:
    response, index, widths = study.response, judged.estimates.index, judged.widths
    larger = f"Raise n (--n {4 << (study.n - 1).bit_length()} halves the intervals)"
    if heavy := response.outputs_where((judged.estimates.kurtosis > _HEAVY_KURTOSIS) & (widths > _WIDE / 2)):
        positive = response.outputs_where((study.kept("sample_values") > 0).all(axis=0), np.all)
        loggable = [output for output in heavy if output in positive and not output.is_log]
        logarithm = f", or study the logarithm, {LOG}{loggable[0].name}" if loggable else ""
        yield (
            f"The distribution of {listed(heavy)} is heavy-tailed: a few runs hold much of the variance, so the "
            f"indices settle slowly and their intervals may be too narrow. {larger}{logarithm}."
        )
    if wide := [output for output in response.outputs_where(widths > _WIDE) if output not in heavy]:
        yield f"Some intervals of {listed(wide)} are wider than {_WIDE:g}. {larger}."
    both = np.hstack([index["S1"], index["ST"]])
    if outside := response.outputs_where(((both < -_VISIBLE) | (both > 1 + _VISIBLE)).any(axis=1)):
        yield (
            f"Some estimates for {listed(outside)} are negative or above 1. That is sampling error, which is left "
            "unclipped: read them with their intervals. A larger n shrinks it."
        )
