"""Clusters and locks that last for several jobs."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Resource = TypeVar("Resource")

_current: ContextVar[tuple[ExitStack, dict[Hashable, Any]] | None] = ContextVar("session", default=None)


@contextmanager
def session() -> Iterator[None]:
    """Jobs run inside share one local cluster, and keep their folders locked until the end."""
    if _current.get() is not None:
        yield
        return
    with ExitStack() as stack:
        token = _current.set((stack, {}))
        try:
            yield
        finally:
            _current.reset(token)


def hold(key: Hashable, opening: Callable[[], AbstractContextManager[Resource]], fallback: ExitStack) -> Resource:
    """Opens a resource once for the session. Outside a session, it closes with `fallback`."""
    stack, held = _current.get() or (fallback, {})
    if key not in held:
        held[key] = stack.enter_context(opening())
    return held[key]
