"""The parts that a model is declared from."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from jaxmal.core.distributions import Distribution, as_distribution
from jaxmal.core.errors import InputError, finite_number, unknown_name

DOMAINS = {
    "positive": (sys.float_info.min, math.inf),
    "non-negative": (0.0, math.inf),
    "fraction": (0.0, 1.0),
    "real": (-math.inf, math.inf),
}


@dataclass(frozen=True)
class Parameter:
    """A named constant of a model.

    `domain` holds the valid values: "positive", "non-negative", "fraction", "real" or (low, high). `range` is
    what a study varies it over unless told otherwise: (low, high) or a distribution. `source` says where the
    default and the range come from.
    """

    default: float
    unit: str = ""
    meaning: str = ""
    _: KW_ONLY
    domain: str | tuple[float, float] = "non-negative"
    range: Distribution | tuple[float, float] | None = None
    symbol: str = ""
    source: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "default", finite_number("A parameter's default", self.default))
        if isinstance(self.domain, str):
            if self.domain not in DOMAINS:
                raise unknown_name("domain", self.domain, DOMAINS)
        elif len(self.domain) != 2 or not self.domain[0] <= self.domain[1]:
            raise InputError(f"A domain is (low, high); got {self.domain!r}.")

    @property
    def bounds(self) -> tuple[float, float]:
        return DOMAINS[self.domain] if isinstance(self.domain, str) else self.domain

    @property
    def domain_text(self) -> str:
        low, high = self.bounds
        if high < math.inf:
            return f"from {low:g} to {high:g}"
        return {DOMAINS["positive"][0]: "above 0", -math.inf: "finite"}.get(low, f"{low:g} or more")

    def check_value(self, name: str, value: float) -> None:
        if not (math.isfinite(value) and self.bounds[0] <= value <= self.bounds[1]):
            raise InputError(f"{name} must be {self.domain_text}; got {value:g}.")

    def checked_range(self, name: str, spec: Any) -> Distribution:
        """`spec` as a distribution, provided that it stays inside the domain."""
        distribution = as_distribution(name, spec)
        for edge in distribution.reach:
            if not self.bounds[0] <= edge <= self.bounds[1]:
                remedy = " Use a truncated normal or a log-normal." if distribution.kind == "normal" else ""
                raise InputError(
                    f"Range of {name}: {distribution} reaches {edge:g}, but {name} must be {self.domain_text}.{remedy}"
                )
        return distribution


@dataclass(frozen=True)
class State:
    """A compartment. `initial` is its value on day 0: a number, or a function of the parameters.

    `relative` holds it to the relative tolerance however small it gets, as a state that the equations divide
    by needs.
    """

    initial: float | Callable[[Any], Any]
    meaning: str = ""
    unit: str = ""
    _: KW_ONLY
    relative: bool = False


@dataclass(frozen=True)
class Flow:
    """Movement from `source` to `target` at `rate` (amount a day). None is outside: a birth or a death.

    `infection` marks new infections, of mosquitoes too, which make R0. `case` marks what counts as incidence,
    and `death` a death from malaria.
    """

    source: str | None
    target: str | None
    rate: Any
    _: KW_ONLY
    infection: bool = False
    case: bool = False
    death: bool = False


class Named:
    """What a model's functions receive as `y` and `p`: read by name (`y.S`), position or slice (`y[:4]`)."""

    def __init__(self, kind: str, names: Sequence[str], values: Any, initial: "Named | None" = None) -> None:
        self._kind, self._values = kind, values
        self._positions = {name: position for position, name in enumerate(names)}
        if initial is not None:
            self.initial = initial

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self._positions:
                raise unknown_name(self._kind, key, self._positions)
            return self._values[self._positions[key]]
        if isinstance(key, int) and not -len(self) <= key < len(self):
            # JAX would clamp the index and read the wrong value.
            raise InputError(f"There is no {self._kind} at position {key}: the model has {len(self)}.")
        if isinstance(key, int):
            return self._values[key % len(self)]
        return self._values[: len(self)][key]

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[Any]:
        return (self._values[position] for position in range(len(self)))
