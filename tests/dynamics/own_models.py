"""Models as users write them, with answers that can be had by hand."""

import jax.numpy as jnp
import numpy as np

from jaxmal import Flow, Model, Parameter

INFECTS = {"infection": True}


def _sis(t, y, p):
    """Closed without saying so, with a force of infection from outside and a treatment that saturates."""
    people = y.S + y.I
    return [
        Flow("S", "I", (p.beta * y.I / people + p.outside) * y.S, infection=True, case=True),
        Flow("I", "S", p.recovery * y.I + p.treatment * y.I / (1 + p.crowding * y.I / people)),
    ]


sis = Model(
    _sis,
    name="sis",
    states={"S": 1 - 1e-9, "I": 1e-9},
    parameters={"beta": 0.2, "recovery": 0.1, "outside": 0.0, "treatment": 0.0, "crowding": 20.0},
    infected=["I"],
    human=["I"],
)


def _sir(t, y, p):
    people = y.S + y.I + y.R
    return [
        Flow("S", "I", p.beta * y.S * y.I / people, **INFECTS),
        Flow("I", "R", p.recovery * y.I),
        Flow(None, "S", p.mu * people),
        *(Flow(state, None, p.mu * y[state]) for state in "SIR"),
    ]


sir = Model(
    _sir,
    name="sir",
    states={"S": 999_000, "I": 1000, "R": 0},
    parameters={"beta": 0.3, "recovery": 0.1, "mu": 1e-4},
    infected=["I"],
    human=["I"],
)


def patches(count):
    """Ross-Macdonald in counts on a ring of villages, whose people spend part of their time next door."""
    people, mosquitoes = np.linspace(500, 2000, count), np.linspace(9000, 1000, count)

    def flows(t, y, p):
        listed = []
        for k in range(count):
            here, there = k, (k + 1) % count
            shares = {here: 1 - p.away, there: p.away}
            force = sum(share * p.bites * y[f"Iv{j}"] / people[j] for j, share in shares.items())
            present = (1 - p.away) * y[f"I{k}"] + p.away * y[f"I{(k - 1) % count}"]
            listed += [
                Flow(f"S{k}", f"I{k}", 0.5 * force * y[f"S{k}"], **INFECTS),
                Flow(f"I{k}", f"S{k}", p.recovery * y[f"I{k}"]),
                Flow(f"Sv{k}", f"Iv{k}", 0.2 * p.bites * present / people[k] * y[f"Sv{k}"], **INFECTS),
                Flow(f"Iv{k}", f"Sv{k}", p.mu_v * y[f"Iv{k}"]),
            ]
        return listed

    states = {}
    for k in range(count):
        states |= {f"S{k}": people[k] - 1, f"I{k}": 1, f"Sv{k}": mosquitoes[k], f"Iv{k}": 0}
    model = Model(
        flows,
        name="patches",
        states=states,
        parameters={"bites": 0.1, "recovery": 0.02, "mu_v": 0.1, "away": Parameter(0.1, domain="fraction")},
        infected=[name for name in states if name.startswith("I")],
        human=[f"I{k}" for k in range(count)],
    )
    return model, people, mosquitoes


def _strains(t, y, p):
    return [
        Flow("S", "A", p.beta_a * y.S * y.A, **INFECTS),
        Flow("S", "B", p.beta_b * y.S * y.B, **INFECTS),
        Flow("A", "S", 0.1 * y.A),
        Flow("B", "S", 0.1 * y.B),
    ]


strains = Model(
    _strains,
    name="strains",
    states={"S": 0.98, "A": 0.01, "B": 0.01},
    parameters={"beta_a": 0.2, "beta_b": 0.4},
    infected=["A", "B"],
    human=["A", "B"],
)


def relapsing(**declared):
    """Vivax in counts, with mosquitoes that grow logistically from a start far below their capacity."""

    def flows(t, y, p):
        people, mosquitoes = y.S + y.I + y.D, y.Sv + y.Iv
        return [
            Flow("S", "I", p.bites * y.Iv * y.S / people, **INFECTS),
            Flow("I", "D", 0.05 * y.I),
            Flow("D", "I", p.relapse * y.D),
            Flow("D", "S", 0.01 * y.D),
            Flow(None, "Sv", 0.2 * mosquitoes * (1 - mosquitoes / p.capacity)),
            Flow("Sv", "Iv", p.bites * y.I * y.Sv / people, infection=marks_mosquitoes),
            *(Flow(state, None, 0.1 * y[state]) for state in ("Sv", "Iv")),
        ]

    marks_mosquitoes = declared.pop("marks_mosquitoes", True)
    return Model(
        flows,
        states={"S": 990, "I": 10, "D": 0, "Sv": 50, "Iv": 0},
        parameters={"bites": 0.1, "relapse": 0.02, "capacity": 4000.0},
        **{"infected": ["I", "D", "Iv"], "human": ["I"]} | declared,
    )


# Its equilibrium (a, b / a) has a Hopf point at b = 1 + a², with angular frequency a.
brusselator = Model.from_rhs(
    lambda t, y, p: [p.a - (p.b + 1) * y.x + y.x**2 * y.y, p.b * y.x - y.x**2 * y.y],
    states={"x": 1.0, "y": 1.0},
    parameters={"a": 1.5, "b": 2.0},
    name="brusselator",
)

predation = Model.from_rhs(
    lambda t, y, p: jnp.array([y.prey * (p.growth - y.predators), y.predators * (y.prey - 2)]),
    states={"prey": 1.0, "predators": 1.0},
    parameters={"growth": 0.5},
    name="predation",
)
