"""Which condition acts on each facet, where boundaries overlap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.pairing import pair_sides
from cfrom.fem.mesh.parts import Excerpt, MeshPart
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.conditions import CONDITIONS, Condition, Effect, Kind, find_condition
from cfrom.fem.spaces.numbering import PeriodicSides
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
        sides: This process's sides on which each acts, and `counts` how many all have together.
        patches: Whether a patch won any of them that its kind alone would have lost.
        periodic: The periodic ones, if there are any.
        stored: Whether they come from a file.
    """

    def __init__(self, part: MeshPart, given: Mapping[str, Condition]) -> None:
        found = _with_partners(part, given)
        self.kinds = {name: kind for name, (kind, _) in found.items()}
        ranked = sorted(found, key=lambda name: CONDITIONS.index(self.kinds[name]))
        self.effects = {name: found[name][1] for name in ranked}
        self.stored = isinstance(given, StoredConditions)
        self._holder = holder = holders(part, ranked, getattr(given, "patches", True))
        _check_covered(part, np.flatnonzero(~part.inside & (holder < 0)))
        self.patches = part.group.any((holder != holders(part, ranked, patches=False)).any())
        self.sides = {n: (s := part.sides(n))[holder[s] == i] for i, n in enumerate(ranked)}
        self.counts = {name: part.total(sides) for name, sides in self.sides.items()}
        names = [
            (name, partner)
            for name, effect in self.effects.items()
            if (partner := effect.partner) is not None
            and ranked.index(name) <= ranked.index(partner)
            and self.counts[name]
            and self.counts[partner]
        ]
        self.periodic = self._paired(part, names) if names else None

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
            own, sides = self.counts[name], space.part.sides(name)
            found = setter[space.side_nodes(self.sides[name])] if own else self._holder[sides]
            rivals = np.unique(space.part.group.joined(np.unique(found)))
            if (
                rivals.size
                and rivals[0] >= 0
                and not any(_agree(effect, self.effects[names[j]]) for j in rivals)
            ):
                others = ", ".join(f"'{names[j]}'" for j in rivals)
                why = (
                    f"all its nodes are set by {others}. Refine the mesh there, or widen '{name}'"
                    if own
                    else f"all its facets go to {others}. Remove one of the two"
                )
                raise InputError(f"The condition on '{name}' acts nowhere: {why}.")

    def _paired(self, part: MeshPart, names: Sequence[tuple[str, str]]) -> PeriodicSides:
        cells = all_of(self.sides[name] for pair in names for name in pair) // part.facets
        excerpt = Excerpt(part, cells)
        sides = ((pair, [excerpt.sides(self.sides[name]) for name in pair]) for pair in names)
        return PeriodicSides(excerpt, [pair_sides(excerpt.mesh, pair, *own) for pair, own in sides])


def _with_partners(
    part: MeshPart, given: Mapping[str, Condition]
) -> dict[str, tuple[Kind, Effect]]:
    """The other side of a periodic pair gets its condition too."""
    found = {name: find_condition(name, condition) for name, condition in given.items()}
    for name, (kind, effect) in list(found.items()):
        if (partner := effect.partner) is None:
            continue
        if part.group.any(part.inside[part.sides(partner)].any()):
            raise InputError(f"'{partner}' lies inside the domain, so it can't be periodic.")
        if found.setdefault(partner, (kind, replace(effect, partner=name)))[1].partner != name:
            raise InputError(
                f"'{name}' is periodic with '{partner}', which has another condition too. Remove "
                "one of the two."
            )
    return found


def holders(part: MeshPart, ranked: Sequence[str], patches: bool) -> Indices:
    """For each side of the part, the place in `ranked` of the boundary that holds it, or -1.

    Of those that share a side, the latest wins. But a patch, which has all its sides in larger
    boundaries, wins over those.
    """
    sides = [part.sides(name) for name in ranked]
    sizes = part.group.sum(np.array([len(s) for s in sides], int))
    largest = np.zeros(len(part.inside), np.int32)
    for i in np.argsort(sizes):
        largest[sides[i]] = sizes[i]
    leading = [(largest[s] <= size).sum() for s, size in zip(sides, sizes, strict=True)]
    small = np.flatnonzero(patches & (part.group.sum(np.array(leading, int)) == 0)).tolist()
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


def _check_covered(part: MeshPart, bare: Indices) -> None:
    if not (count := part.total(bare)):
        return
    names = [
        f"'{n}'" for n, s in part.mesh.boundaries.items() if part.total(np.intersect1d(s, bare))
    ]
    if names:
        raise InputError(
            f"No condition is given on the boundary {', '.join(names)}. "
            "Give each one no-slip, slip, outflow, open, a velocity, a pressure or a periodic "
            "partner."
        )
    raise InputError(
        f"{count} facet(s) of the boundary, {part.span(bare)}, have no name and no "
        "condition. Name them in the mesh file, or pick them by a formula such as "
        'walls = { where = "y < 1e-9", type = "no-slip" }.'
    )
