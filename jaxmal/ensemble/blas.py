"""Keeps the linear algebra library to one thread while compiled programs call it.

Every core has a chunk of its own already. The library's threads would wait on each other by spinning, which makes a
large stiff model twenty times slower.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_guard = threading.Lock()
_callers = 0
_limit = contextlib.ExitStack()


@functools.cache
def _libraries() -> Any:
    # JAX calls SciPy's library, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is the whole process's, so the last caller to leave lifts it."""
    global _callers
    with _guard:
        if not _callers:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _guard:
            _callers -= 1
            if not _callers:
                _limit.close()
