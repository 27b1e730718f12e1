"""What the report of a Sobol study says."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.results import recorded
from jaxmal.report.page_parts import Grid, Page, in_words, listing, python_call, shown
from jaxmal.report.sobol_figures import study_figures
from jaxmal.report.style import with_unit

if TYPE_CHECKING:
    import xarray as xr

# Shares of the variance: from which a parameter is said to matter, and below which it can be fixed.
MATTERS, NEGLIGIBLE = 0.05, 0.01
# Total indices known to within this are precise enough to act on.
PRECISE = 0.05
_NO_INDICES = {
    "no variance": "It does not vary over these ranges, so no parameter matters to it and it has no indices.",
    "failed": "Some solves failed, so it has no indices. See the warning above.",
}


def describe(result: "xr.Dataset") -> Page:
    settings, model = recorded(result, "settings"), recorded(result, "model")
    level = f"{100 * settings['confidence']:g}% interval"
    outputs = {output: result.sel(output=output) for output in result["output"].values.tolist()}
    meanings = {name: each["meaning"] for name, each in model["parameters"].items()} if model else {}
    ranges = {name: in_words(text) for name, text in settings["ranges"].items()}
    findings = {output: _findings(one, level, meanings) for output, one in outputs.items()}
    for series in result["series"].values.tolist() if "series" in result.coords else ():
        findings[series] = _series_findings(result.sel(series=series))
    if len(findings) > 1:
        findings = {"All outputs together": [_fixable_everywhere(result)]} | findings
    solver = {name: settings.get(name) for name in ("rtol", "atol", "dtype", "max_steps") if model}
    times = result["time"].values.tolist() if "series" in result.coords else None
    return Page(
        title=f"Sensitivity of {model['name']}" if model else "Sensitivity study",
        subtitle=f"Sobol indices of {result.sizes['input']} inputs, from {settings['solves']:,} runs.",
        findings=findings,
        figures=study_figures(result),
        grids=[
            *(grid for output, one in outputs.items() if one["verdict"] == "ok" for grid in _grids(output, one, level)),
            Grid("Ranges", ["input", "distribution"], list(ranges.items())),
        ],
        roles={name: f"{value:.6g}" for name, value in settings["values"].items()}
        | {name: f"varied: {text}" for name, text in ranges.items()},
        methods=_methods(settings, model, level),
        call=python_call(
            "sobol",
            model,
            **{name: settings[name] for name in ("values", "ranges", "outputs", "groups", "n", "seed")},
            **{name: settings[name] for name in ("second_order", "resamples", "confidence", "drop_failed")},
            **({"times": times} if times else {"days": settings.get("days")}),
            **solver,
        ),
    )


def _percent(share: Any) -> str:
    return f"{100 * float(share):.0f}%".replace("-0%", "0%")


def _findings(one: "xr.Dataset", level: str, meanings: dict[str, str]) -> list[str]:
    if one["verdict"] != "ok":
        return [_NO_INDICES[one["verdict"].item()]]
    ranked = one[["S1", "S1_low", "S1_high", "ST", "ST_low", "ST_high"]].sortby(-one["ST"])
    names = ranked["parameter"].values.tolist()
    total, low, high = (ranked[name].values for name in ("ST", "ST_low", "ST_high"))
    tied = [name for name, top in zip(names[1:], high[1:], strict=True) if top >= low[0]]
    leader = f"{names[0]} ({meanings[names[0]]})" if meanings.get(names[0]) else names[0]
    sentences = [
        f"{leader} {'has the largest estimate' if tied else 'matters most'}: with its interactions it accounts for "
        f"{_percent(total[0])} of the variance ({level} {_percent(low[0])} to {_percent(high[0])}), and alone for "
        f"{_percent(ranked['S1'][0])}."
    ]
    if tied:
        sentences[0] += f" Its interval overlaps that of {listing(tied)}, so their order is not settled."
    if rest := [
        f"{name} ({_percent(share)})" for name, share in zip(names[1:], total[1:], strict=True) if share >= MATTERS
    ]:
        sentences.append(f"{listing(rest)} also {'matter' if len(rest) > 1 else 'matters'}.")
    sentences.append(_fixable([name for name, top in zip(names, high, strict=True) if top < NEGLIGIBLE]))
    chance = float(one["chance"]) if "chance" in one else 0.0
    if "chance" in one:
        sentences.append(
            f"Chance alone, which no parameter explains, accounts for {_percent(chance)} "
            f"({_percent(one['chance_low'])} to {_percent(one['chance_high'])})."
        )
    joint = 1 - chance - float(ranked["S1"].sum())
    # Errors of the first-order indices are close to independent.
    doubt = float(np.linalg.norm(ranked["S1_high"] - ranked["S1_low"])) / 2
    if joint - doubt > MATTERS:
        sentences.append(f"About {_percent(joint)} of the variance comes from parameters acting together.")
    elif joint + doubt < 2 * MATTERS:
        sentences.append("The parameters act almost independently: little of the variance comes from interactions.")
    return [*sentences, _sureness(float((high - low).max()) / 2)]


def _fixable(names: list[str], scope: str = "") -> str:
    least = f"below {_percent(NEGLIGIBLE)} of the variance"
    if not names:
        return f"No parameter can safely be fixed{scope}: none is surely {least}."
    ranges, each = ("their ranges", "each") if len(names) > 1 else ("its range", "its")
    return f"{listing(names, 40)} can be fixed anywhere in {ranges}{scope}: even the top of {each} interval is {least}."


def _sureness(half_width: float) -> str:
    points = f"±{100 * half_width:.2g}" if half_width < 0.995 else f"±{100 * half_width:.0f}"
    if half_width <= PRECISE:
        return f"Every total share is known to within {points} percentage points."
    times = 2 ** int(np.ceil(np.log2((half_width / PRECISE) ** 2)))
    return (
        f"These shares are rough: the least certain is known only to within {points} percentage points. "
        f"A sample about {times:,} times as large would bring that to ±{100 * PRECISE:g}."
    )


def _series_findings(series: "xr.Dataset") -> list[str]:
    judged = series.isel(time=(series["series_verdict"] == "ok").values)
    if not judged.sizes["time"]:
        return [_NO_INDICES["failed" if (series["series_verdict"] == "failed").any() else "no variance"]]
    days, leaders = judged["time"].values, judged["series_ST"].idxmax("parameter").values
    firsts = [0, *(np.flatnonzero(leaders[1:] != leaders[:-1]) + 1)]
    turns = [f"{leaders[first]} from day {days[first]:g}" for first in firsts]
    tops = judged["series_ST_high"].max("time")
    return [
        f"The largest share of the variance is that of {listing(turns, 5)}."
        if len(turns) > 1
        else f"{leaders[0]} has the largest share of the variance on every day that has indices.",
        _fixable(tops["parameter"].values[tops.values < NEGLIGIBLE].tolist(), " for all of those days"),
        _sureness(float((judged["series_ST_high"] - judged["series_ST_low"]).max()) / 2),
    ]


def _fixable_everywhere(result: "xr.Dataset") -> str:
    prefixes = [prefix for prefix in ("", "series_") if f"{prefix}verdict" in result]
    if any((result[f"{prefix}verdict"] == "failed").any() for prefix in prefixes):
        return "Some outputs have no indices because solves failed, so no parameter can be fixed for all of them."
    count = result.sizes["parameter"]
    tops = np.concatenate([result[f"{prefix}ST_high"].values.reshape(-1, count) for prefix in prefixes])
    return _fixable(result["parameter"].values[~(tops >= NEGLIGIBLE).any(axis=0)].tolist(), " for every output")


def _estimate(one: "xr.Dataset", name: str, *at: Any) -> list[str]:
    index, low, high = (one[name + end].values[at] for end in ("", "_low", "_high"))
    return [f"{index:.3f}", f"{low:.3f} to {high:.3f}"]


def _grids(output: str, one: "xr.Dataset", level: str) -> list[Grid]:
    names = one["parameter"].values.tolist()
    order = np.argsort(-one["ST"].values, kind="stable")
    grids = [
        Grid(
            f"Indices of {with_unit(output, one['unit'].item())}",
            ["parameter", "total (ST)", level, "alone (S1)", level],
            [[names[at], *_estimate(one, "ST", at), *_estimate(one, "S1", at)] for at in order],
            f"Mean {shown(float(one['mean']))}, standard deviation {shown(float(one['sd']))}.",
        )
    ]
    if "S2" in one and len(names) > 1:
        pairs = sorted(zip(*np.triu_indices(len(names), 1), strict=True), key=lambda at: -one["S2"].values[at])
        rows = [[f"{names[first]} × {names[second]}", *_estimate(one, "S2", first, second)] for first, second in pairs]
        grids.append(Grid(f"Pairs for {output}", ["pair", "together (S2)", level], rows))
    return grids


def _methods(settings: dict[str, Any], model: dict[str, Any] | None, level: str) -> list[str]:
    sentences = [
        f"The inputs were drawn independently from the ranges above, as {settings['n']:,} base samples of a scrambled "
        f"Sobol sequence (seed {settings['seed']}) in Saltelli's design, which took {settings['solves']:,} runs.",
        "First-order indices use the estimator of Saltelli et al. (2010), and total indices that of Jansen (1999).",
        f"Each {level} is the estimate plus or minus a normal quantile times its standard deviation over "
        f"{settings['resamples']:,} bootstrap resamples. Estimates are not clipped, so a small one may be negative.",
        "Total shares overlap where parameters interact, and so may add up to more than 100%.",
        "The indices describe these ranges: other ranges give other indices.",
    ]
    if model and settings.get("rtol"):
        sentences.append(
            f"The equations were solved in {settings['dtype']} with relative tolerance {settings['rtol']:g} and "
            f"absolute tolerance {settings['atol']:g}."
        )
    if settings["drop_failed"]:
        sentences.append("Base samples with a failed run were left out.")
    return sentences
