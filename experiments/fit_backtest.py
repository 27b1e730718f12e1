"""Six-month forecasts of the thailand model against simple baselines, each made from earlier counts alone.

    python -m experiments.fit_backtest FILE [--ranks 1:10] [--years 2020:2023] [--months 1,7]

FILE is a real monthly case file: docs/fitting.md says where to get one. Areas are ranked by their cases.
"""

import argparse
from pathlib import Path

import jaxmal


def between(text: str) -> range:
    first, last = map(int, text.split(":"))
    return range(first, last + 1)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--ranks", type=between, default="1:10")
    parser.add_argument("--years", type=between, default="2020:2023")
    parser.add_argument("--months", default="1,7")
    arguments = parser.parse_args(argv)

    cases = jaxmal.read_cases(arguments.file)
    ranked = cases["cases"].sum("start").to_series().sort_values(ascending=False).index
    areas = [ranked[rank - 1] for rank in arguments.ranks]
    origins = [f"{year}-{month}" for year in arguments.years for month in arguments.months.split(",")]
    result = jaxmal.backtest(cases=cases, areas=areas, origins=origins, execution=jaxmal.Execution(progress=True))

    table = (result["area_error"] / result["area_error"].sel(predictor="last year", drop=True)).to_pandas()
    table["in band"] = result["area_coverage"].to_series()
    table.index = result["name"].values
    table.loc["all"] = [*result["relative_error"].values, result["coverage"].item()]
    print(f'Mean absolute error of log(1 + cases) over that of "last year", for {result["scored"].item()} counts')
    print(table.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
