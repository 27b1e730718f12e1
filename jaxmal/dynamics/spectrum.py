"""What one Jacobian says about its equilibrium: eigenvalues, kind, and the Routh-Hurwitz conditions."""

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np


class RouthHurwitz(NamedTuple):
    """For the polynomial λⁿ + a₁λⁿ⁻¹ + … + aₙ: a₁ to aₙ, the Hurwitz determinants, and which of those are positive."""

    coefficients: np.ndarray
    determinants: np.ndarray
    holds: np.ndarray


def eigenvalues(jacobian: np.ndarray) -> np.ndarray:
    """By rising real part, then imaginary. A real part that is only rounding error is 0."""
    values = np.linalg.eigvals(jacobian).astype(complex)
    values.real[abs(values.real) <= 4e-15 * abs(values).max()] = 0.0
    # Rounding splits a repeated real eigenvalue into a pair.
    values.imag[abs(values.imag) <= 1e-7 * abs(values.real)] = 0.0
    return np.sort_complex(values)


def kind_of(values: np.ndarray) -> str:
    turns = (values.imag != 0).any()
    falls, grows, neutral = (values.real < 0).any(), (values.real > 0).any(), values[values.real == 0]
    if falls and grows:
        return "spiral saddle" if turns else "saddle"
    if len(neutral) and not grows:
        return "centre" if (neutral.imag != 0).all() else "degenerate"
    return f"{'unstable' if grows else 'stable'} {'spiral' if turns else 'node'}"


def routh_hurwitz(jacobian: np.ndarray) -> RouthHurwitz:
    """From the matrix itself, and not from its eigenvalues, so that each checks the other.

    The arithmetic is decimal, with digits to spare, since the determinants of a stiff or large model cancel
    and leave the range of a float. `holds` is right even where a determinant is returned as 0 or infinite.
    """
    digits = 60 + 2 * len(jacobian)
    with decimal.localcontext(prec=digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX):
        entries = np.array([[Decimal(entry) for entry in row] for row in _reduced_if_large(jacobian).tolist()])
        coefficients = _characteristic(_hessenberg(entries))
        determinants = _hurwitz_determinants(coefficients)
    return RouthHurwitz(
        np.array(coefficients[1:], dtype=float),
        np.array(determinants, dtype=float),
        np.array([determinant > 0 for determinant in determinants]),
    )


def _reduced_if_large(jacobian: np.ndarray) -> np.ndarray:
    """A large matrix is reduced in floats, for speed. A small one is left, since rounding could hide a zero."""
    if len(jacobian) <= 12:
        return jacobian
    from scipy.linalg import hessenberg, matrix_balance

    return hessenberg(matrix_balance(jacobian)[0])


def _hessenberg(matrix: np.ndarray) -> np.ndarray:
    for column in range(len(matrix) - 2):
        row = column + 1
        swap = [row, row + int(np.argmax(abs(matrix[row:, column])))]
        matrix[swap] = matrix[swap[::-1]]
        matrix[:, swap] = matrix[:, swap[::-1]]
        if matrix[row + 1 :, column].any():
            factors = matrix[row + 1 :, column] / matrix[row, column]
            matrix[row + 1 :] -= np.outer(factors, matrix[row])
            matrix[:, row] += matrix[:, row + 1 :] @ factors
    return matrix


def _characteristic(hessenberg: np.ndarray) -> list[Decimal]:
    """La Budde's recurrence over the leading blocks. Coefficients run from the highest power down."""
    zero = Decimal(0)
    blocks = [np.array([Decimal(1)])]
    for last in range(len(hessenberg)):
        polynomial, chain = np.append(blocks[-1], [zero]), Decimal(1)
        for first in range(last, -1, -1):
            polynomial[-first - 1 :] -= hessenberg[first, last] * chain * blocks[first]
            chain *= hessenberg[first, first - 1] if first else zero
        blocks.append(polynomial)
    return list(blocks[-1])


def _hurwitz_determinants(coefficients: list[Decimal]) -> list[Decimal]:
    """Running products of the first column of Routh's table. From a zero in it on, each is expanded by itself."""
    order, zero = len(coefficients) - 1, Decimal(0)
    padded = np.array(coefficients + [zero] * (2 * order + 2))
    upper, lower = padded[0::2][: order // 2 + 2], padded[1::2][: order // 2 + 2]
    determinants = [Decimal(1)]
    while len(determinants) <= order and lower[0]:
        determinants.append(determinants[-1] * lower[0])
        upper, lower = lower, np.append(upper[1:] - upper[0] / lower[0] * lower[1:], [zero])
    rows, columns = np.indices((order, order))
    # Negative positions wrap round to the padding.
    hurwitz = padded[2 * columns - rows + 1]
    return determinants[1:] + [_determinant(hurwitz[:k, :k].copy()) for k in range(len(determinants), order + 1)]


def _determinant(matrix: np.ndarray) -> Decimal:
    determinant = Decimal(1)
    for step in range(len(matrix)):
        best = step + int(np.argmax(abs(matrix[step:, step])))
        matrix[[step, best]] = matrix[[best, step]]
        determinant *= matrix[step, step] * (1 if best == step else -1)
        if not determinant:
            return Decimal(0)
        matrix[step + 1 :] -= np.outer(matrix[step + 1 :, step] / matrix[step, step], matrix[step])
    return determinant
