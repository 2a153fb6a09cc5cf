"""The error of a steady ROM's state on some shape, from the full model's residual there."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.equation import reshaped
from cfrom.reduction.rom.model import ReducedModel

_DIRECTIONS = 12  # The size is wanted within a third or so, and each costs a solve.


def state_error(rom: ReducedModel, z: Array, values: Array) -> float:
    """The length of Newton's step from the state `z`, at the parameters' `values`.

    The step is sought among a few flows that the residual would drive against diffusion, and among
    the modes. So it needs no matrix of the Jacobian.
    """
    assert rom.model.shaping is not None
    named = zip(rom.coverage.names, values.tolist(), strict=True)
    given = {n: v for n, v in named if n in rom.coverage.swept or n in rom.model.shaping.values}
    model = reshaped(rom.model, given)
    # While this map lives, the solves below share its factors.
    carry = model.fields.carry_from(rom.space.fields)
    space = rom.space.on(model, carry)
    fields, state, coefficients = space.fields, z @ space.vectors, space.coefficients_in(z[None])

    def driven(steps: Array) -> Array:
        """The flows that the Jacobian times some steps would drive."""
        moves = 1e-4 * rom.magnitude * steps
        ahead, behind = (model.evaluate(state + own, 0.0, coefficients) for own in (moves, -moves))
        return fields.solve_diffusion((behind - ahead) / (2e-4 * rom.magnitude))

    wanted = fields.solve_diffusion(rom.data.on(model, space).evaluate(z, 0.0, values)[None])
    steps, images, left = space.modes, driven(space.modes), wanted
    for _ in range(_DIRECTIONS):
        steps = np.r_[steps, left / (fields.norms(left) + 1e-300)]
        images = np.r_[images, driven(steps[-1:])]
        gram, loads = fields.inner(images, images), fields.inner(images, wanted)
        weights = np.linalg.lstsq(gram, loads, rcond=1e-12)[0]
        left = wanted - weights.T @ images
    return float(fields.norms(weights.T @ steps)[0])
