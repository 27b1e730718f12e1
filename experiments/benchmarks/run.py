"""Races jaxmal against its peers, and prints the ratios as a Markdown table.

    python -m experiments.benchmarks.run [NAME]...

Run it from the root of the repository, with the bench and dask extras, on a machine that is otherwise idle.
"""

import importlib
import multiprocessing
import os
import platform
import sys
import tempfile
from importlib import metadata

BENCHMARKS = ("ensembles", "endemic", "sobol", "startup", "village", "fit", "large", "scaling", "precision", "gpu")


def _print_rows(name: str) -> None:
    for row in importlib.import_module(f"experiments.benchmarks.{name}").rows():
        ratio = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
        print(f"| {row.work} | {row.peer} | {ratio}× | {row.verdict} | {row.detail} |", flush=True)


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"There is no benchmark {unknown[0]}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"Python {platform.python_version()}, jax {metadata.version('jax')}, {os.cpu_count()} cores\n")
    print("| work | peer | ratio | target | measured |\n|---|---|---|---|---|", flush=True)
    failed = []
    with tempfile.TemporaryDirectory() as cache:
        os.environ["JAXMAL_CACHE"] = cache
        for name in names or BENCHMARKS:
            # A process each, so that none inherits another's threads or memory.
            process = multiprocessing.get_context("spawn").Process(target=_print_rows, args=(name,))
            process.start()
            process.join()
            failed += [name] * bool(process.exitcode)
    if failed:
        sys.exit(f"These did not finish: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
