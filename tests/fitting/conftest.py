import pytest

import jaxmal
from tests.fitting import small


@pytest.fixture(scope="session")
def fitted():
    """The small model, fitted to three simulated areas."""
    return small.fit(small.simulated(3))


@pytest.fixture(scope="session")
def example():
    return jaxmal.read_cases(jaxmal.example_file())
