"""Large ensembles of malaria transmission models in JAX.

The names in `__init__.pyi` are the whole public interface. They load on first use, so that commands which need no
JAX start at once.
"""

import importlib
import sys

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "jax" in sys.modules:
    # Arrays that the user makes before their first call must be float64 too.
    importlib.import_module("jaxmal.core.precision")
