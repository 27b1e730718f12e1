"""Locks between processes. The system releases them when their holder dies, so none is ever stale."""

import errno
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from jaxmal.core.errors import InputError

# A notebook keeps an interrupted run alive in its traceback, so a process may take its own lock again.
_files: dict[Path, IO[bytes]] = {}
_holders: Counter[Path] = Counter()
_guard = threading.RLock()


def _try_lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks. Atomic, checksummed chunks are safe without them.
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


@contextmanager
def locked(path: Path, patience: float = 0.0) -> Iterator[bool]:
    """Holds `path` against other processes, waiting `patience` seconds for it. Gives whether it is newly held."""
    key, deadline = path.resolve(), time.monotonic() + patience
    with _guard:
        if is_new := key not in _files:
            file = path.open("ab")
            while not _try_lock(file):
                if time.monotonic() >= deadline:
                    file.close()
                    raise InputError(
                        f"Another run is using {path.parent}. Wait for it to end, or choose another folder."
                    )
                time.sleep(0.02)
            _files[key] = file
        _holders[key] += 1
    try:
        yield is_new
    finally:
        with _guard:
            _holders[key] -= 1
            if not _holders[key]:
                del _holders[key]
                _files.pop(key).close()
