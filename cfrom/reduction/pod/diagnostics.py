"""The POD of a field that is no part of the state, and that of a mesh's points."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.dataset import Dataset
from cfrom.reduction.pod.randomised import leading_spectrum
from cfrom.reduction.pod.space import DiagnosticModes
from cfrom.reduction.pod.spectrum import ONE_PASS, Fluctuations, Truncation, whole_spectrum

# Products of the state's modes give about twice as many in another field. Those are kept until
# they leave out this share of what the state's own modes leave out of the state.
_FINER = 0.3
_SHAPES, _DIGITS = 30, 1e-4  # a mesh's modes, and the share of its moves that files round off


def diagnostic_modes(runs: Dataset, name: str, rank: int, left_out: float) -> DiagnosticModes:
    """For a state whose `rank` modes have `left_out` that share of its fluctuation."""
    own, ones = Dataset(run.diagnostic(name) for run in runs), np.ones((runs.size, 1))
    mean = own.combine(ones.T / runs.size)
    if not runs[0].model.diagnostics[name].reduced:
        return DiagnosticModes(mean, ones)
    data = Fluctuations(own[0].model.fields, own, ones, mean)
    wanted = Truncation(2 * rank + 2, 1 - max(_FINER * left_out, 3 * ONE_PASS) ** 2)
    sizes, mix, _ = leading_spectrum(data, wanted) or whole_spectrum(data, wanted)
    count = min(wanted.rank(sizes), len(mix))
    vectors = data.combine(np.r_[0 * ones.T, mix[:count] / sizes[:count, None]])
    vectors[0] = mean[0]
    return DiagnosticModes(vectors, np.c_[ones, mix[:count].T * sizes[:count]])


def shape_modes(runs: Dataset) -> DiagnosticModes | None:
    """The POD of the mesh's points, with a row of its path for each run, unless they stay put."""
    if len(runs) < 2 or any(run.points is None for run in runs):
        return None
    own, ones = runs.meshes(), np.ones((len(runs), 1))
    data = Fluctuations(own[0].model.fields, own, ones, mean := own.combine(ones.T / len(runs)))
    sizes, mix, _ = whole_spectrum(data, wanted := Truncation(_SHAPES, 1 - _DIGITS**2))
    if not (count := min(wanted.rank(sizes), len(mix))):
        return None
    vectors = np.r_[mean, data.combine(mix[:count] / sizes[:count, None])]
    return DiagnosticModes(vectors, np.c_[ones, mix[:count].T * sizes[:count]])


def coordinates(runs: Dataset) -> Array:
    """The snapshots (k, j) in an orthonormal basis of them all."""
    fields, nothing = runs[0].model.fields, np.zeros((runs.size, 1))
    data = Fluctuations(fields, runs, nothing, np.zeros((1, fields.size)))
    sizes, mix, _ = whole_spectrum(data, Truncation(None, None))
    return mix[: len(sizes)].T * sizes
