"""Which condition acts on each facet, where boundaries overlap."""

from collections.abc import Mapping, Sequence

import numpy as np

from cfrom.core.arrays import Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.mesh import Mesh, named_sides, outer_sides, span, twin_sides
from cfrom.fem.spaces.conditions.effect import Effect
from cfrom.fem.spaces.conditions.table import Condition
from cfrom.fem.spaces.space import Space


class StoredConditions(dict[str, Condition]):
    """The conditions of a stored flow. They act as they did when it was computed, unchecked.

    A file says whether any `patches` won. One from before that rule had none.
    """

    def __init__(self, conditions: Mapping[str, Condition], patches: bool) -> None:
        super().__init__(conditions)
        self.patches = patches


def divide(mesh: Mesh, ranked: Sequence[str], patches: bool) -> Indices:
    """For each side of the mesh, the place in `ranked` of the boundary that holds it, or -1.

    Of those that share a side, the latest wins. But a patch, which has all its sides in larger
    boundaries, wins over those.
    """
    sides = [named_sides(mesh, name) for name in ranked]
    sizes = np.array([len(s) for s in sides], int)
    largest = np.zeros(len(twin_sides(mesh)), np.int32)
    for i in np.argsort(sizes):
        largest[sides[i]] = sizes[i]
    small = [i for i, s in enumerate(sides) if patches and (largest[s] > len(s)).all()]
    holder = np.full(len(largest), -1, np.int32)
    for i in [*range(len(sides)), *sorted(small, key=lambda i: -sizes[i])]:
        holder[sides[i]] = i
    outer = outer_sides(mesh)
    _check_covered(mesh, outer[holder[outer] < 0])
    return holder


def check_acting(
    space: Space, effects: Mapping[str, Effect], holder: Indices, setter: Indices
) -> None:
    """Refuse a condition that others push off all its sides, or off all its nodes.

    `holder` and `setter` have the place among `effects` of the boundary that holds each side, and
    of the one that sets each node. A rival that asks for the same does no harm.
    """
    names = list(effects)
    for i, (name, effect) in enumerate(effects.items()):
        sides = named_sides(space.mesh, name)
        own = sides[holder[sides] == i]
        rivals = np.unique(setter[space.side_nodes(own)] if own.size else holder[sides])
        if (
            rivals.size
            and rivals[0] >= 0
            and not any(_agree(effect, effects[names[j]]) for j in rivals)
        ):
            others = ", ".join(f"'{names[j]}'" for j in rivals)
            why = (
                f"all its nodes are set by {others}. Refine the mesh there, or widen '{name}'"
                if own.size
                else f"all its facets go to {others}. Remove one of the two"
            )
            raise InputError(f"The condition on '{name}' acts nowhere: {why}.")


def _agree(one: Effect, other: Effect) -> bool:
    if (one.holds, one.resists_backflow) != (other.holds, other.resists_backflow):
        return False
    first, second = (
        np.array(0 if e.velocity is None else e.velocity, object).ravel() for e in (one, other)
    )
    return np.array_equal(first, second) or all(part == 0 for part in (*first, *second))


def _check_covered(mesh: Mesh, bare: Indices) -> None:
    if not bare.size:
        return
    names = [f"'{name}'" for name, sides in mesh.boundaries.items() if np.isin(sides, bare).any()]
    if names:
        raise InputError(
            f"No condition is given on the boundary {', '.join(names)}. "
            "Give each one no-slip, slip, outflow, open or a velocity."
        )
    raise InputError(
        f"{len(bare)} facet(s) of the boundary, {span(mesh, bare)}, have no name and no "
        "condition. Name them in the mesh file, or pick them by a formula such as "
        'walls = { where = "y < 1e-9", type = "no-slip" }.'
    )
