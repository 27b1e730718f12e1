"""The options that `sobol` and `influence` share: what varies, and which outputs are studied."""

from collections.abc import Sequence
from typing import Any

import click

from jaxmal.cli.options import (
    assignments,
    days_option,
    intervention_options,
    seed_option,
    set_option,
    solver_options,
    stacked,
    vary_option,
)
from jaxmal.core.errors import InputError

OUTPUT_HELP = """\b
Outputs (the default is r0 and endemic:I, or else peak:I and cases):
  r0, r0_human, paper_threshold    reproduction numbers; seasonal ones under a season
  endemic:STATE                    the stable equilibrium with the most infection
  yearly_mean:STATE                of the cycle under a season; also yearly_low, yearly_high
  final:STATE, cases, deaths       on the last day; cases and deaths are cumulative
  peak:STATE, peak_day:STATE       the greatest value, and its day
  series:STATE                     at every --step days (sobol only)
  log:OUTPUT                       the logarithm of any of these
"""

study_options = stacked(
    vary_option,
    click.option("--ranges", metavar="FILE", help="Vary what a SALib parameter file lists."),
    set_option,
    click.option("--output", "outputs", multiple=True, metavar="NAME", help="What to study; see below. Repeats."),
    intervention_options,
    days_option,
    seed_option,
    click.option("--confidence", default=0.95, show_default=True, help="The level of the intervals."),
    click.option("--drop-failed", is_flag=True, help="Leave out samples with a failed solve, and say how many."),
    solver_options,
    click.option("--max-steps", default=100_000, show_default=True, help="The most solver steps in one run."),
)


def typed_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that the user typed, as the arguments of the Python function."""
    source = click.get_current_context().get_parameter_source
    typed = {name: value for name, value in options.items() if source(name) is click.core.ParameterSource.COMMANDLINE}
    varied = typed.pop("vary", {})
    if "ranges" in typed and (varied or "groups" in typed):
        from jaxmal.sensitivity.parameter_file import read_parameter_file

        typed["ranges"], own_groups = read_parameter_file(typed["ranges"])
        if both := [name for name in varied if name in typed["ranges"]]:
            raise InputError(f"{both[0]} is in both --ranges and --vary; keep one.")
        named = {label: names for label, names in own_groups.items() if names != [label]}
        typed |= {"groups": named | typed.get("groups", {})} if named else {}
    if varied:
        typed["ranges"] = typed.get("ranges", {}) | varied
    return typed


def parse_groups(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, list[str]]:
    return {
        label: [name.strip() for name in names.split(",")] for label, names in assignments("--group", texts).items()
    }
