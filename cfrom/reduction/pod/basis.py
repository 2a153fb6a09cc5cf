"""A reduced space as users see it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.model.equation import Equation, full_model
from cfrom.reduction.pod.space import ReducedSpace


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """The modes Φ and the offset that give a state as $u = u_0 + Φ a$. Get one from `pod`.

    Attributes:
        model: The model that it was made for.
        singular_values: The snapshots' singular values, for the modes that were dropped too. For
            over 1,000 snapshots of over 1,000 values, only the first `rank` have full accuracy.
            Twenty more are estimates, and the rest may be equal values that hold the remaining
            energy.
    """

    model: Equation
    singular_values: Array
    _space: ReducedSpace

    def __repr__(self) -> str:
        energy = self.singular_values**2
        return (
            f"Basis({self.rank} modes of {self._space.fields.sharing.total:,} values, "
            f"with {energy[: self.rank].sum() / energy.sum():.4%} of the energy)"
        )

    @property
    def rank(self) -> int:
        """The number of modes."""
        return self._space.rank

    @property
    def modes(self) -> Array:
        """Φ, of shape (n, rank), with $Φ^T M Φ = I$."""
        return self._space.modes.T

    @property
    def weights(self) -> tuple[float, ...]:
        """The factor on M for each field after the first. All then fluctuate equally."""
        return self._space.fields.weights

    def offset(self, time: float = 0.0) -> Array:
        """$u_0$, of shape (n,): the mean or the lifting, with the boundary values of `time`."""
        space = self._space
        return space.inputs_at(full_model(self.model), np.array([time]))[0] @ space.lifts

    def project(self, state: ArrayLike) -> Array:
        """$a = Φ^T M (u - u_0)$, of shape (rank,) for a state (n,), and (k, rank) for (k, n)."""
        return self._space.amplitudes(state)


def as_basis(model: Equation, space: ReducedSpace) -> Basis:
    return Basis(model, space.singular_values, space)


def reduced_space(basis: Basis) -> ReducedSpace:
    return basis._space  # noqa: SLF001
