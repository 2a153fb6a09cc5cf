"""Jumps in the boundary values.

The whole fluid answers one at once, with a potential flow. A pressure correction would take many
steps to find that, so the split scheme is given it.
"""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.scheme import Problem

_SUDDEN = 4.0  # times the change of the step before
_SLIGHT = 1e-3  # of the values: the correction copes with such a change
_PARTS, _FEW, _NEARLY_ALL = 8, 3, 0.95  # in a jump, few parts of a step have nearly all its change


def first_jump(problem: Problem, values: Array, times: Array, step: float) -> int | None:
    """The first step that has one. The `values` are for two earlier times, and then the `times`."""

    def sizes(rows: Array) -> Array:
        return np.sqrt(problem.operators.space.group.sum(np.einsum("ij,ij->i", rows, rows)))

    changes = sizes(np.diff(values, axis=0))
    least = np.maximum(_SUDDEN * changes[:-1], _SLIGHT * sizes(values[2:]))
    for k in np.flatnonzero(changes[1:] > least):
        inside = problem.constraints.history(times[k] - step * np.arange(_PARTS)[::-1] / _PARTS)
        parts = np.sort(sizes(np.diff(inside, axis=0, prepend=values[k + 1][None])))
        if parts[-_FEW:].sum() > _NEARLY_ALL * parts.sum():
            return int(k)
    return None
