"""A whole Sobol study in one TOML file."""

import inspect
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmal.core.errors import InputError, parse_number, unknown_name
from jaxmal.core.intervention_forms import intervention_from_record
from jaxmal.core.results import plain, recorded
from jaxmal.ensemble.execution import Execution
from jaxmal.models import BUILT_IN, load_model
from jaxmal.sensitivity.parameter_file import read_parameter_file
from jaxmal.sensitivity.sobol import sobol
from jaxmal.sensitivity.text_files import UNREADABLE, read_text

if TYPE_CHECKING:
    import xarray as xr

STUDY_FORMAT = 1
# A study is `sobol`'s arguments, with the model by name and its interventions as records.
_KEYS = ("format", *(name for name in inspect.signature(sobol).parameters if name != "execution"), "interventions")
_TYPES: dict[str, tuple[Any, str]] = {
    "model": (str, "text"),
    "values": (dict, "a table, [values]"),
    "ranges": (dict | str, "a table, [ranges], or the path of a parameter file"),
    "groups": (dict, "a table, [groups]"),
    "interventions": (list, "a list of tables, each headed [[interventions]]"),
    "dtype": (str, "text"),
    **dict.fromkeys(("second_order", "drop_failed", "keep_members"), (bool, "true or false")),
}


def run_study(path: str | os.PathLike[str], *, execution: Execution | None = None) -> "xr.Dataset":
    """Runs the Sobol study that a TOML file describes. If it names a model file, that file is run."""
    return run(read_study(path), execution)


def run(study: Mapping[str, Any], execution: Execution | None) -> "xr.Dataset":
    arguments = dict(study)
    model = load_model(arguments.pop("model"))
    if interventions := [intervention_from_record(record) for record in arguments.pop("interventions", ())]:
        model = model.under(*interventions)
    return sobol(model, **arguments, execution=execution)


def amended(study: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes` replace the study's settings, except that values and interventions are added to its own."""
    study, values, ranges = dict(study), dict(study.get("values", {})), changes.get("ranges")
    if "times" in study and {"days", "step"} & changes.keys():
        times = study.pop("times")
        if isinstance(times, list) and times:
            study.setdefault("days", times[-1])
    if ranges is not None:
        study.pop("groups", None)
        varied = ranges if isinstance(ranges, Mapping) else read_parameter_file(ranges)[0]
        values = {name: value for name, value in values.items() if name not in varied}
    elif "ranges" in study and (held := changes.get("values")):
        ranges, groups = study["ranges"], study.get("groups")
        if isinstance(ranges, str):
            ranges, own_groups = read_parameter_file(ranges)
            groups = groups or own_groups
        # Equal bounds hold an input fixed, and leave it its place in a group.
        study |= {
            "ranges": {name: (held[name],) * 2 if name in held else spec for name, spec in ranges.items()},
            "groups": groups,
        }
        changes = {**changes, "values": {name: value for name, value in held.items() if name not in ranges}}
    return {
        **study,
        **changes,
        "values": values | changes.get("values", {}),
        "interventions": [*study.get("interventions", ()), *changes.get("interventions", ())],
    }


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's contents, with its paths made relative to the working folder."""
    try:
        study = tomllib.loads(read_text(path, "study file"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    try:
        _check(study)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    del study["format"]
    folder = Path(path).parent
    if re.search(r"\.py(:\w*)?$", study["model"]):
        study["model"] = str(folder / Path(study["model"]).expanduser())
    if isinstance(study.get("ranges"), str):
        study["ranges"] = str(folder / Path(study["ranges"]).expanduser())
    for name, value in study.get("values", {}).items():
        study["values"][name] = parse_number(name, value) if isinstance(value, str) else value
    return study


def _check(study: dict[str, Any]) -> None:
    version = study.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"a study file starts with the line: format = {STUDY_FORMAT}")
    if version > STUDY_FORMAT:
        raise InputError(f"it has format {version}, and this jaxmal reads up to {STUDY_FORMAT}. Upgrade it.")
    if UNREADABLE in repr(study):
        raise InputError("it is not UTF-8. Save it as UTF-8.")
    if "model" not in study:
        raise InputError('it needs a model, as in: model = "ross-macdonald"')
    for key, value in study.items():
        if key not in _KEYS:
            raise unknown_name("setting", key, _KEYS)
        if key in _TYPES and not isinstance(value, _TYPES[key][0]):
            raise InputError(f"{key} must be {_TYPES[key][1]}; got {value!r}.")
    if not all(isinstance(record, dict) for record in study.get("interventions", ())):
        raise InputError(f"interventions must be {_TYPES['interventions'][1]}.")
    for table in ("ranges", "groups"):
        for key, value in study[table].items() if isinstance(study.get(table), dict) else ():
            if key in _KEYS and isinstance(value, int | float):
                raise InputError(f"{key} is under [{table}]. Move it above the first table.")


def study_text(study: Mapping[str, Any], result: "xr.Dataset", folder: Path) -> str:
    """The file, to be kept in `folder`, that repeats the run of `study` with every default written out."""
    settings, model = recorded(result, "settings"), study["model"]
    if model not in BUILT_IN:
        model = Path(os.path.relpath(Path(model).expanduser(), folder)).as_posix()
    chosen = {key: value for key, value in settings.items() if key in _KEYS and value not in (None, {})}
    if "times" in chosen:
        del chosen["days"]
    # The n that it reached is recorded instead.
    chosen.pop("precision", None)
    if "member_input" in result:
        chosen["keep_members"] = True
    tables = [(f"[{key}]", chosen.pop(key)) for key in ("values", "ranges", "groups") if key in chosen]
    tables += [("[[interventions]]", plain(record)) for record in study.get("interventions", ())]
    lines = _assignments({"format": STUDY_FORMAT, "model": model, **chosen})
    for heading, table in tables:
        lines += ["", heading, *_assignments(table)]
    return "\n".join(lines) + "\n"


def _assignments(table: Mapping[str, Any]) -> list[str]:
    def literal(value: Any) -> str:
        # JSON's numbers, strings and lists of them are TOML's too.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")

    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else literal(key)} = {literal(value)}"
        for key, value in table.items()
    ]
