"""Work against precision: the time of a solve and its error, as the tolerance tightens. It draws precision.png."""

import functools
from collections.abc import Iterator

import diffrax
import numpy as np
from matplotlib import pyplot

from experiments.benchmarks import rivals
from experiments.benchmarks.ensembles import error_of
from experiments.benchmarks.timing import RESULTS, Row, best_seconds
from experiments.benchmarks.workloads import SEASONAL, STIFF

TOLERANCES = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]
COLOURS = {"jaxmal": "#0072B2", "SciPy LSODA": "#E69F00", "plain vmap": "#009E73", "Numba": "#D55E00", "C": "#666666"}


def rows() -> Iterator[Row]:
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained", sharey=True)
    panels = {"Seasonal, five years": (SEASONAL, diffrax.Tsit5()), "Stiff, one year": (STIFF, diffrax.Kvaerno5())}
    for ax, (title, (work, solver)) in zip(axes, panels.items(), strict=True):
        entrants = {
            "jaxmal": (rivals.with_jaxmal(work), 16_384),
            "SciPy LSODA": (rivals.with_lsoda(work), 64),
            "plain vmap": (rivals.with_vmap(work, solver), 512 if work is SEASONAL else 64),
        }
        if work is SEASONAL:
            entrants |= {"Numba": (rivals.with_numba(work), 4096), "C": (rivals.with_c(), 16_384)}
        for name, (solve, count) in entrants.items():
            runs = {str(rtol): functools.partial(solve, work.members(count), rtol) for rtol in TOLERANCES}
            errors = [error_of(work, run()) for run in runs.values()]
            each = np.array(list(best_seconds(runs, rounds=2).values())) / count
            ax.loglog(errors, 1e6 * each, "o-", color=COLOURS[name], label=name, markersize=4)
        ax.set(title=title, xlabel="largest error in I on the last day")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("microseconds a solve")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    RESULTS.mkdir(parents=True, exist_ok=True)
    figure.savefig(RESULTS / "precision.png", dpi=110)
    yield from ()
