"""An outbreak under vaccination and fumigation."""

import functools
import warnings
from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

import jaxmal
from experiments.papers.drawing import panels, retitle
from experiments.papers.findings import Finding, end_day, printed, threshold, trend

TITLE = "`interventions`: Rajpara and Khokhar"
DAYS = 1000
# Both campaigns start out at a rate of 0, in one round that lasts the whole run.
MODEL = jaxmal.load_model("interventions").under(
    jaxmal.Schedule("vaccination", value=0, on=DAYS, off=DAYS, name="vaccination"),
    jaxmal.Schedule("fumigation", value=0, on=DAYS, off=DAYS, name="fumigation"),
)


def rounds(campaign: str, days: int, start: int = 0) -> dict[str, float]:
    return {f"{campaign}_value": 0.07, f"{campaign}_start": start, f"{campaign}_on": days, f"{campaign}_off": days}


GROUPS = {
    "vaccination": {
        "vaccination 0.01": {"vaccination_value": 0.01},
        "vaccination 0.02": {"vaccination_value": 0.02},
        "vaccination 0.07, 10 days on and 10 off": rounds("vaccination", 10),
    },
    "start of vaccination": {
        f"vaccination 0.01 from day {day}": {"vaccination_value": 0.01, "vaccination_start": day} for day in (20, 40)
    },
    "other rates": {
        "bites 0.4": {"bites": 0.4},
        "malaria_death 0.01": {"malaria_death": 0.01},
        "immunity 0.02": {"immunity": 0.02},
        "recovery 0.4": {"recovery": 0.4},
    },
    "fumigation": {
        "fumigation 0.001": {"fumigation_value": 0.001},
        "fumigation 0.01": {"fumigation_value": 0.01},
        "fumigation 0.07, 10 days on and 10 off": rounds("fumigation", 10),
    },
    "rounds of fumigation": {
        "fumigation 0.07 throughout": {"fumigation_value": 0.07},
        **{f"fumigation 0.07, {days} days on and {days} off": rounds("fumigation", days) for days in (5, 10, 20)},
    },
    "rounds that start with a pause": {
        f"fumigation 0.07, {days} days off and {days} on": rounds("fumigation", days, days) for days in (20, 10, 5)
    },
    "mosquitoes": {"mu_v 0.02": {"mu_v": 0.02}, "mosquito_birth 0.005": {"mosquito_birth": 0.005}},
}
ON_MOSQUITOES = ("fumigation", "rounds of fumigation", "rounds that start with a pause", "mosquitoes")
MEASURES = {"peak": "Peak", "deaths": "Deaths", "peak_day": "Day of the peak", "end_day": "End of the outbreak"}


@functools.cache
def outcomes(density_dependent: int) -> xr.Dataset:
    scenarios = {name: values for group in GROUPS.values() for name, values in group.items()}
    with warnings.catch_warnings():
        # The findings say so themselves.
        warnings.filterwarnings("ignore", ".*Fumigation has no effect")
        result = jaxmal.compare(MODEL, {"density_dependent": density_dependent}, scenarios=scenarios, rtol=1e-9)
    return result.assign(end_day=("scenario", end_day(result["curve"].sel(statistic="median"))))


def effects(what: str, scenarios: list[str], density_dependent: int = 0, **claims: str) -> Iterator[Finding]:
    for measure, change in claims.items():
        values = outcomes(density_dependent)[measure].sel(scenario=scenarios).values.ravel()
        subject = f"{MEASURES[measure]}: {what}" + ", with `density_dependent` 1" * density_dependent
        yield trend(subject, change, values, rising=change in ("higher", "later"))


def findings() -> Iterator[Finding]:
    yield printed("The paper's threshold formula, against `r0`", "5.345", threshold("interventions", which="r0"))
    lower = {"peak": "lower", "deaths": "lower"}
    yield from effects("`bites` 0.3 → 0.4", ["baseline", "bites 0.4"], peak="higher", deaths="higher")
    yield from effects("`malaria_death` doubled", ["baseline", "malaria_death 0.01"], peak="lower", deaths="higher")
    yield from effects("`immunity` doubled", ["baseline", "immunity 0.02"], **lower)
    yield from effects("`recovery` 0.3 → 0.4", ["baseline", "recovery 0.4"], **lower)
    *steady, in_rounds = GROUPS["vaccination"]
    yield from effects("`vaccination` 0 → 0.01 → 0.02", ["baseline", *steady], **lower)
    yield from effects("`vaccination` 0 → 0.07 in rounds of 10 days", ["baseline", in_rounds], **lower)
    earlier = [*reversed(GROUPS["start of vaccination"]), steady[0]]
    yield from effects("vaccinating from day 40 → 20 → 0", earlier, **lower)
    throughout, every_5, every_10, every_20 = GROUPS["rounds of fumigation"]
    pause_first = list(GROUPS["rounds that start with a pause"])
    rising = ["baseline", "fumigation 0.001", "fumigation 0.01"]
    for switch in (0, 1):
        yield from effects("`mu_v` doubled", ["baseline", "mu_v 0.02"], switch, **lower)
        yield from effects("`fumigation` 0 → 0.001 → 0.01", rising, switch, peak_day="later")
        yield from effects("fumigating at 0.07 throughout → in rounds", [throughout, every_10], switch, end_day="later")
        yield from effects("no fumigation → 0.07 in rounds", ["baseline", every_10], switch, end_day="later")
        for first, shorter in (("spraying", [every_20, every_10, every_5]), ("a pause", pause_first)):
            yield from effects(f"rounds of 20 → 10 → 5 days, {first} first", shorter, switch, peak="lower")
        yield from effects("`mosquito_birth` halved", ["baseline", "mosquito_birth 0.005"], switch, peak="lower")


def figures() -> Iterator[tuple[str, Figure]]:
    for stem, switch, groups in (("as_printed", 0, list(GROUPS)), ("density_dependent", 1, ON_MOSQUITOES)):
        figure, axes = panels(f"interventions, with density_dependent = {switch}", len(groups), 2, width=5.6)
        for group, ax in zip(groups, axes, strict=True):
            # Rounds that work leave outbreaks too small to see beside the baseline's.
            first = "fumigation 0.07 throughout" if switch and group.startswith("rounds") else "baseline"
            names = list(dict.fromkeys([first, *GROUPS[group]]))
            shown = outcomes(switch).sel(scenario=names, time=slice(400))
            retitle(jaxmal.plot.comparison(shown, ax=ax), group)
            ax.set_ylim(top=1.4 * ax.get_ylim()[1])
        yield stem, figure


def study() -> xr.Dataset:
    return jaxmal.sobol("interventions", {"fumigation": 0}, outputs=["peak:I", "deaths"])
