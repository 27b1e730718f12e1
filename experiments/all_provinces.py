"""Fits the thailand model to every province, forecasts six months, and maps the results.

    python -m experiments.all_provinces FILE OUT [--boundaries FILE.geojson]

FILE is a real monthly case file: docs/fitting.md says where to get one. A run that is stopped goes on where it was.
"""

import argparse
import time
from pathlib import Path

from matplotlib.figure import Figure

import jaxmal

MAPPED = ("incidence", "fitted_incidence", "reproduction_number")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--boundaries", type=Path)
    arguments = parser.parse_args(argv)

    started = time.perf_counter()
    execution = jaxmal.Execution(checkpoint=arguments.out / "checkpoint", progress=True)
    fit = jaxmal.forecast(jaxmal.fit(cases=jaxmal.read_cases(arguments.file), execution=execution), 6)
    seconds = time.perf_counter() - started
    print(f"{int(fit['converged'].sum())} of {fit.sizes['area']} areas converged, in {seconds:.0f} s.")
    jaxmal.save(fit, arguments.out / "fit.nc")
    jaxmal.write_report(fit, arguments.out / "report.html")

    figure = Figure(figsize=(5 * len(MAPPED), 8), layout="constrained")
    year = int(fit["start"].dt.year[-7])
    for quantity, ax in zip(MAPPED, figure.subplots(1, len(MAPPED)), strict=True):
        jaxmal.plot.province_map(fit, quantity=quantity, year=year, boundaries=arguments.boundaries, ax=ax)
    figure.savefig(arguments.out / "maps.png", dpi=130)


if __name__ == "__main__":
    main()
