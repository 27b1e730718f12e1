"""Keeps a command from writing over another result in its --out folder."""

import json
from pathlib import Path
from typing import Any

import click

from jaxmal.core.errors import InputError


def require_replaceable(result: Any, path: Path) -> None:
    """Refuses to replace the result at `path` with a smaller one, or with one of another model or other settings.

    Where a checkpoint has vouched that the solves are the same, other settings only analyse them anew.
    """
    from jaxmal.ensemble.manifest import differences

    if not (earlier := _recorded_at(path)):
        return
    now = _recorded(result.attrs)
    sizes = earlier.pop("n", None), now.pop("n", None)
    is_vouched_for = any(option.name == "shard" for option in click.get_current_context().command.params)
    if None not in sizes and sizes[0] > sizes[1]:
        found = [f"n is {sizes[1]} now but {sizes[0]} there"]
    else:
        found = [] if is_vouched_for else differences(now, earlier, "now", "there")
    if found:
        raise InputError(
            f"{path} holds another result: {'; '.join(found)}. It was left as it is. Choose another --out folder, "
            "or delete that file to replace it."
        )


def _recorded(attributes: Any) -> dict[str, Any]:
    return {"model": json.loads(attributes["model"]), **json.loads(attributes["settings"])}


def _recorded_at(path: Path) -> dict[str, Any]:
    """Empty where there is no readable result to protect."""
    if not path.is_file():
        return {}
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            return _recorded(file.attrs)
    except (OSError, KeyError, ValueError, TypeError):
        return {}
