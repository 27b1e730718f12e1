"""SALib's problem dicts, and its way of writing distributions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxmal.core.distributions import Distribution, LogNormal, LogUniform, Normal, Triangular, TruncatedNormal, Uniform
from jaxmal.core.errors import InputError, finite_number, unknown_name

Groups = Mapping[str, Sequence[str]]


def _triangular(*numbers: float) -> Triangular:
    low, high, peak = (0.0, *numbers)[-3:]
    if not 0 <= peak <= 1:
        raise InputError(f"triang takes its peak as a fraction of the width, from 0 to 1; got {peak:g}.")
    return Triangular(low, min(low + peak * (high - low), high), high)


# How to build each, from how many numbers, and what they mean.
SALIB_KINDS: dict[str, tuple[Callable[..., Distribution], tuple[int, ...], str]] = {
    "unif": (Uniform, (2,), "low, high"),
    "logunif": (LogUniform, (2,), "low, high"),
    "norm": (Normal, (2,), "mean, sd"),
    "lognorm": (LogNormal, (2,), "the mean and sd of the logarithm"),
    "truncnorm": (lambda low, high, mean, sd: TruncatedNormal(mean, sd, low, high), (4,), "low, high, mean, sd"),
    "triang": (_triangular, (2, 3), "low, high, and the peak as a fraction of the width"),
}


def salib_distribution(name: str, kind: str, numbers: Any) -> Distribution:
    try:
        if kind not in SALIB_KINDS:
            raise unknown_name("distribution", kind, SALIB_KINDS)
        build, counts, meaning = SALIB_KINDS[kind]
        if not hasattr(numbers, "__len__") or len(numbers) not in counts:
            raise InputError(f"{kind} takes {meaning}; got {numbers!r}.")
        return build(*(finite_number("each bound", number) for number in numbers))
    except InputError as error:
        raise InputError(f"Range of {name}: {error}") from None


def is_problem(ranges: Any) -> bool:
    return isinstance(ranges, Mapping) and "names" in ranges and "bounds" in ranges


def from_problem(problem: Mapping[str, Any]) -> tuple[dict[str, Distribution], Groups]:
    """The ranges and groups of a SALib problem."""
    names = [str(name) for name in problem["names"]]
    defaults = {"bounds": [], "dists": ["unif"] * len(names), "groups": names}
    columns = {key: default if problem.get(key) is None else list(problem[key]) for key, default in defaults.items()}
    counts = {key: len(column) for key, column in columns.items()} | {"num_vars": problem.get("num_vars", len(names))}
    for key, count in counts.items():
        if count != len(names):
            raise InputError(f"The problem has {len(names)} names, but its {key} says {count}.")
    ranges: dict[str, Distribution] = {}
    groups: dict[str, list[str]] = {}
    for name, numbers, kind, label in zip(names, *columns.values(), strict=True):
        if name in ranges:
            raise InputError(f"The problem names {name} twice.")
        ranges[name] = salib_distribution(name, kind, numbers)
        groups.setdefault(str(label), []).append(name)
    return ranges, groups
