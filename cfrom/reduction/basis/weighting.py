"""The weights of a state's fields in the inner product, which take their units out of it."""

from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.full_model import FullModel, first_field
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products

# Of a field's mean. One that hardly changes, as a settled flow that carries a scalar, counts as
# changing by this much. Otherwise its last decay, or its round-off, would get half of the modes.
_SETTLED = 0.03
_ROUND_OFF = 1e-8  # of a scalar's level


def balanced(model: FullModel, runs: Sequence[Snapshots]) -> FullModel:
    """The model with weights that give each scalar as large a fluctuation as the first field."""
    if not model.scalars:
        return model
    fields = [first_field(model), *(scalar.entries for scalar in model.scalars)]
    count = sum(map(len, runs))
    mean = inner_products.combine(runs, np.full((1, count), 1 / count))

    def squares(states: Array) -> Array:
        products = states * inner_products.weighted(model, states)
        return inner_products.total(model, np.array([products[:, f].sum() for f in fields]))

    levels = np.zeros_like(mean)
    for entries in fields[1:]:
        volumes = model.mass[entries].sum(1)
        sums = inner_products.total(model, np.array([volumes @ mean[0, entries], volumes.sum()]))
        levels[:, entries] = sums[0] / sums[1]
    sizes = _SETTLED**2 * squares(mean - levels) + _ROUND_OFF**2 * squares(levels)
    for run in runs:
        sizes += sum(squares(states - mean) for _, states in inner_products.blocks(run)) / count
    return model.weighted(
        [
            scalar.weight * float((max(sizes[0], scalar.stillness**2) or 1) / size if size else 1)
            for scalar, size in zip(model.scalars, sizes[1:], strict=True)
        ]
    )
