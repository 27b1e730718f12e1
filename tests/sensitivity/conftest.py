import pytest

from jaxmal.ensemble import programs


@pytest.fixture
def quick_to_compile(monkeypatch):
    """For a test's own model and a few members, where compiling would take nearly all the time."""
    options = programs._cpu_options
    monkeypatch.setattr(programs, "_cpu_options", lambda lowered, quick: options(lowered, True))
