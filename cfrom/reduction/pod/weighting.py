"""The weights of a state's fields in the inner product, which take their units out of it."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.dataset import Dataset
from cfrom.model.fields import Fields

# Of a field's mean. One that hardly changes, as a settled flow that carries a scalar, counts as
# changing by this much. Otherwise its last decay, or its round-off, would get half of the modes.
_SETTLED = 0.03
_ROUND_OFF = 1e-8  # of a scalar's level


def balanced(fields: Fields, runs: Dataset) -> Fields:
    """The `fields` with weights that give each one as large a fluctuation as the first."""
    if not fields.others:
        return fields
    mean = runs.combine(np.full((1, runs.size), 1 / runs.size))

    def squares(states: Array) -> Array:
        products = states * fields.duals(states)
        return fields.total(np.array([products[:, entries].sum() for _, entries in fields]))

    levels = np.zeros_like(mean)
    for field in fields.others:
        volumes, entries = field.mass.sum(1), fields.entries[field]
        content, volume = fields.total(np.array([volumes @ mean[0, entries], volumes.sum()]))
        levels[:, entries] = content / volume
    sizes = _SETTLED**2 * squares(mean - levels) + _ROUND_OFF**2 * squares(levels)
    for run in runs:
        sizes += sum(squares(states - mean) for _, states in run.blocks()) / runs.size
    return fields.weighted(
        [
            float((max(sizes[0], field.stillness**2) or 1) / size if size else 1)
            for field, size in zip(fields.others, sizes[1:], strict=True)
        ]
    )
