"""The record of which study a folder of chunks belongs to."""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxmal import __version__
from jaxmal.core.errors import InputError
from jaxmal.core.results import versions

STORE_FORMAT = 1
MANIFEST = "manifest.json"
_MOST_DIFFERENCES = 5


@dataclass(frozen=True)
class Manifest:
    """`study` fixes what every chunk holds. `versions` are of the libraries that began it."""

    study: dict[str, Any]
    versions: dict[str, str]

    @classmethod
    def of(cls, identity: dict[str, Any]) -> "Manifest":
        # Another release may lay its chunks out differently.
        study = json.loads(json.dumps(identity | {"jaxmal version": __version__}, default=_as_data))
        return cls(study, versions())

    @classmethod
    def read(cls, folder: Path) -> "Manifest | None":
        """None where it is missing or damaged."""
        try:
            stored = json.loads((folder / MANIFEST).read_bytes())
            is_newer = stored["format"] > STORE_FORMAT
            manifest = None if is_newer else cls(dict(stored["study"]), dict(stored["versions"]))
            if manifest:
                return manifest if manifest.digest == stored["digest"] else None
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
        raise InputError(
            f"{folder} has format {stored['format']}, and this jaxmal reads up to {STORE_FORMAT}. Upgrade it."
        )

    @property
    def digest(self) -> str:
        return hashlib.sha256(_canonical(self.study).encode()).hexdigest()

    def encoded(self) -> bytes:
        document = {"format": STORE_FORMAT, "digest": self.digest, "study": self.study, "versions": self.versions}
        return json.dumps(document, indent=1).encode()

    def may_differ_by_upgrade(self, other: "Manifest") -> bool:
        """Whether the versions differ, and with them nothing but what a version can change."""
        changed = {key for key in self.study | other.study if self.study.get(key) != other.study.get(key)}
        is_upgrade = any(self.versions.get(name) != other.versions.get(name) for name in ("jaxmal", "jax", "python"))
        return is_upgrade and bool(changed) and changed <= {"model", "jaxmal version"}

    def differences(self, other: "Manifest", here: str, there: str) -> str:
        found = _differences(self.study, other.study, here, there)
        if (mine := self.versions.get("jax")) != (theirs := other.versions.get("jax")):
            found.append(f"JAX is {mine} {here} but {theirs} {there}, which can change a model's fingerprint")
        return "; ".join(found)


def _differences(first: dict[str, Any], second: dict[str, Any], here: str, there: str) -> list[str]:
    """In words, such as "seed is 1 now but 0 there"."""
    found = [
        f"{name} differs"
        if _is_opaque(mine) or _is_opaque(theirs)
        else f"{name} is {_shown(mine)} {here} but {_shown(theirs)} {there}"
        for name, mine, theirs in _differing("", first, second)
    ]
    if len(found) > _MOST_DIFFERENCES:
        found[_MOST_DIFFERENCES:] = [f"and {len(found) - _MOST_DIFFERENCES} more"]
    return found


def _as_data(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.hasobject:
        raise TypeError(f"A job's identity must be plain data; got {value!r}.")
    if array.size <= 16 and array.dtype.kind in "biufU":
        return array.tolist()
    digest = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def _differing(name: str, mine: Any, theirs: Any) -> Iterator[tuple[str, Any, Any]]:
    if _canonical(mine) == _canonical(theirs):
        return
    if isinstance(mine, dict) and isinstance(theirs, dict):
        for key in mine | theirs:
            yield from _differing(f"{name}.{key}" if name else key, mine.get(key), theirs.get(key))
    elif isinstance(mine, list) and isinstance(theirs, list) and len(mine) == len(theirs) and _is_long(mine):
        pairs = (pair for pair in zip(mine, theirs, strict=True) if _canonical(pair[0]) != _canonical(pair[1]))
        yield from _differing(f"an entry of {name}", *next(pairs))
    else:
        yield name, mine, theirs


def _shown(value: Any) -> str:
    return "not given" if value is None else json.dumps(value, ensure_ascii=False)


def _is_long(value: Any) -> bool:
    return len(_shown(value)) > 80


def _is_opaque(value: Any) -> bool:
    return _is_long(value) or (isinstance(value, str) and bool(re.fullmatch(r"[0-9a-f]{16,}", value)))
