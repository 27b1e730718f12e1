"""The uncertain inputs of a study: their distributions and groups, and what is held fixed."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmal.core.declaration import Declaration
from jaxmal.core.distributions import Distribution, as_distribution
from jaxmal.core.errors import InputError, finite_number, unknown_name
from jaxmal.core.members import Members
from jaxmal.ensemble.sampling import checked_ranges, sobol_points
from jaxmal.sensitivity.parameter_file import read_parameter_file
from jaxmal.sensitivity.problems import Groups, from_problem, is_problem

DEPENDENT_DRAWS = (
    "Sobol indices divide the variance among independent inputs, and draws such as those of a fit are dependent: "
    "swapping one value between two draws makes a set that the data rule out. Give ranges, or use the methods prcc, "
    "pawn and delta, which take draws as they are: influence(model, draws=...), or jaxmal influence --draws FILE."
)
_POINTS_CHECKED = 16


@dataclass(frozen=True)
class Inputs:
    """`groups` maps each row of a result to its inputs; an input in no group is a group of its own."""

    ranges: dict[str, Distribution]
    groups: dict[str, list[str]]
    fixed: dict[str, float]
    # Every input that was given a range, those with equal bounds included.
    order: tuple[str, ...]
    notices: tuple[str, ...]

    @classmethod
    def of(cls, model: Declaration | None, values: Any, ranges: Any, groups: Groups | None = None) -> "Inputs":
        """From a dict of ranges, a SALib problem, the path of a parameter file, or None for the model's own."""
        fixed = fixed_values(model, values)
        own_groups: Groups = {}
        if isinstance(ranges, str | os.PathLike):
            ranges, own_groups = read_parameter_file(ranges)
        elif is_problem(ranges):
            ranges, own_groups = from_problem(ranges)
        elif _are_draws(ranges):
            raise InputError(DEPENDENT_DRAWS)
        checked = _function_ranges(ranges) if model is None else checked_ranges(model, ranges)
        if ranges is not None and (both := [name for name in checked if name in fixed]):
            raise InputError(f"{both[0]} is both set and varied; choose one.")
        labels = _labels(list(checked), groups or own_groups)
        flat = {name: low for name, spec in checked.items() for low, high in [spec.reach] if low == high}
        notices = [
            f"{name} is held fixed at {flat[name]:g}: its bounds are equal." for name in flat if name not in fixed
        ]
        fixed = flat | fixed
        varied = {name: spec for name, spec in checked.items() if name not in fixed}
        if not varied:
            raise InputError("Nothing varies: every input is set, or has equal bounds.")
        members: dict[str, list[str]] = {}
        for name in varied:
            members.setdefault(labels[name], []).append(name)
        if len(members) == 1 < len(varied):
            raise InputError(f"Every input is in the group {next(iter(members))!r}, so there is nothing to compare.")
        return cls(varied, members, fixed, tuple(checked), tuple(notices))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    def scaled(self, unit_points: np.ndarray) -> np.ndarray:
        """Values from points of the unit cube. Inputs are on the first axis of both."""
        return np.stack([spec.quantile(u) for spec, u in zip(self.ranges.values(), unit_points, strict=True)])

    def check_rules(self, model: Declaration, allow_some: bool) -> None:
        """Refuses ranges that are valid one by one, but that together often break a rule of the model."""
        points = self.scaled(sobol_points(len(self.ranges), 0, 0, _POINTS_CHECKED))
        members = Members(model, self.fixed, dict(zip(self.ranges, points, strict=True)))
        broken = []
        for position, row in enumerate(members.rows()):
            try:
                model._check_row(row)
            except InputError as error:
                broken.append(f"{error} The ranges break that at {members.describe(position)}. Narrow them.")
        if len(broken) > (_POINTS_CHECKED - 1 if allow_some else 0):
            raise InputError(broken[0])

    def record(self) -> dict[str, Any]:
        return {
            "ranges": {name: str(spec) for name, spec in self.ranges.items()},
            "values": self.fixed,
            "groups": {label: names for label, names in self.groups.items() if names != [label]},
        }


def fixed_values(model: Declaration | None, values: Any) -> dict[str, float]:
    if values is None:
        return {}
    if _are_draws(values, shortest=2):
        raise InputError(f"values takes one number for each name. {DEPENDENT_DRAWS}")
    if not isinstance(values, Mapping):
        raise InputError(f"values must be a dict from names to numbers; got {type(values).__name__}.")
    fixed = {}
    for name, value in values.items():
        if is_problem(values) or isinstance(value, Distribution | tuple | list):
            raise InputError("The second argument holds fixed values. Pass what varies as ranges=...")
        fixed[name] = finite_number(name, value)
        if model is not None:
            model._input(name).check_value(name, fixed[name])
    return fixed


def _are_draws(given: Any, shortest: int = 3) -> bool:
    if hasattr(given, "to_dataframe") or hasattr(given, "to_numpy"):
        return True
    return isinstance(given, Mapping) and any(
        getattr(value, "ndim", 0) == 1 and len(value) >= shortest for value in given.values()
    )


def _function_ranges(ranges: Any) -> dict[str, Distribution]:
    if not isinstance(ranges, Mapping) or not ranges or not all(isinstance(name, str) for name in ranges):
        raise InputError(f"A function needs ranges: a dict from names to (low, high) or distributions; got {ranges!r}.")
    return {name: as_distribution(name, spec) for name, spec in ranges.items()}


def _labels(names: list[str], groups: Groups) -> dict[str, str]:
    """The row that each input belongs to."""
    if not isinstance(groups, Mapping):
        raise InputError(f"groups must be a dict from each group's name to a list of inputs; got {groups!r}.")
    labels: dict[str, str] = {}
    for label, members in groups.items():
        if isinstance(members, str) or not isinstance(members, Sequence) or not members:
            raise InputError(f"The group {label!r} needs a list of inputs; got {members!r}.")
        for name in members:
            if name not in names:
                raise unknown_name(f"varied input in the group {label!r}:", name, names)
            if name in labels:
                raise InputError(f"{name} is listed twice, in the groups {labels[name]!r} and {label!r}.")
            labels[name] = str(label)
    if clash := [name for name in names if name not in labels and name in labels.values()]:
        raise InputError(f"{clash[0]!r} names both a group and an input outside it; rename the group.")
    return {name: labels.get(name, name) for name in names}
