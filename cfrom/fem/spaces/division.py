"""Which condition acts on each facet, where boundaries overlap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.mesh import Mesh, named_sides, outer_sides, span, twin_sides
from cfrom.fem.mesh.pairing import pair_sides
from cfrom.fem.spaces.conditions import CONDITIONS, Condition, Effect, Kind, find_condition
from cfrom.fem.spaces.space import Space


class StoredConditions(dict[str, Condition]):
    """The conditions of a stored flow. They act as they did when it was computed, unchecked.

    A file says whether any `patches` won. One from before that rule had none.
    """

    def __init__(self, conditions: Mapping[str, Condition], patches: bool) -> None:
        super().__init__(conditions)
        self.patches = patches


class Division:
    """The conditions that are `given`, each with the sides on which it acts.

    Attributes:
        kinds: The row of the table of conditions, for each boundary.
        effects: What each does. Of two that meet, the later one here wins.
        sides: The sides on which each acts.
        patches: Whether a patch won any of them that its kind alone would have lost.
        pairs: The periodic ones.
        stored: Whether they come from a file.
    """

    def __init__(self, mesh: Mesh, given: Mapping[str, Condition]) -> None:
        found = _with_partners(mesh, given)
        self.kinds = {name: kind for name, (kind, _) in found.items()}
        ranked = sorted(found, key=lambda name: CONDITIONS.index(self.kinds[name]))
        self.effects = {name: found[name][1] for name in ranked}
        self.stored = isinstance(given, StoredConditions)
        self._holder = holder = holders(mesh, ranked, getattr(given, "patches", True))
        _check_covered(mesh, (outer := outer_sides(mesh))[holder[outer] < 0])
        self.patches = not np.array_equal(holder, holders(mesh, ranked, patches=False))
        self.sides = {name: named_sides(mesh, name) for name in ranked}
        self.sides = {n: s[holder[s] == i] for i, (n, s) in enumerate(self.sides.items())}
        self.pairs = [
            pair_sides(mesh, (name, partner), self.sides[name], self.sides[partner])
            for name, effect in self.effects.items()
            if (partner := effect.partner) is not None
            and ranked.index(name) <= ranked.index(partner)
            and self.sides[name].size
            and self.sides[partner].size
        ]

    def holding(self, directions: str) -> dict[str, Indices]:
        """The sides of each boundary whose effect `holds` these."""
        return {n: s for n, s in self.sides.items() if self.effects[n].holds == directions}

    def check_acting(self, space: Space, setter: Indices) -> None:
        """Refuse a condition that others push off all its sides, or off all its nodes.

        `setter` has the place among `effects` of the boundary that sets each node. A rival that
        asks for the same does no harm.
        """
        names = list(self.effects)
        for name, effect in self.effects.items():
            own, sides = self.sides[name], named_sides(space.mesh, name)
            rivals = np.unique(setter[space.side_nodes(own)] if own.size else self._holder[sides])
            if (
                rivals.size
                and rivals[0] >= 0
                and not any(_agree(effect, self.effects[names[j]]) for j in rivals)
            ):
                others = ", ".join(f"'{names[j]}'" for j in rivals)
                why = (
                    f"all its nodes are set by {others}. Refine the mesh there, or widen '{name}'"
                    if own.size
                    else f"all its facets go to {others}. Remove one of the two"
                )
                raise InputError(f"The condition on '{name}' acts nowhere: {why}.")


def _with_partners(mesh: Mesh, given: Mapping[str, Condition]) -> dict[str, tuple[Kind, Effect]]:
    """The other side of a periodic pair gets its condition too."""
    found = {name: find_condition(name, condition) for name, condition in given.items()}
    for name, (kind, effect) in list(found.items()):
        if (partner := effect.partner) is None:
            continue
        if (twin_sides(mesh)[named_sides(mesh, partner)] >= 0).any():
            raise InputError(f"'{partner}' lies inside the domain, so it can't be periodic.")
        if found.setdefault(partner, (kind, replace(effect, partner=name)))[1].partner != name:
            raise InputError(
                f"'{name}' is periodic with '{partner}', which has another condition too. Remove "
                "one of the two."
            )
    return found


def holders(mesh: Mesh, ranked: Sequence[str], patches: bool) -> Indices:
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
    return holder


def _agree(one: Effect, other: Effect) -> bool:
    if any(getattr(one, k) != getattr(other, k) for k in ("holds", "resists_backflow", "partner")):
        return False
    first, second = (
        np.array(next((v for v in (e.velocity, e.pressure) if v is not None), 0), object).ravel()
        for e in (one, other)
    )
    return np.array_equal(first, second) or all(part == 0 for part in (*first, *second))


def _check_covered(mesh: Mesh, bare: Indices) -> None:
    if not bare.size:
        return
    names = [f"'{name}'" for name, sides in mesh.boundaries.items() if np.isin(sides, bare).any()]
    if names:
        raise InputError(
            f"No condition is given on the boundary {', '.join(names)}. "
            "Give each one no-slip, slip, outflow, open, a velocity, a pressure or a periodic "
            "partner."
        )
    raise InputError(
        f"{len(bare)} facet(s) of the boundary, {span(mesh, bare)}, have no name and no "
        "condition. Name them in the mesh file, or pick them by a formula such as "
        'walls = { where = "y < 1e-9", type = "no-slip" }.'
    )
