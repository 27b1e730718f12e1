"""Interventions as they are written on the command line, in study files and in saved results."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxmal.core.campaigns import Pulse, Schedule
from jaxmal.core.errors import InputError, parse_number, unknown_name
from jaxmal.core.interventions import Intervention
from jaxmal.core.seasons import Covariate, Season
from jaxmal.core.trends import Trend

KINDS: dict[str, type[Intervention]] = {
    "schedule": Schedule,
    "pulse": Pulse,
    "season": Season,
    "covariate": Covariate,
    "trend": Trend,
}
_LISTS = ("amplitude", "peak_day", "table", "times", "values")


def intervention_from_record(record: Mapping[str, Any]) -> Intervention:
    """From a table with a `kind` and that class's arguments."""
    arguments = dict(record)
    kind = arguments.pop("kind", None)
    if kind not in KINDS:
        raise unknown_name("kind of intervention", kind, KINDS)
    if kind == "pulse":
        arguments = {"source": None, "target": None, **arguments}
    fields = {field.name: field for field in dataclasses.fields(KINDS[kind])}
    for key in arguments:
        if key not in fields:
            raise unknown_name(f"setting of a {kind}:", key, fields)
    for key, field in fields.items():
        if field.default is dataclasses.MISSING and key not in arguments:
            raise InputError(f"A {kind} needs its {key}.")
    return KINDS[kind](**arguments)


def parse_intervention(kind: str, text: str) -> Intervention:
    """From text such as "fumigation=0.07,on=10,off=10", "S:R,day=30,fraction=0.5" or "bites,table=1:4:2"."""
    subject, *settings = (word.strip() for word in text.split(","))
    record: dict[str, Any] = {"kind": kind}
    if kind == "pulse":
        source, colon, target = subject.partition(":")
        if not colon:
            raise InputError(f"Write a pulse as FROM:TO,day=D,fraction=F; got {text!r}.")
        record.update(source=source or None, target=target or None)
    else:
        record["parameter"], equals, value = subject.partition("=")
        if equals:
            settings.append(f"{'value' if kind == 'schedule' else 'amplitude'}={value}")
    for setting in settings:
        key, equals, value = (word.strip() for word in setting.partition("="))
        if not equals or key in record:
            raise InputError(f"Write each setting of a {kind} once, as KEY=VALUE; got {setting!r} in {text!r}.")
        if key in _LISTS:
            record[key] = [parse_number(key, word) for word in value.split(":")]
        else:
            record[key] = value if key == "name" else parse_number(key, value)
    return intervention_from_record(record)
