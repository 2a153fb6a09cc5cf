"""The proper orthogonal decomposition."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import ComputationError, InputError, positive, whole
from cfrom.core.full_model import FullModel, full_model
from cfrom.core.snapshots import Snapshots, as_runs
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.basis import Basis, as_basis
from cfrom.reduction.basis.lifting import lifting
from cfrom.reduction.basis.space import ReducedSpace, TrainingRun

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
    """The proper orthogonal decomposition of some snapshots.

    The modes Φ minimise the sum over the snapshots of $‖u - u_0 - Φ Φ^T M (u - u_0)‖_M^2$, with
    $Φ^T M Φ = I$. By default all the modes that the data have are kept.

    Args:
        model: The model, whose mass matrix M gives the inner product.
        snapshots: One run, or a list of runs on the same mesh.
        rank: The number of modes to keep.
        energy: In the place of `rank`: keep the fewest modes that hold this share, such as 0.999.
        center: Whether the offset $u_0$ is the mean. By default it is when a boundary value is not
            zero. Otherwise such values are carried by a lifting.
    """
    if rank is not None and energy is not None:
        raise InputError("Give rank or energy, not both.")
    if energy is not None and positive("energy", energy) > 1:
        raise InputError(f"energy is a share between 0 and 1, such as 0.999, not {energy}.")
    most = rank if rank is None else whole("rank", rank)
    space = pod_space(full_model(model), as_runs(snapshots, model.mass), most, energy, center)
    check_rank(rank or 1, space.rank)
    return as_basis(model, space)


def check_rank(rank: int, available: int) -> None:
    if rank > available:
        raise InputError(
            f"The rank {rank} is above the snapshots' numerical rank, {available}. "
            "Lower it, or take more snapshots over a time in which the flow changes."
        )


def pod_space(
    model: FullModel,
    runs: Sequence[Snapshots],
    most: int | None,
    energy: float | None,
    center: bool | None,
) -> ReducedSpace:
    """The method of snapshots. It gives fewer than the `most` modes if the data have no more."""
    count = sum(map(len, runs))
    limits.check_limit("The number of training snapshots", count, limits.TRAINING_SNAPSHOTS)
    limits.check_memory("The POD", 48 * count**2, "Train on fewer snapshots.")
    weights, lifts = shift = lifting(model, runs, center)
    gram = inner_products.gram(model, runs, shift)
    if not np.isfinite(gram).all():
        raise InputError("The snapshots have values that are not finite, or are too large.")
    squares, mix = linalg.eigh(gram, driver="evd", check_finite=False)
    sizes, mix = np.sqrt(np.abs(squares[::-1])), mix[:, ::-1].T
    lifted = np.sum((weights.T @ weights) * inner_products.inner(model, lifts, lifts))
    noise = _NOISE * np.sqrt(np.trace(gram) + lifted)
    check_rank(1, int(sizes[0] > noise))

    def wanted() -> int:
        if energy is None:
            return min(most or count, len(sizes))
        left = np.cumsum(sizes[::-1] ** 2)[::-1]
        return min(most or count, max(1, int((left > (1 - energy) * left[0]).sum())))

    if sizes[wanted() - 1] > _ONE_PASS * sizes[0]:
        noise = max(noise, _VISIBLE * sizes[0])
    else:
        sizes, mix = _refine(
            inner_products.gram(model, runs, shift, np.ascontiguousarray(mix)), mix
        )
    sizes = np.sort(sizes[sizes > noise])[::-1]
    rank = wanted()
    limits.check_memory("The basis", 24 * rank * lifts.shape[1], "Ask for a lower rank.")
    mix = mix[:rank] / sizes[:rank, None]
    # A mode's sign is free. This choice is the same on any number of processes.
    clear = (np.abs(mix) > 0.1 * np.abs(mix).max(1, keepdims=True)).argmax(1)
    mix *= np.sign(mix[np.arange(rank), clear])[:, None]
    modes = inner_products.combine(runs, mix)
    modes -= (mix @ weights) @ lifts
    modes[:, model.fixed] = 0
    z = np.c_[weights, mix.T * sizes[:rank] ** 2]
    vectors, bounds = np.r_[lifts, _orthonormalise(model, modes)], np.array([z.min(0), z.max(0)])
    space = ReducedSpace(model, vectors, len(lifts), sizes, (), bounds)
    kept = (
        TrainingRun(float(run.viscosity or 0), run.times, space.coefficients(run.values[0]), path)
        for run, path in zip(runs, np.split(z, np.cumsum(list(map(len, runs)))[:-1]), strict=True)
    )
    return replace(space, runs=tuple(kept))


def widened(space: ReducedSpace, runs: Sequence[Snapshots], z: Array, rank: int) -> ReducedSpace:
    """`space` with further modes, up to `rank` in all: those of what it leaves of the snapshots.

    `z` has the snapshots' coordinates in `space`. Only the vectors of the result are complete.
    """
    model = space.model
    gram = inner_products.gram(model, runs, (z, space.vectors))
    squares, mix = (part[..., space.rank - rank :] for part in np.linalg.eigh(gram))
    # One pass gives modes that are clean enough only while they are not too small.
    clear = squares > _ONE_PASS**2 * max(squares[-1], _ONE_PASS**2 * space.singular_values[0] ** 2)
    mix = (mix[:, clear] / np.sqrt(squares[clear])).T[::-1]
    further = inner_products.combine(runs, mix) - (mix @ z) @ space.vectors
    further[:, model.fixed] = 0
    modes = _orthonormalise(model, np.r_[space.modes, further])
    return replace(space, vectors=np.r_[space.lifts, modes])


def _refine(gram: Array, mix: Array) -> tuple[Array, Array]:
    """Singular values and vectors to full precision, from the Gram matrix of the rotated data.

    Its entries are each accurate against their own row and column, not just against the largest.
    Scaled to a unit diagonal it has a good square root, whose SVD keeps the small values.
    """
    scale = np.sqrt(np.abs(np.diag(gram))) + 1e-150
    squares, vectors = linalg.eigh(gram / scale / scale[:, None], driver="evd")
    left, sizes, _ = linalg.svd(scale[:, None] * vectors * np.sqrt(np.maximum(squares, 0)))
    return sizes, left.T @ mix


def _orthonormalise(model: FullModel, modes: Array) -> Array:
    for _ in range(4):
        products = inner_products.inner(model, modes, modes)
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
