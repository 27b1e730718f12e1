"""What the report of a fit says."""

import calendar
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.core.results import recorded
from jaxmal.core.status import Status
from jaxmal.fitting.observations import with_area_dimension
from jaxmal.report.fit_figures import area_figure
from jaxmal.report.map_values import layers
from jaxmal.report.maps import Atlas
from jaxmal.report.page_parts import Captioned, Grid, Page, in_words, listing, python_call, shown, span
from jaxmal.report.tables import file_stem
from jaxmal.surveillance.provinces import provinces

if TYPE_CHECKING:
    import xarray as xr

# More areas than this get a row in the tables, but no findings or figures of their own, so that the page stays small.
MOST_IN_DETAIL = 10
_FEWEST_MAPPED = 10
_BAND = [0.5, 0.05, 0.95]
_UNCERTAINTY = {
    "laplace": "Intervals and bands come from {draws:,} draws of a Laplace approximation to the posterior.",
    "profile": "Parameters' intervals come from profile likelihoods, and bands from {draws:,} draws of a Laplace "
    "approximation to the posterior.",
    "nuts": "Intervals and bands come from {draws:,} draws by the No-U-Turn sampler (Hoffman and Gelman 2014).",
}


def describe(result: "xr.Dataset") -> Page:
    result = with_area_dimension(result)
    settings, model, areas = recorded(result, "settings"), recorded(result, "model"), areas_by_cases(result)
    fitted = _fitted(areas)
    findings = {"All areas": overview(areas)} if len(areas) > 1 else {}
    if len(fitted) > MOST_IN_DETAIL:
        findings["All areas"].append(f"The {MOST_IN_DETAIL} areas with most cases follow. The tables have them all.")
    findings |= {area_name(area): area_findings(area) for area in fitted[:MOST_IN_DETAIL]}
    if "backtest" in result.attrs:
        findings["How well it would have forecast"] = backtest_findings(recorded(result, "backtest"))
    return Page(
        title=title(result),
        subtitle=f"Reported cases from {_period(result, 'start', 0)} to {_period(result, 'start', -1)}. "
        "Intervals and bands hold 90%.",
        findings=findings,
        figures=_figures(result, fitted),
        grids=list(grids(areas)),
        roles={name: f"{value:.6g}" for name, value in settings["fixed"].items()}
        | {name: f"estimated; prior {in_words(prior)}" for name, prior in settings["priors"].items()},
        methods=_methods(result, settings),
        call=_call(result, settings, model),
    )


def title(result: "xr.Dataset") -> str:
    subject = area_name(result.isel(area=0)) if result.sizes["area"] == 1 else f"{result.sizes['area']} areas"
    return f"Fit of {recorded(result, 'model')['name']} to {subject}"


def areas_by_cases(result: "xr.Dataset") -> list["xr.Dataset"]:
    return [result.isel(area=at) for at in np.argsort(-result["cases"].sum("start").values, kind="stable")]


def _fitted(areas: list["xr.Dataset"]) -> list["xr.Dataset"]:
    return [area for area in areas if area["status"] == Status.OK]


def backtest_findings(summary: dict[str, Any]) -> list[str]:
    model, *baselines = summary["scores"]
    rivals = listing(f"{shown(each['error'])} for “{each['predictor']}”" for each in baselines)
    return [
        f"The model was refitted to what came before each of {listing(summary['origins'])}, and forecast "
        f"{summary['periods']} periods ahead: {summary['scored']:,} counts in all.",
        f"Its mean absolute error of log(1 + cases) was {shown(model['error'])}, against {rivals}.",
        f"Its 90% bands held {summary['coverage']:.0%} of the counts.",
    ]


def area_name(area: "xr.Dataset") -> str:
    name, thai = area["name"].item(), area["name_th"].item()
    return f"{name} ({thai})" if thai else "the reported cases" if name == "all" else name


def _days(result: "xr.Dataset") -> int:
    return int(np.median((result["end"] - result["start"]).values / np.timedelta64(1, "D")))


def _period(result: "xr.Dataset", dim: str, position: int) -> str:
    day, days = result[dim].values[position].astype("datetime64[D]").item(), _days(result)
    if 28 <= days <= 31:
        return f"{day:%B %Y}"
    if days in (365, 366):
        return f"{day.year}" if day.month == 1 else f"the year from {day:%B %Y}"
    return {1: "the day of", 7: "the week of"}.get(days, "the period from") + f" {day.day} {day:%B %Y}"


def _latest_number(area: "xr.Dataset") -> list[float]:
    """The median, low and high of the reproduction number in the last period."""
    if "reproduction_number" not in area:
        return [np.nan] * 3
    return area["reproduction_number"].isel(start=-1).sel(quantile=_BAND).values.tolist()


def _inside_band(area: "xr.Dataset") -> tuple[int, int]:
    counts, (_, low, high) = area["cases"].values, area["fitted"].sel(quantile=_BAND).values.T
    return int(((counts >= low) & (counts <= high)).sum()), int(np.isfinite(counts + low).sum())


def overview(areas: list["xr.Dataset"]) -> list[str]:
    fitted = _fitted(areas)
    converged = sum(bool(area["converged"]) for area in fitted)
    totals = [float(area["cases"].sum()) for area in areas]
    sentences = [
        f"{len(fitted)} of {len(areas)} areas were fitted, and the search converged in {converged}.",
        f"They reported {sum(totals):,.0f} cases, with the highest counts in "
        + listing(f"{area['name'].item()} ({total:,.0f})" for area, total in zip(areas[:3], totals, strict=False))
        + ".",
    ]
    if "reproduction_number" in areas[0]:
        above = [area["name"].item() for area in fitted if _latest_number(area)[1] > 1]
        below = sum(_latest_number(area)[2] < 1 for area in fitted)
        sentences.append(
            f"In {_period(areas[0], 'start', -1)} the whole interval of the reproduction number was above 1 in "
            f"{listing(above) if above else 'no area'}, and below 1 in {below} of the {len(fitted)}."
        )
    return sentences


def area_findings(area: "xr.Dataset") -> list[str]:
    if area["status"] != Status.OK:
        return ["It could not be fitted."]
    counts, a_year = area["cases"].values, round(365 / _days(area))
    sentences = [f"{np.nansum(counts):,.0f} cases were reported."]
    if len(counts) >= 2 * a_year and np.isfinite(counts[-2 * a_year :]).all():
        last, before = counts[-a_year:].sum(), counts[-2 * a_year : -a_year].sum()
        sentences[0] += f" The latest year of data had {last:,.0f}, and the year before it {before:,.0f}."
    if "forecast" in area and np.isfinite(ahead := area["forecast"].sel(quantile=_BAND).values).all():
        ends = (
            f"{ahead[at, 0]:,.0f} in {_period(area, 'future', at)} ({ahead[at, 1]:,.0f} to {ahead[at, 2]:,.0f})"
            for at in dict.fromkeys([0, len(ahead) - 1])
        )
        sentences.append(f"The forecast of reported cases is {listing(ends)}.")
    median, low, high = _latest_number(area)
    if np.isfinite(median):
        verdict = "so it may be on either side of 1"
        if low > 1 or high < 1:
            verdict = (
                f"so each case {'more than replaces' if low > 1 else 'does not replace'} itself at that time of year"
            )
        sentences.append(
            f"The reproduction number in {_period(area, 'start', -1)} was {median:.2f} ({low:.2f} to {high:.2f}), "
            f"{verdict}. It rests on the values held fixed, which the report lists."
        )
    if 1 < a_year <= len(counts) / 2 and np.nansum(counts) >= 100:
        a_day = area["expected"] / ((area["end"] - area["start"]) / np.timedelta64(1, "D"))
        by_month = a_day.groupby("start.month").mean()
        highest, lowest = (calendar.month_name[int(month)] for month in (by_month.idxmax(), by_month.idxmin()))
        if by_month.max() > 1.5 * by_month.min():
            sentences.append(f"Fitted cases are on average highest in {highest} and lowest in {lowest}.")
    inside, observed = _inside_band(area)
    search = "converged" if area["converged"] else "did not converge, so do not rely on this fit"
    sentences.append(f"The search {search}." + f" The band holds {inside} of the {observed} counts." * bool(observed))
    names, is_known = area["parameter"].values, area["identifiable"].values.astype(bool)
    if not is_known.all():
        sentences.append(f"The data do not identify {listing(names[~is_known])}, for which the priors speak instead.")
    return sentences


def _figures(result: "xr.Dataset", fitted: list["xr.Dataset"]) -> Iterator[Captioned]:
    mapped = [code for code in result["area"].values.tolist() if code in provinces()]
    if len(mapped) >= _FEWEST_MAPPED:
        try:
            layer = layers(result.sel(area=mapped))[-1]
        except InputError:
            pass  # Under a year of data.
        else:
            yield "incidence_map", f"Reported incidence, {layer.title}.", Atlas([layer], None).figure(layer)
    for area in fitted[:MOST_IN_DETAIL]:
        code = area["area"].item()
        yield f"fit_{file_stem(code)}", f"The fit to {area_name(area)}.", area_figure(result, code)


def grids(areas: list["xr.Dataset"]) -> Iterator[Grid]:
    if len(areas) > 1:
        rows = []
        for area in areas:
            median, low, high = _latest_number(area)
            outcome = (
                "not fitted" if area["status"] != Status.OK else "converged" if area["converged"] else "not converged"
            )
            cases = f"{float(area['cases'].sum()):,.0f}"
            rows.append(
                [area_name(area), cases, outcome, "{} of {}".format(*_inside_band(area)), median, span(low, high)]
            )
        yield Grid("Areas", ["area", "cases", "fit", "counts in band", "latest reproduction number", "interval"], rows)
    forecasts, estimates = [], []
    for area in _fitted(areas):
        label = [area_name(area)] * (len(areas) > 1)
        for at, band in enumerate(area["forecast"].sel(quantile=_BAND).values if "forecast" in area else ()):
            period = _period(area, "future", at).removeprefix("the ")
            forecasts.append([*label, period, float(band[0]), span(*band[1:])])
        columns = (
            area[name].values.tolist() for name in ("parameter", "estimate", "low", "high", "unit", "identifiable")
        )
        estimates += [
            [*label, name, estimate, span(low, high), unit, "yes" if is_known else "no"]
            for name, estimate, low, high, unit, is_known in zip(*columns, strict=True)
        ]
    label = ["area"] * (len(areas) > 1)
    if forecasts:
        yield Grid("Forecast of reported cases", [*label, "period", "median", "interval"], forecasts)
    if estimates:
        yield Grid("Estimates", [*label, "parameter", "estimate", "interval", "unit", "identifiable"], estimates)


def _methods(result: "xr.Dataset", settings: dict[str, Any]) -> list[str]:
    starts = settings["starts"] if isinstance(settings["starts"], int) else len(settings["starts"])
    priors = "; ".join(f"{name}, {in_words(prior)}" for name, prior in settings["priors"].items())
    likelihood = settings["likelihood"].replace("-", " ").replace("poisson", "Poisson").replace("gaussian", "Gaussian")
    sentences = [
        f"Each area was fitted on its own, with a {likelihood} likelihood whose mean is the model's cases over each "
        "reporting period, scaled to the area's population and reporting fraction. Missing counts were left out.",
        f"The search for the peak of the posterior had {starts} start{'s' * (starts > 1)} (seed {settings['seed']}). "
        f"The priors were: {priors}.",
        _UNCERTAINTY[settings["uncertainty"]].format(**settings),
    ]
    if trends := [trend["parameter"] for trend in settings["trends"]]:
        sentences.append(f"A smooth trend over time was estimated in {listing(trends)}.")
    if covariates := settings["covariates"]:
        sentences.append(f"A measured covariate acts on {listing(covariates.values())}.")
    if "reproduction_number" in result and (assumed := result["reproduction_number"].attrs.get("assumes")):
        sentences.append(
            f"The reproduction number is {result['reproduction_number'].attrs['number']}, given {assumed}."
        )
    return sentences


def _call(result: "xr.Dataset", settings: dict[str, Any], model: dict[str, Any]) -> str:
    arguments = ["cases=cases"]
    if settings["covariates"]:
        arguments.append("covariates=covariates")
    trends = (", ".join(f"{key}={value!r}" for key, value in trend.items()) for trend in settings["trends"])
    arguments.append(f"trends=[{', '.join(f'jaxmal.Trend({trend})' for trend in trends)}]")
    call = python_call(
        "fit",
        model,
        *arguments,
        areas=result["area"].values.tolist(),
        until=str((result["end"].values[-1] - 1).astype("datetime64[D]")),
        values=settings["fixed"],
        estimate=settings["priors"],
        starts=settings["starts"] if isinstance(settings["starts"], int) else None,
        **{name: settings[name] for name in ("likelihood", "uncertainty", "draws", "seed")},
    )
    if "forecast" not in result:
        return call
    return f"fit = {call}\njaxmal.forecast(fit, {result.sizes['future']}, seed={settings['forecast_seed']})"
