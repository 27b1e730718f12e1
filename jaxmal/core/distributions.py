"""Distributions of uncertain inputs: study ranges and priors."""

import abc
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmal.core.errors import InputError, finite_number, parse_number, positive_number, unknown_name

# No design goes further into a tail than this.
TAIL = 2.0**-31


def _special() -> Any:
    # SciPy takes a while to load, and uniform ranges do without it.
    from scipy import special

    return special


@dataclass(frozen=True)
class Distribution(abc.ABC):
    def __post_init__(self) -> None:
        fields = dataclasses.asdict(self)
        for name, value in fields.items():
            check = positive_number if name in ("sd", "log_sd", "a", "b", "shape", "scale") else finite_number
            object.__setattr__(self, name, check(f"{name} of a {self.kind} range", value))
        if "low" in fields and fields["low"] > fields["high"]:
            raise InputError(f"the bounds are reversed: low {fields['low']:g} is above high {fields['high']:g}.")

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()

    @abc.abstractmethod
    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The value below which a share `u` of the distribution lies."""

    @property
    def reach(self) -> tuple[float, float]:
        """The least and greatest value that a design can take."""
        fields = dataclasses.asdict(self)
        low, high = (fields["low"], fields["high"]) if "low" in fields else self.quantile(np.array([0.0, 1.0]))
        return float(low), float(high)

    def __str__(self) -> str:
        """The form that `as_distribution` reads back exactly."""
        return ":".join([self.kind, *(repr(value).removesuffix(".0") for value in dataclasses.astuple(self))])


@dataclass(frozen=True)
class Uniform(Distribution):
    """Equally likely between `low` and `high`."""

    low: float
    high: float

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * u


@dataclass(frozen=True)
class LogUniform(Distribution):
    """Each order of magnitude between `low` and `high` is equally likely."""

    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("low of a log-uniform range", self.low)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return np.clip(self.low * np.exp(math.log(self.high / self.low) * u), self.low, self.high)


@dataclass(frozen=True)
class Normal(Distribution):
    """Unbounded, so it is refused for a rate that it would make negative: use `TruncatedNormal` there."""

    mean: float
    sd: float

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.mean + self.sd * _special().ndtri(np.clip(u, TAIL, 1 - TAIL))


@dataclass(frozen=True)
class TruncatedNormal(Distribution):
    """A normal distribution cut off at `low` and `high`."""

    mean: float
    sd: float
    low: float
    high: float

    def quantile(self, u: np.ndarray) -> np.ndarray:
        from scipy.stats import truncnorm

        if self.low == self.high:
            return np.full_like(u, self.low)
        edges = (self.low - self.mean) / self.sd, (self.high - self.mean) / self.sd
        return np.clip(truncnorm.ppf(u, *edges, loc=self.mean, scale=self.sd), self.low, self.high)


@dataclass(frozen=True)
class LogNormal(Distribution):
    """The natural logarithm is normal, with mean `log_mean` and standard deviation `log_sd`."""

    log_mean: float
    log_sd: float

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return np.exp(Normal(self.log_mean, self.log_sd).quantile(u))


@dataclass(frozen=True)
class Triangular(Distribution):
    """Most likely at `mode`, falling straight to nothing at `low` and `high`."""

    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.low <= self.mode <= self.high:
            raise InputError(f"the mode {self.mode:g} is outside the bounds {self.low:g} to {self.high:g}.")

    def quantile(self, u: np.ndarray) -> np.ndarray:
        width, rise = self.high - self.low, self.mode - self.low
        return np.where(
            u * width < rise,
            self.low + np.sqrt(u * width * rise),
            self.high - np.sqrt((1 - u) * width * (self.high - self.mode)),
        )


@dataclass(frozen=True)
class Beta(Distribution):
    """The beta distribution with shapes `a` and `b`, stretched over `low` to `high`."""

    a: float
    b: float
    low: float = 0.0
    high: float = 1.0

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * _special().betaincinv(self.a, self.b, u)


@dataclass(frozen=True)
class Gamma(Distribution):
    """The gamma distribution, whose mean is `shape` × `scale`."""

    shape: float
    scale: float

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.scale * _special().gammaincinv(self.shape, np.clip(u, TAIL, 1 - TAIL))


KINDS: dict[str, type[Distribution]] = {kind.__name__.lower(): kind for kind in Distribution.__subclasses__()}


def as_distribution(name: str, spec: Any) -> Distribution:
    """From a distribution, a (low, high) pair, or text such as "1:50" and "loguniform:1:50"."""
    try:
        if isinstance(spec, Distribution):
            return spec
        if isinstance(spec, str):
            return _parse(spec)
        if np.shape(spec) == (2,):
            return Uniform(*spec)
        raise InputError(f"give (low, high) or a distribution; got {spec!r}.")
    except ValueError as error:
        raise InputError(f"Range of {name}: {error}") from None


def _parse(text: str) -> Distribution:
    words = [word.strip() for word in text.split(":")]
    named = words[0][:1].isalpha() and words[0].lower() not in ("nan", "inf")
    kind = words.pop(0).lower().replace("-", "").replace("_", "") if named else "uniform"
    if kind not in KINDS:
        raise unknown_name("distribution", kind, KINDS)
    fields = dataclasses.fields(KINDS[kind])
    required = sum(field.default is dataclasses.MISSING for field in fields)
    if len(words) not in (required, len(fields)):
        form = ":".join([kind] * named + [field.name.upper() for field in fields])
        raise InputError(f"write {form}; got {text!r}.")
    return KINDS[kind](*(parse_number(field.name, word) for field, word in zip(fields, words, strict=False)))
