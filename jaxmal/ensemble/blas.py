"""What a compiled program needs in order to call the linear algebra library safely.

The library is kept to one thread, since every core has a chunk of its own already. Its threads would wait on each
other by spinning, which makes a large stiff model twenty times slower.

JAX spreads a batch of matrices over its pool of threads, and waits for them on a thread of that same pool. If programs
on all of the pool's threads do so at once, none ever finishes. So those programs take turns.
"""

import contextlib
import functools
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

_guard = threading.Lock()
_turn = threading.Lock()
_callers = 0
_limit = contextlib.ExitStack()


@functools.cache
def _libraries() -> Any:
    # JAX calls SciPy's library, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def precautions(program_text: str) -> Callable[[], contextlib.AbstractContextManager[None]]:
    """The context in which to run a lowered program."""
    calls = re.findall(r"custom_call @lapack_.*", program_text)
    if any(re.search(r"tensor<\d+x\d+x\d+x", call) for call in calls):
        return _in_turn
    return single_threaded if calls else contextlib.nullcontext


@contextlib.contextmanager
def _in_turn() -> Iterator[None]:
    with _turn, single_threaded():
        yield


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
