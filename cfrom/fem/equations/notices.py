"""What a user should know of how a flow's mesh and data are taken."""

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.domain.given import GivenField
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.space import Space

_JUMP = 0.01  # of a field's greatest value: less may be the tail of a bump


def inner_boundaries(part: MeshPart, constraints: Constraints) -> None:
    """A tag inside the domain may mark a plate, or only where two blocks meet."""
    given = constraints.division.kinds
    for name, sides in part.mesh.boundaries.items():
        if not part.total(inner := sides[part.inside[sides]]):
            continue
        if name in given and part.total(np.intersect1d(inner, constraints.open_sides)):
            raise InputError(
                f"'{name}' has facets inside the domain, where fluid can't leave it. To let the "
                "fluid pass them, give them no condition."
            )
        if part.total(passable := np.setdiff1d(inner, constraints.wall_sides)):
            note(
                f"Warning: '{name}' lies inside the domain, {part.span(passable)}, and has no "
                "condition. So the fluid passes through it."
            )
        elif name in given and part.total(np.intersect1d(inner, part.outer)):
            note(f"'{name}' acts as a thin wall inside the domain, {part.span(inner)}.")


def slip_corners(space: Space, constraints: Constraints) -> None:
    """A curve that is meshed coarsely has corners, and they hold the fluid as friction would."""
    for name, sides in constraints.division.holding("normal").items():
        own = np.intersect1d(space.side_nodes(sides), constraints.slip.corners)
        numbers, points = (
            space.part.group.joined(v[own]) for v in (space.sharing.numbers, space.points)
        )
        if numbers.size:
            where = ", ".join(f"{x:.4g}" for x in points[numbers.argmin()])
            note(
                f"The slip wall '{name}' has {len(np.unique(numbers)):,} corner(s) of over 30°, "
                f"as at ({where}), where the fluid is at rest. If it should be smooth there, "
                "refine it or use cells of order 2."
            )


def periodic_jump(space: Space, field: GivenField) -> None:
    if not space.periodic or field.nodal_size is not None:
        return
    points, _, nodes = space.unfolded()
    values, group = field(points, 0.0), space.sharing.group
    jump = group.max(np.abs(values - field(space.points, 0.0)[nodes]).max())
    size = group.max(np.abs(values).max())
    if values.shape[1] < points.shape[1]:  # a temperature, whose zero means nothing
        size = group.max(values.max()) + group.max(-values.min()) + 1e-9 * size
    if jump > _JUMP * size:
        note(
            f"Warning: {field.name} is not periodic: it differs by {jump:.3g} between paired "
            "sides. Both take the values of the side with the lower coordinates."
        )
