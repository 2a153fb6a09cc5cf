"""The proper orthogonal decomposition."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import ComputationError, InputError, positive, whole
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products as rows
from cfrom.reduction.basis.basis import Anchor, Basis
from cfrom.reduction.basis.lifting import lifting

_NOISE = 1e-12  # singular values below this share of the data's norm do not count
_ONE_PASS = 1e-4  # a Gram matrix gives singular values down to this share to eight digits
_VISIBLE = 1e-7  # and those down to this share to two


def pod(
    model: Equation,
    snapshots: Snapshots | Sequence[Snapshots],
    *,
    rank: int | None = None,
    energy: float | None = None,
    center: bool | None = None,
) -> Basis:
    """The modes Phi that minimise the sum of |u - u0 - Phi Phi' M (u - u0)|^2, with Phi' M Phi = I.

    It keeps `rank` modes, or the fewest that hold the share `energy` (0.999, say), or else all d
    of them. `center` takes off the mean, and is by default true when a boundary value is not
    zero. Without it such values are carried by a lifting. `snapshots` may be several runs.
    """
    if rank is not None and energy is not None:
        raise InputError("Give rank or energy, not both.")
    if energy is not None and positive("energy", energy) > 1:
        raise InputError(f"energy is a share between 0 and 1, such as 0.999, not {energy}.")
    basis = decompose(
        model, snapshots, rank if rank is None else whole("rank", rank), energy, center
    )
    check_rank(rank or 1, basis.rank)
    return basis


def check_rank(rank: int, available: int) -> None:
    if rank > available:
        raise InputError(
            f"The rank {rank} is above the snapshots' numerical rank, {available}. "
            "Lower it, or take more snapshots over a time in which the flow changes."
        )


def decompose(
    model: Equation,
    snapshots: Snapshots | Sequence[Snapshots],
    most: int | None,
    energy: float | None,
    center: bool | None,
) -> Basis:
    """`pod`, with fewer modes than the `most` that are wanted if the data have no more."""
    runs = rows.as_runs(snapshots, model)
    count = sum(map(len, runs))
    limits.check_limit("The number of training snapshots", count, limits.TRAINING_SNAPSHOTS)
    limits.check_memory("The POD", 48 * count**2, "Train on fewer snapshots.")
    weights, lifts = shift = lifting(model, runs, center)
    gram = rows.gram(model, runs, shift)
    if not np.isfinite(gram).all():
        raise InputError("The snapshots have values that are not finite, or are too large.")
    squares, mix = linalg.eigh(gram, driver="evd", check_finite=False)
    sizes, mix = np.sqrt(np.abs(squares[::-1])), mix[:, ::-1].T
    lifted = np.sum((weights.T @ weights) * rows.inner(model, lifts, lifts))
    noise = _NOISE * np.sqrt(np.trace(gram) + lifted)
    check_rank(1, int(sizes[0] > noise))

    def wanted() -> int:
        if energy is None:
            return min(most or count, len(sizes))
        left = np.cumsum(sizes[::-1] ** 2)[::-1]
        return max(1, int((left > (1 - energy) * left[0]).sum()))

    if sizes[wanted() - 1] > _ONE_PASS * sizes[0]:
        noise = max(noise, _VISIBLE * sizes[0])
    else:
        sizes, mix = _refine(rows.gram(model, runs, shift, np.ascontiguousarray(mix)), mix)
    sizes = np.sort(sizes[sizes > noise])[::-1]
    rank = wanted()
    limits.check_memory("The basis", 24 * rank * lifts.shape[1], "Ask for a lower rank.")
    mix = mix[:rank] / sizes[:rank, None]
    # A mode's sign is free. This choice is the same on any number of processes.
    clear = (np.abs(mix) > 0.1 * np.abs(mix).max(1, keepdims=True)).argmax(1)
    mix *= np.sign(mix[np.arange(rank), clear])[:, None]
    modes = rows.combine(runs, mix)
    modes -= (mix @ weights) @ lifts
    modes[:, model._fixed] = 0
    z = np.c_[weights, mix.T * sizes[:rank] ** 2]
    vectors, bounds = np.r_[lifts, _orthonormalise(model, modes)], np.array([z.min(0), z.max(0)])
    basis = Basis(model, sizes, vectors, len(lifts), (), bounds)
    anchors = (Anchor(float(r.viscosity or 0), r.times, basis.project(r.values[0])) for r in runs)
    return replace(basis, _anchors=tuple(anchors))


def _refine(gram: Array, mix: Array) -> tuple[Array, Array]:
    """Singular values and vectors to full precision, from the Gram matrix of the rotated data.

    Its entries are each accurate against their own row and column, not just against the largest.
    Scaled to a unit diagonal it has a good square root, whose SVD keeps the small values.
    """
    scale = np.sqrt(np.abs(np.diag(gram))) + 1e-150
    squares, vectors = linalg.eigh(gram / scale / scale[:, None], driver="evd")
    left, sizes, _ = linalg.svd(scale[:, None] * vectors * np.sqrt(np.maximum(squares, 0)))
    return sizes, left.T @ mix


def _orthonormalise(model: Equation, modes: Array) -> Array:
    for _ in range(4):
        products = rows.inner(model, modes, modes)
        if (defect := np.abs(products - np.eye(len(modes))).max()) < 2e-14:
            break
        try:
            factor = linalg.cholesky(products, lower=True)
        except linalg.LinAlgError:
            break
        modes = linalg.solve_triangular(factor, np.eye(len(modes)), lower=True) @ modes
    if defect > 1e-12:
        raise ComputationError(
            "The modes are not orthonormal. Is the mass matrix positive definite?"
        )
    return modes
