"""The small-matrix routines, against LAPACK on random matrices."""

import jax
import numpy as np
import pytest

from jaxmal.dynamics import linear, spectrum


def members_last(matrices):
    return np.moveaxis(matrices, 0, -1)


def stiff_matrices(order, count):
    """Rates spread over six orders of magnitude; some stable and some not."""
    random = np.random.default_rng(order)
    matrices = random.normal(size=(count, order, order)) - 0.9 * np.sqrt(order) * np.eye(order)
    return matrices * 10 ** random.uniform(-4, 2, (count, order, 1))


@pytest.mark.parametrize("order", [2, 5, 14])
def test_stability_without_eigenvalues(order):
    matrices = stiff_matrices(order, 2000)
    stable = np.linalg.eigvals(matrices).real.max(axis=1) < 0
    verdict = jax.jit(linear.stability)(members_last(matrices), np.ones(2000, dtype=bool))
    assert np.array_equal(verdict, np.where(stable, linear.STABLE, linear.UNSTABLE))
    assert 0.1 < stable.mean() < 0.9


@pytest.mark.parametrize("order", [1, 2, 3, 6, 14, 30])
def test_routh_hurwitz_at_any_order(order):
    for matrix in stiff_matrices(order, 12):
        eigenvalues, found = np.linalg.eigvals(matrix), spectrum.routh_hurwitz(matrix)
        assert found.holds.all() == (eigenvalues.real.max() < 0)
        assert found.coefficients == pytest.approx(np.poly(eigenvalues).real[1:], rel=1e-5, abs=0)


def test_the_spectral_radius_and_its_gradient_with_eigenvalues_of_both_signs():
    random = np.random.default_rng(0)
    matrices = np.zeros((50, 5, 5))
    matrices[:, :2, 2:], matrices[:, 2:, :2] = 1e4 * random.random((50, 2, 3)), 1e-3 * random.random((50, 3, 2))
    change = matrices * random.random(matrices.shape)

    def by_lapack(matrices):
        return abs(np.linalg.eigvals(matrices)).max(axis=1)

    radius, slope = jax.jit(lambda *pair: jax.jvp(linear.spectral_radius, pair[:1], pair[1:]))(
        members_last(matrices), members_last(change)
    )
    assert np.asarray(radius) == pytest.approx(by_lapack(matrices), rel=1e-12)
    difference = (by_lapack(matrices + 1e-5 * change) - by_lapack(matrices - 1e-5 * change)) / 2e-5
    assert np.asarray(slope) == pytest.approx(difference, rel=1e-7)
