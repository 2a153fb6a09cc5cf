"""A fit of all the terms to the rates of some snapshots, with a ridge towards a damped model."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.polynomial import Polynomial, monomials
from cfrom.reduction.closures.forecasting.scaling import Scaling

# In the scaled time. Faint modes hand their energy on to those that are left out, within about a
# period. Where the data do not show otherwise, the fit assumes that they do.
_DRAIN = 0.2


class RidgeFit:
    """The closure of some `rates`, whose values at `z` (k, n) should be the `wanted` ones.

    The terms that are linear in the state or in an input are `freer` than the others by a factor.
    """

    def __init__(
        self, scaling: Scaling, rates: Polynomial, z: Array, wanted: Array, freer: float = 1.0
    ) -> None:
        y = scaling.coordinates(z)
        sizes, values = y[:, scaling.inputs :].std(0), monomials(y)
        self._prior = scaling.decay(_DRAIN * (1 - sizes / (sizes.max() or 1)))
        gaps = (wanted - rates(z)) / scaling.speed - values @ self._prior.T
        self._widths = scaling.sizes(freer, 1.0)
        values *= self._widths / len(z) ** 0.5
        if len(values) > values.shape[1]:
            squares, self._directions = np.linalg.eigh(values.T @ values)
            self._shares = gaps.T @ values @ self._directions / len(z) ** 0.5
        else:
            squares, vectors = np.linalg.eigh(values @ values.T)
            self._shares, self._directions = gaps.T @ vectors / len(z) ** 0.5, values.T @ vectors
        self._squares = np.maximum(squares, 0)

    def __call__(self, strength: float) -> Array:
        """The closure's weights in the scaling, for a ridge of this `strength`."""
        fitted = self._shares / (self._squares + strength**2) @ self._directions.T
        return self._prior + fitted * self._widths
