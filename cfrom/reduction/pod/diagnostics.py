"""The POD of a field that is no part of the state."""

import numpy as np

from cfrom.model.dataset import Dataset
from cfrom.reduction.pod.randomised import leading_spectrum
from cfrom.reduction.pod.space import DiagnosticModes
from cfrom.reduction.pod.spectrum import ONE_PASS, Fluctuations, Truncation, whole_spectrum

# Products of the state's modes give about twice as many in another field. Those are kept until
# they leave out this share of what the state's own modes leave out of the state.
_FINER = 0.3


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
