"""What ties a model's states together, found by evaluating its equations at random points.

A conserved total, declared or not, makes one state follow from the others. Leaving that state out keeps
Jacobians regular and spares them a false zero eigenvalue.
"""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.core.model import Model
from jaxmal.dynamics.field import combine, derivatives, each_member, stacked, take
from jaxmal.ensemble.batches import in_batches
from jaxmal.ensemble.programs import Program, program_for


@dataclass(frozen=True)
class Structure:
    """States are given by position.

    Attributes:
        free: The states that are solved for.
        laws: For each state that follows from those: its position, and the weights of a conserved sum.
        counters: States that nothing depends on, such as cumulative deaths. They have no equilibrium value.
        populations: A label for each state, shared by those that exchange individuals.
        non_negative: Whether negative states are outside the valid region.
    """

    free: tuple[int, ...]
    laws: tuple[tuple[int, tuple[float, ...]], ...]
    counters: tuple[int, ...]
    populations: tuple[int, ...]
    non_negative: bool

    @functools.cached_property
    def directions(self) -> np.ndarray:
        """(states, free): how every state moves with each free one."""
        directions = np.eye(len(self.populations))
        for state, weights in self.laws:
            directions[state] = np.negative(weights)
        return directions[:, self.free] + 0.0

    @functools.cached_property
    def together(self) -> np.ndarray:
        """(states, states): 1 where two states are of one population."""
        return np.equal.outer(self.populations, self.populations).astype(float)

    @functools.cached_property
    def balanced(self) -> np.ndarray:
        """(states, 1): which states have to be at rest in an equilibrium."""
        return ~np.isin(np.arange(len(self.populations)), self.counters)[:, None]

    def holding(self, states: np.ndarray) -> "Structure":
        """The structure with `states` held where they are."""
        free = tuple(state for state in self.free if state not in states)
        return Structure(free, self.laws, self.counters, self.populations, self.non_negative)

    def with_totals_of(self, reference: jax.Array, y: jax.Array) -> jax.Array:
        """`y`, with its dependent states set to give the totals of `reference`."""
        if not self.laws:
            return y
        weights = np.zeros_like(self.together)
        for state, law in self.laws:
            weights[state] = law
        return y + combine(weights, reference - y)

    def moved(self, y: jax.Array, step: jax.Array) -> jax.Array:
        return y + combine(self.directions, step)

    def reduced(self, array: jax.Array) -> jax.Array:
        return take(array, self.free)

    def sizes(self, y: jax.Array) -> jax.Array:
        """For each state, the size of its population in `y`: what "small" is measured against."""
        sizes = combine(self.together, abs(y))
        alone = (self.together.sum(axis=1) == 1)[:, None]
        return jnp.where(alone | (sizes == 0), jnp.maximum(sizes, 1.0), sizes)


def structure_of(model: Model, row: np.ndarray | None = None) -> Structure:
    """The structure at any values, or at those of `row`, where more may be conserved (if births equal deaths)."""
    probe = program_for(model, _probe, quick=True)
    if row is not None:
        return _find(model, probe, row, spread=False)
    if not hasattr(probe, "structure"):
        # Kept with the program, which all copies of the model share.
        vars(probe)["structure"] = _find(model, probe, model._default_row, spread=True)
    return vars(probe)["structure"]


def _probe(model: Model, columns: jax.Array, count: jax.Array) -> jax.Array:
    """A column is a row, then states as multiples of their population's size."""
    inputs = len(model._input_names)
    p = each_member(model._resolve)(columns[:inputs])
    together = np.equal.outer(*[populations(model, [])] * 2).astype(float)
    sizes = combine(together, abs(model._initial_state(p)))
    y = columns[inputs:] * jnp.where(sizes > 0, sizes, 1.0)
    return stacked(derivatives(model, y, p, 100.0)).T


def _find(model: Model, probe: Program, row: np.ndarray, spread: bool) -> Structure:
    count, random = len(model.states), np.random.default_rng(0)
    samples = 2 * count + 8
    totals = [model._state_positions(total) for total in model._totals]
    shares = random.uniform(0.05, 1.0, (samples, count)) / count
    for total in totals:
        shares[:, total] /= shares[:, total].sum(axis=1, keepdims=True)
    varied = _varied(model, row, samples, random) if spread else np.tile(row, (samples, 1))
    blocks = [
        np.hstack([varied, shares]),
        np.hstack([np.tile(row, (4, 1)), shares[:4]]),
        np.hstack([np.tile(varied[0], (count, 1)), np.where(np.eye(count), np.nan, shares[0])]),
        np.hstack([varied[:count], np.where(np.eye(count), 0.0, shares[:count])]),
        np.hstack([varied[:count], np.where(np.eye(count), 0.0, 1e-3 * shares[:count])]),
    ]
    found = in_batches(probe, np.vstack(blocks), 32)
    anywhere, at_row, unknown, *on_edges = np.split(found, np.cumsum([len(block) for block in blocks[:-1]]))

    for names, total in zip(model._totals, totals, strict=True):
        if (abs(at_row[:, total].sum(axis=1)) > 1e-9 * abs(at_row[:, total]).sum(axis=1)).any():
            raise InputError(
                f"{' + '.join(names)} is listed in totals, but the flows of {model.name} change it. "
                "Take it out of totals, or balance what enters and leaves it."
            )
    infected = np.isin(list(model.states), model._infected)
    counters = np.flatnonzero((unknown == anywhere[0]).all(axis=1) & anywhere.any(axis=0) & ~infected)
    declared = [np.isin(np.arange(count), total) * 1.0 for total in totals if not np.isin(total, counters).any()]
    # The dependent states are uninfected ones where possible, and the first of a declared total.
    firsts = np.isin(np.arange(count), [total[0] for total in totals])
    order = [int(state) for state in np.lexsort((~firsts, infected)) if state not in counters]
    taken = _reduce(declared, order)
    laws = _reduce(declared + _conserved(anywhere, [state for state in order if state not in taken]), order)
    stays_positive = not any((np.diag(edge) < 0).any() for edge in on_edges)
    return Structure(
        free=tuple(sorted(state for state in order if state not in laws)),
        laws=tuple((state, tuple(weights.tolist())) for state, weights in sorted(laws.items())),
        counters=tuple(counters.tolist()),
        populations=populations(model, list(laws.values())),
        non_negative=model._non_negative or bool(stays_positive and not (row[-count:] < 0).any() and _starts_up(model)),
    )


def _starts_up(model: Model) -> bool:
    return all(callable(state.initial) or state.initial >= 0 for state in model.states.values())


def _varied(model: Model, row: np.ndarray, samples: int, random: np.random.Generator) -> np.ndarray:
    """Rows near `row` in which no two parameters are equal, and none is 0, by accident."""
    rows = np.tile(row, (samples, 1))
    for position, parameter in enumerate(list(model.parameters.values())[: model._own_parameter_count]):
        near = (row[position] or 0.01) * random.uniform(0.7, 1.3, samples)
        rows[:, position] = np.clip(near, *parameter.bounds)
    return rows


def _conserved(rates: np.ndarray, states: list[int]) -> list[np.ndarray]:
    """Weights, on `states` alone, under which every sample of the derivatives sums to 0."""
    finite = rates[np.isfinite(rates).all(axis=1)][:, states]
    if len(finite) <= len(states) or not states:
        return []
    norms = np.linalg.norm(finite, axis=0)
    norms[norms == 0] = 1.0
    _, singular, vectors = np.linalg.svd(finite / norms, full_matrices=False)
    null = vectors[singular <= 1e-14 * max(singular[0], 1.0) * np.sqrt(len(states))]
    # Noise is removed while all states still weigh alike.
    cleaned = _reduce(list(null), list(range(len(states))))
    laws = np.zeros((len(cleaned), rates.shape[1]))
    for law, (first, weights) in zip(laws, cleaned.items(), strict=True):
        law[states] = weights / norms * norms[first]
    return list(laws)


def _reduce(laws: list[np.ndarray], order: list[int]) -> dict[int, np.ndarray]:
    """Row reduction: each law by the first state in `order` that it can fix, and that no other then involves."""
    left, reduced = list(laws), dict[int, np.ndarray]()
    for state in order:
        shares = [abs(law[state]) / abs(law).max() for law in left]
        if shares and max(shares) > 1e-6:
            chosen = left.pop(int(np.argmax(shares)))
            chosen = chosen / chosen[state]
            left = [law - law[state] * chosen for law in left]
            reduced = {key: law - law[state] * chosen for key, law in reduced.items()} | {state: chosen}
    return {state: np.where(abs(law - law.round()) < 1e-7, law.round(), law) + 0.0 for state, law in reduced.items()}


def populations(model: Model, laws: list[np.ndarray]) -> tuple[int, ...]:
    """A label for each state, shared by those that a flow, a total or one of `laws` links."""
    position = {name: index for index, name in enumerate(model.states)}
    links = [[arrow.source, arrow.target] for arrow in model._arrows] + [list(total) for total in model._totals]
    groups = [[position[name] for name in link if name is not None] for link in links]
    labels = np.arange(len(position))
    for group in groups + [np.flatnonzero(law).tolist() for law in laws]:
        labels[np.isin(labels, labels[group])] = labels[group].min()
    return tuple(labels.tolist())
