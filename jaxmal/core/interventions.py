"""What schedules, pulses, seasons and covariates have in common.

Each number of an intervention becomes a parameter of the model that it is put on, named after it
(`schedule_start`), so that it can be set, varied, fitted and differentiated like any other.

Sudden changes are *events*, numbered from 0 for each intervention. Solvers count the events that have passed
rather than compare times, so that rounding can neither skip one nor apply it twice.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from jaxmal.core.errors import unknown_name
from jaxmal.core.parts import Parameter

if TYPE_CHECKING:
    from jaxmal.core.declaration import Declaration

# An intervention's own numbers, by their short names ("start").
Settings = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Intervention:
    name: str = ""

    has_events: ClassVar[bool] = False
    # Its settings come as one array, "vector": taking many numbers apart and stacking them again is slow.
    as_vector: ClassVar[bool] = False

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()

    @property
    def longest_step(self) -> float:
        """The longest solver step that cannot pass over a feature unseen."""
        return math.inf

    def next_corner(self, t: Any, own: Settings) -> Any:
        """The first day after `t` on which its slope jumps, or None if it is smooth. A step should end there."""
        return None

    def declare(self, model: "Declaration") -> dict[str, Parameter]:
        """Its numbers as parameters, after checking that it fits `model`."""
        raise NotImplementedError

    def conditions(self, own: Settings, p: Any, model: "Declaration", xp: Any) -> dict[str, Any]:
        """Rules that tie its numbers together: what each demands, and whether it is met."""
        return {}

    def repeats_every(self, own: Settings) -> Any:
        """Its period in days, or None where it does not go on repeating."""
        return None

    def event_day(self, number: Any, own: Settings) -> Any:
        """The day of event `number`; infinite where there are no more."""
        raise NotImplementedError

    def events_until(self, t: Any, own: Settings) -> Any:
        """How many events fall on or before day `t`."""
        raise NotImplementedError

    def record(self) -> dict[str, Any]:
        """Plain data from which `intervention_from_record` rebuilds it."""
        fields = {key: value for key, value in dataclasses.asdict(self).items() if value is not None}
        return {"kind": self.kind, **fields}


@dataclass(frozen=True)
class Forcing(Intervention):
    """An intervention that changes one parameter over time."""

    parameter: str

    def apply(self, value: Any, t: Any, events_passed: Any, own: Settings) -> Any:
        raise NotImplementedError

    def extremes(self, value: Any, own: Settings, xp: Any) -> tuple[Any, Any]:
        """The least and greatest that it makes of `value`."""
        raise NotImplementedError

    def forced(self, model: "Declaration") -> Parameter:
        if self.parameter not in model.parameters:
            raise unknown_name(f"parameter for a {self.kind}:", self.parameter, model.parameters)
        return model.parameters[self.parameter]
