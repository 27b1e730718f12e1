"""What the built-in models have in common."""

from typing import Any

from jaxmal.core.parts import Flow, Named, Parameter, State

RATE = "1/day"
PER_MOSQUITO = "1/(mosquito·day)"
PER_PERSON = "1/(person·day)"

MEANINGS = {
    "S": "susceptible people",
    "E": "people incubating",
    "I": "infectious people",
    "R": "immune people",
    "D": "people with dormant liver stages",
    "Sv": "susceptible mosquitoes",
    "Ev": "mosquitoes incubating",
    "Iv": "infectious mosquitoes",
}


def fractions(*names: str) -> dict[str, State]:
    """States as fractions, starting with 1% of people infectious. The papers give no start; this is ours."""
    start = {"S": 0.99, "I": 0.01, "Sv": 1.0}
    return {name: State(start.get(name, 0.0), MEANINGS[name], "fraction") for name in names}


def spread(
    default: float, unit: str, meaning: str, symbol: str = "", *, domain: str = "non-negative", ours: str = ""
) -> Parameter:
    """A paper's value, studied over ±50% of it. `ours` says why the value is not simply the paper's."""
    origin = f"Value: ours, {ours}." if ours else "Value: the paper's."
    return Parameter(
        default,
        unit,
        meaning,
        domain=domain,
        range=(float(f"{0.5 * default:.12g}"), float(f"{1.5 * default:.12g}")),
        symbol=symbol,
        source=f"{origin} Range: a spread of ±50%.",
    )


def human_mortality(years: float, symbol: str = "") -> Parameter:
    return spread(1 / (365 * years), RATE, "birth and death rate of people", symbol, domain="positive")


def mosquito_mortality(default: float, symbol: str = "") -> Parameter:
    return spread(default, RATE, "death rate of mosquitoes", symbol, domain="positive")


def turnover(y: Named, rate: Any, *states: str) -> list[Flow]:
    """Deaths from each of `states`, and as many births into the first."""
    births = Flow(None, states[0], rate * sum((y[state] for state in states[1:]), y[states[0]]))
    return [births, *(Flow(state, None, rate * y[state]) for state in states)]
