"""The proper orthogonal decomposition."""

import weakref
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError, positive, whole
from cfrom.model.dataset import Dataset, Run
from cfrom.model.equation import Equation, full_model
from cfrom.model.fields import Fields
from cfrom.model.full_model import FullModel
from cfrom.model.snapshots import LazyArray, Snapshots
from cfrom.reduction.pod.basis import Basis, as_basis
from cfrom.reduction.pod.diagnostics import diagnostic_modes, shape_modes
from cfrom.reduction.pod.gram import gram
from cfrom.reduction.pod.lifting import balanced, lifting
from cfrom.reduction.pod.pull_back import pulled_back
from cfrom.reduction.pod.randomised import leading_spectrum
from cfrom.reduction.pod.space import ReducedSpace, TrainingRun
from cfrom.reduction.pod.spectrum import (
    ONE_PASS,
    Fluctuations,
    Spectrum,
    Truncation,
    whole_spectrum,
)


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
    $Φ^T M Φ = I$. By default all the modes that the data have are kept. For over 1,000
    snapshots of over 1,000 values, it is much faster to give a `rank` or an `energy`.

    Runs of a model with a shape may differ in it. The modes then lie on the `model`'s own shape.

    Where a state has several fields, M has `Basis.weights` on those after the first, and their
    mean is always taken off. So the modes depend on neither their units nor their zeros.

    Args:
        model: The model, whose mass matrix M gives the inner product.
        snapshots: One run, or a list of runs on the same mesh.
        rank: The number of modes to keep.
        energy: In the place of `rank`: keep the fewest modes that hold this share, such as 0.999.
        center: Whether the offset $u_0$ is the mean. By default it is when a boundary value is not
            zero, or there are several fields, unless the runs are steady. Otherwise such values are
            carried by a lifting.
    """
    if rank is not None and energy is not None:
        raise InputError("Give rank or energy, not both.")
    if energy is not None and positive("energy", energy) > 1:
        raise InputError(f"energy is a share between 0 and 1, such as 0.999, not {energy}.")
    most = rank if rank is None else whole("rank", rank)
    space = pod_space(full_model(model), Dataset.of(snapshots, model), most, energy, center)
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
    runs: Dataset,
    most: int | None,
    energy: float | None,
    center: bool | None,
) -> ReducedSpace:
    """The space has fewer than the `most` modes if the data have no more."""
    limits.check_limit("The number of training snapshots", runs.size, limits.TRAINING_SNAPSHOTS)
    steady, fields = runs.steady, balanced(model.fields, runs)
    wanted, given = Truncation(most, energy), runs
    runs, lost = pulled_back(fields, runs, wanted) if model.shaping else (runs, 0.0)
    # Steady runs are few, and a fitted offset and lifts would each take one from the modes.
    weights, lifts = lifting(fields, runs, False if center is None and steady else center)
    data = Fluctuations(fields, runs, weights, lifts)
    sizes, mix, modes = leading_spectrum(data, wanted) or whole_spectrum(data, wanted)
    driven = not model.exact and np.ptp(weights, axis=0).any()
    if (steady or driven) and not len(sizes) and data.noise(0.0):
        sizes, mix, modes = _stand_in(data)
    check_rank(1, len(sizes))
    rank = min(wanted.rank(sizes), len(mix))
    limits.check_memory("The basis", 24 * rank * lifts.shape[1], "Ask for a lower rank.")
    mix = mix[:rank] / sizes[:rank, None]
    # A mode's sign is free. This choice is the same on any number of processes.
    clear = (np.abs(mix) > 0.1 * np.abs(mix).max(1, keepdims=True)).argmax(1)
    signs = np.sign(mix[np.arange(rank), clear])[:, None]
    mix *= signs
    modes = data.combine(mix) if modes is None else signs * modes[:rank]
    # The last modes of a few steady runs are near round-off, where a pressure would act on them.
    modes = fields.project(modes) if steady else modes
    path = mix.T * sizes[:rank] ** 2
    sizes = np.r_[sizes[:-1], np.hypot(sizes[-1], lost**0.5)] if len(sizes) > rank else sizes
    space = space_of(
        model, fields, runs, weights, lifts, path, _orthonormalise(fields, modes), sizes
    )
    del modes, data, lifts  # each may be a tenth of the memory
    space = _with_paths(space, given) if model.shaping else space
    left_out = float(np.linalg.norm(sizes[rank:]) / np.linalg.norm(sizes))
    others = {name: diagnostic_modes(runs, name, rank, left_out) for name in model.diagnostics}
    return replace(space, diagnostics=others)


def space_of(
    model: FullModel,
    fields: Fields,
    runs: Dataset,
    weights: Array,
    lifts: Array,
    path: Array,
    modes: Array,
    sizes: Array,
) -> ReducedSpace:
    """The space in which the snapshots are about `weights @ lifts + path @ modes`."""
    units, coefficients = _coefficients(model, runs)
    vectors = np.r_[lifts, np.zeros((len(units), fields.size)), modes]
    z = np.c_[weights, coefficients, path]
    bounds, inputs = np.array([z.min(0), z.max(0)]), len(lifts) + len(units)
    space = ReducedSpace(fields, vectors, inputs, sizes, (), bounds, units, shape=shape_modes(runs))
    kept = (_kept(model, space, *pair) for pair in zip(runs, runs.split(z), strict=True))
    return replace(space, runs=tuple(kept))


def _coefficients(model: FullModel, runs: Dataset) -> tuple[dict[str, float], Array]:
    """The unit of each coefficient that can vary, and their values (k, coefficients) in it."""
    found, names = [(run, run.coefficients) for run in runs], model.inputs.varying
    table = np.transpose(
        [np.concatenate([own.get(name, 0 * run.times) for run, own in found]) for name in names]
    )
    units = [size or 1.0 for size in np.abs(table).max(0).tolist()]
    return dict(zip(names, units, strict=True)), table / units


def completed(space: ReducedSpace, runs: Dataset, rank: int) -> ReducedSpace:
    """The `widened` space, with the paths of these runs in the further modes too."""
    z = np.concatenate([space.decompose(run)[0] for run in runs])
    return _with_paths(widened(space, runs, z, rank), runs)


def _with_paths(space: ReducedSpace, runs: Dataset) -> ReducedSpace:
    """`space` with the coordinates that the `runs` have in it, each on its own shape."""
    pairs = ((space.on(run.model), run) for run in runs)
    kept = tuple(_kept(run.model, own, run, own.decompose(run)[0]) for own, run in pairs)
    z = np.concatenate([run.path for run in kept if run.path is not None])
    return replace(space, runs=kept, bounds=np.array([z.min(0), z.max(0)]))


def separated(space: ReducedSpace) -> ReducedSpace:
    """`space` with further modes, so that each of its fields can change apart from the others."""
    fields, pieces = space.fields, []
    for entries in map(fields.entries.__getitem__, fields.others):
        pieces.append(np.zeros(space.modes.shape))
        pieces[-1][:, entries] = space.modes[:, entries]
    if not pieces:
        return space
    further = np.concatenate(pieces)
    further -= fields.inner(further, space.modes) @ space.modes
    further = fields.directions(further, ONE_PASS)
    vectors = np.r_[space.lifts, _orthonormalise(fields, np.r_[space.modes, further])]
    more = ((0, 0), (0, len(further)))
    runs = (
        replace(run, initial=np.pad(run.initial, more[1]), path=np.pad(run.path, more))
        for run in space.runs
        if run.path is not None
    )
    return replace(space, vectors=vectors, runs=tuple(runs), bounds=np.pad(space.bounds, more))


def _stand_in(data: Fluctuations) -> Spectrum:
    """One smooth mode for runs that the lifts hold whole, as they do Poiseuille's flow."""
    fields = data.fields
    mode = fields.solve_diffusion(fields.duals(data.lifts.sum(0)[None]) / fields.entry_weights)
    mix = np.full((1, len(data)), len(data) ** -0.5)
    return Spectrum(np.array([data.noise(0.0)]), mix, mode / fields.norms(mode))


def _kept(model: FullModel, space: ReducedSpace, run: Run, path: Array) -> TrainingRun:
    parameters = run.model.parameters
    values = dict(zip(parameters.definitions, parameters.at(run.times).T, strict=True))
    initial = space.amplitudes(run.values[0])
    free = {name: float(run.coefficients[name][0]) for name in run.model.inputs.free}
    # An array may change, and a model that is exact needs every digit of its coordinates.
    lazy = isinstance(run.values, LazyArray) and not run.model.exact
    source = weakref.ref(run.values) if lazy else None
    facts = run.steady, run.warnings, run.recorded(model), source, run.growth
    return TrainingRun(free, run.times, initial, path, values, *facts)


def widened(space: ReducedSpace, runs: Dataset, z: Array, rank: int) -> ReducedSpace:
    """`space` with further modes, up to `rank` in all: those of what it leaves of the snapshots.

    `z` has the snapshots' coordinates in `space`. Only the vectors of the result are complete.
    """
    fields = space.fields
    if any(run.model.fields.shape != fields.shape for run in runs):
        runs = pulled_back(fields, runs, Truncation(rank, None))[0]
        z = np.concatenate([space.coordinates(states) for r in runs for _, states in r.blocks()])
    products = gram(fields, runs, (z, space.vectors))
    squares, mix = (part[..., space.rank - rank :] for part in np.linalg.eigh(products))
    # One pass gives modes that are clean enough only while they are not too small.
    clear = squares > ONE_PASS**2 * max(squares[-1], ONE_PASS**2 * space.singular_values[0] ** 2)
    mix = (mix[:, clear] / np.sqrt(squares[clear])).T[::-1]
    further = runs.combine(mix) - (mix @ z) @ space.vectors
    further[:, fields.fixed] = 0
    further = fields.project(further) if space.steady and len(further) else further
    modes = _orthonormalise(fields, np.r_[space.modes, further])
    runs_kept = tuple(replace(run, source=None) for run in space.runs)
    return replace(space, vectors=np.r_[space.lifts, modes], runs=runs_kept)


def _orthonormalise(fields: Fields, modes: Array) -> Array:
    for _ in range(4):
        products = fields.inner(modes, modes)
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
