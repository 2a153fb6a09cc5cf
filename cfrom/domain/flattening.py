"""Laying a straight line or a flat surface on the first axes."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError


class Flattening:
    """The map that lays flat `points` (n, 2 or 3), and vectors among them, on the first axes.

    Points in a coordinate plane keep their other coordinates, in order.
    """

    def __init__(self, points: Array, dimension: int) -> None:
        self._axes = np.eye(points.shape[1])
        if points.shape[1] == dimension:
            return
        extent = np.ptp(points, axis=0)
        # Loose enough for coordinates that were written with six or seven digits.
        tolerance = 1e-6 * extent.max() + 1e-6 * np.abs(points).max()
        if (extent > 1e-9 * extent.max()).sum() > dimension:
            centred = points - points.mean(0)
            normals = np.linalg.eigh(centred.T @ centred)[1][:, : points.shape[1] - dimension]
            if np.ptp(centred @ normals, axis=0).max() > 10 * tolerance:
                kind = "line is not straight" if dimension == 1 else "surface is not flat"
                inside = "surface" if dimension == 1 else "volume"
                raise InputError(
                    f"The {kind}. If it is a boundary, mesh the {inside} inside it too, and put "
                    "that in a physical group."
                )
            self._axes -= normals @ normals.T
            extent = np.linalg.norm(self._axes, axis=0)
        keep = np.sort(np.argsort(-extent, kind="stable")[:dimension])
        q, r = np.linalg.qr(self._axes[:, keep])
        self._axes = q * np.sign(np.diag(r))

    def __call__(self, vectors: Array) -> Array:
        return np.asarray(vectors @ self._axes)
