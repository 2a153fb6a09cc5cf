"""A rational Krylov space (Ruhe, 1984), and what it shows of a spectrum.

Each vector of its orthonormal basis is q_j(A) b, for a rational function q_j and one random b. An
eigenvalue z with a left eigenvector w of norm 1 then has w* q_j(A) b = q_j(z) w* b. So

    |w* b|^2 sum_j |q_j(z)|^2 <= 1.

A random b has about 1 / sqrt(n) along any w. Where the sum is far above n, no eigenvalue can hide.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy import linalg

from cfrom.core.arrays import Array, Complex, Mask
from cfrom.solvers.eigen.problem import Eigenproblem, noise, norm

_CHANCE = 0.03  # that b has so little of a real mode as to miss it. For a pair it is the square.
_KEPT = 0.5  # of a vector's norm: with so much left, round-off has not spoilt it
_RECENT = 4  # vectors that hold most of the next one, and are taken off it first
_ROUND_OFF = 1e-14


class Ritz(NamedTuple):
    """Estimates of eigenvalues, the rightmost first and none below the real axis.

    Attributes:
        residuals: How far the operator is from one that has each as an eigenvalue.
        errors: Each residual times its condition number.
        possible: Whether the start has as much of its mode as it must have of a true one.
        weights: Those (k, size) of the basis in each eigenvector.
    """

    values: Complex
    residuals: Array
    errors: Array
    possible: Mask
    weights: Complex


class KrylovSpace:
    """A space of at most `most` vectors. It is `exhausted` once the operator leads nowhere new."""

    def __init__(self, problem: Eigenproblem, most: int) -> None:
        self._problem, self._group = problem, problem.group
        self._basis = np.empty((most + 1, len(problem.numbers)))
        self._hessenberg = np.zeros((most + 1, most))
        self.shifts: list[float] = []
        self.exhausted, self._least = False, _CHANCE / problem.total**0.5
        self._basis[0] = (start := noise(problem)) / norm(problem, start)

    def __len__(self) -> int:
        return len(self.shifts)

    def extend(self, shift: float, steps: int) -> None:
        inverse = self._problem.inverse(shift)
        for j in range(len(self), len(self) + steps):
            vector, column = inverse(self._basis[j]), self._hessenberg[:, j]
            self.shifts.append(shift)
            left = self._take_off(vector, column, slice(max(j + 1 - _RECENT, 0), j + 1))
            for _ in range(2):  # the second pass is needed only if the first took off much
                before, left = left, self._take_off(vector, column, slice(j + 1))
                if left > _KEPT * before:
                    break
            self.exhausted = not left > _ROUND_OFF * np.linalg.norm(column)
            self._basis[j + 1] = 0 if self.exhausted else vector / left
            if self.exhausted:
                return
            column[j + 1] = left

    def ritz(self) -> Ritz:
        size, shifts, last = len(self), np.array(self.shifts), self.shifts[-1]
        hessenberg = self._hessenberg[: size + 1, :size]
        # The inverse at the last shift takes the basis to the basis times `projected`.
        change = (hessenberg[:-1] * (last - shifts) + np.diag(shifts)) / last
        projected = np.linalg.solve(change.T, hessenberg.T).T
        images, left, right = cast(Any, linalg.eig(projected[:-1], left=True))
        finite = np.abs(images) > _ROUND_OFF
        images, left, right = images[finite], left[:, finite], right[:, finite]
        residuals = (np.abs(projected[-1] @ right) + _ROUND_OFF) * last / np.abs(images) ** 2
        errors = residuals / np.abs((left.conj() * right).sum(0))
        values = last - last / images
        order = np.argsort(-values.real)
        order = order[values.imag[order] >= 0]
        # One more step takes off what the start left in the constraints.
        weights = np.c_[right[:, order].T, projected[-1] @ right[:, order] / images[order]]
        possible = np.abs(left[0]) > self._least
        return Ritz(values[order], residuals[order], errors[order], possible[order], weights)

    def vector(self, weights: Complex) -> Complex:
        basis = self._basis[: len(weights)]
        return weights.real @ basis + 1j * (weights.imag @ basis)

    def rules_out(self, places: Complex) -> Mask:
        """Whether each of some `places` is sure to be no eigenvalue."""
        functions = np.ones((len(self) + 1, len(places)), complex)
        columns = self._hessenberg[: len(self) + 1, : len(self)].T.copy()
        with np.errstate(all="ignore"):
            for j, (shift, column) in enumerate(zip(self.shifts, columns, strict=True)):
                known = (column[: j + 1] @ functions[: j + 1].view(float)).view(complex)
                functions[j + 1] = (functions[j] * shift / (shift - places) - known) / column[j + 1]
            return ~(np.linalg.norm(functions, axis=0) < 1 / self._least)

    def _take_off(self, vector: Array, column: Array, rows: slice) -> float:
        """Make the `vector` orthogonal to some `rows` of the basis, and give its new norm."""
        amounts = self._group.sum(self._basis[rows] @ vector)
        vector -= amounts @ self._basis[rows]
        column[rows] += amounts
        return norm(self._problem, vector)
