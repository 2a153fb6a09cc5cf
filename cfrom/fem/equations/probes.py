"""The velocity and the pressure at named points."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from cfrom.core.errors import InputError
from cfrom.fem.spaces.evaluation import point_weights
from cfrom.fem.spaces.mixed import MixedSpace


class Probes:
    """The values of `names` are `matrix` times u and p, joined.

    `scalar` has a row for each point, which reads any field on the velocity's nodes.
    """

    def __init__(self, mixed: MixedSpace, points: Mapping[str, Sequence[float] | float]) -> None:
        self.points = {name: np.atleast_1d(np.array(p, float)) for name, p in points.items()}
        self.names: list[str] = []
        dim, rows = mixed.dimension, [sparse.csr_array((0, mixed.size + mixed.pressure_size))]
        scalar = [sparse.csr_array((0, len(mixed.velocity)))]
        spaces = [space for space in (mixed.velocity, mixed.pressure) if space is not None]
        for name, point in self.points.items():
            if point.shape != (dim,) or not np.isfinite(point).all():
                raise InputError(f"The probe '{name}' needs {dim} finite coordinate(s).")
            velocity, *pressure = point_weights(spaces, point, f"The probe '{name}'")
            scalar.append(velocity)
            blocks = [sparse.kron(velocity, sparse.eye_array(dim)), *pressure]
            rows.append(sparse.csr_array(sparse.block_diag(blocks, format="csr")))
            self.names += [f"{name}.{part}" for part in "uvw"[:dim] + "p" * len(pressure)]
        self.matrix, self.scalar = (sparse.vstack(part, format="csr") for part in (rows, scalar))
