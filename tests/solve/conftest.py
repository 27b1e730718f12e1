import jax.monitoring
import pytest

import jaxmal


@pytest.fixture(scope="session")
def sis():
    """I(t) is logistic, so it has a closed form."""
    return jaxmal.Model(
        lambda t, y, p: [
            jaxmal.Flow("S", "I", p.beta * y.S * y.I, infection=True, case=True),
            jaxmal.Flow("I", "S", p.recovery * y.I),
        ],
        states={"S": 0.99, "I": 0.01},
        parameters={"beta": 0.2, "recovery": 0.1},
        infected=["I"],
        totals=[["S", "I"]],
        name="sis",
    )


@pytest.fixture
def compilations():
    """A list that grows with every program that is compiled or fetched from the disk cache."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
