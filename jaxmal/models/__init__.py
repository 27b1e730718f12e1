"""The built-in models, and models in users' own files."""

import importlib
import re
import sys
import traceback
import types
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmal.core.errors import InputError, JaxmalError, unknown_name

if TYPE_CHECKING:
    from jaxmal.core.model import Model

# Each is `model` in the module of its name.
BUILT_IN = (
    "flood",
    "two-species",
    "vivax-relapse",
    "vivax-incubation",
    "falciparum",
    "repellent",
    "interventions",
    "ross-macdonald",
    "chitnis",
    "village",
    "thailand",
)


def load_model(model: Any) -> Any:
    """A built-in model by name, or the model called `name` in a Python file, as "file.py:name".

    A model is returned as it is. Loading a file runs it.
    """
    from jaxmal.core.declaration import Declaration

    if isinstance(model, Declaration):
        return model
    if not isinstance(model, str | Path):
        hint = " Wrap a right-hand side in Model.from_rhs." if callable(model) else ""
        raise InputError(f"The model must be a Model, a built-in name or 'file.py:name'; got {model!r}.{hint}")
    if in_file := re.fullmatch(r"(.+\.py)(?::(\w*))?", str(model), re.IGNORECASE):
        return _from_file(Path(in_file[1]).expanduser(), in_file[2])
    if model not in BUILT_IN:
        raise InputError(f"{unknown_name('model', model, BUILT_IN)} Give a model of your own as file.py:name.")
    found = importlib.import_module(f"jaxmal.models.{str(model).replace('-', '_')}").model
    found._source = model
    return found


def load_deterministic(model: Any, purpose: str) -> "Model":
    """`load_model` for analyses that need differential equations."""
    from jaxmal.core.model import Model

    found = load_model(model)
    if not isinstance(found, Model):
        raise InputError(f"{purpose} needs differential equations, and {found.name} is stochastic.")
    return found


def _from_file(path: Path, name: str | None) -> Any:
    from jaxmal.core.declaration import Declaration

    if not path.is_file():
        raise InputError(f"There is no model file {path}.")
    models = {key: value for key, value in vars(_run(path)).items() if isinstance(value, Declaration)}
    if not models:
        raise InputError(f"{path} defines no model. Assign one: model = jaxmal.Model(...).")
    if not name and len(models) > 1:
        raise InputError(f"{path} defines {', '.join(models)}. Choose one, as {path}:{next(iter(models))}.")
    name = name or next(iter(models))
    if name not in models:
        raise unknown_name(f"model in {path}:", name, models)
    model = models[name]
    if not model._source:
        model._source = f"{path}:{name}"
    if model.name == "model":
        model.name = path.stem if name == "model" else name
    return model


def _run(path: Path) -> types.ModuleType:
    """Runs a file as a module that cannot be imported, so that its functions travel to workers by value."""
    module = types.ModuleType(f"jaxmal_model_file_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except Exception as error:
        frames = [
            frame for cause in (error, error.__cause__) if cause for frame in traceback.extract_tb(cause.__traceback__)
        ]
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        kind = "" if isinstance(error, JaxmalError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{error}") from error
    finally:
        del sys.modules[module.__name__]
        sys.path.remove(folder)
    return module
