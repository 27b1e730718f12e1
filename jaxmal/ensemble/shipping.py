"""A job's work as bytes, for workers that cannot see the user's files."""

import os
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from jaxmal.core.errors import InputError

# cloudpickle's list of modules to send whole is global.
_guard = threading.Lock()


def packed(work: Callable[..., Any]) -> bytes:
    """Pickles `work`, with the code of every module it uses that is the user's own and not an installed one."""
    with _guard:
        own = [
            module for module in _own_modules() if module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(work)
        except Exception:
            # Such a module may hold a lock or an open file. Workers may yet be able to import it.
            pass
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to Dask workers: {error}. Its functions may use numbers, arrays and other "
            "functions, but no open file, lock or connection."
        ) from error


def _own_modules() -> list[ModuleType]:
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    installed = [Path(folder) for folder in libraries] + [Path(__file__).parents[1]]
    # As text, since comparing thousands of paths would delay every job.
    prefixes = tuple(f"{each}{os.sep}" for folder in installed for each in (folder, folder.resolve()))
    found = []
    for name, module in list(sys.modules.items()):
        # Read from its dict, since a lazy module would import itself to answer.
        contents = vars(module) if type(module) is ModuleType else {}
        file: Any = contents.get("__file__")
        is_source = contents.get("__name__") == name and isinstance(file, str) and file.endswith(".py")
        if is_source and not file.startswith(prefixes) and "site-packages" not in Path(file).parts:
            found.append(module)
    return found
