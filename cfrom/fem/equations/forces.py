"""Forces and moments.

Each is the weak residual, tested with a rigid motion of its boundary. Where that field spills on
to a neighbouring wall or inflow, the traction there is taken off again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, positive
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh.mesh import named_sides, side_points
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface

PARTS = ("drag", "lift", "side", "moment", "roll", "yaw")


@dataclass(frozen=True)
class Force:
    """The scales and the axes for the force on a boundary.

    A force F is recorded as the coefficient $2 F / (U^2 A)$, and a moment M as $2 M / (U^2 A L)$.
    The Strouhal number is the lift's frequency times $L / U$.

    Attributes:
        speed: The reference speed U.
        length: The reference length L.
        area: The reference area A. By default it is L in 2D, and its square in 3D.
        direction: The direction of the drag, of any length. By default it is along x.
        center: The point about which moments are recorded. By default none are.
        lift_direction: The lift's direction, in 3D. By default it is 90° to the left of the drag,
            as seen from +z. The side force is along the drag's direction times the lift's.
    """

    speed: float
    length: float
    area: float | None = None
    direction: Sequence[float] | None = None
    center: Sequence[float] | None = None
    lift_direction: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name in ("speed", "length", "area")[: 2 if self.area is None else 3]:
            positive(f"A force's {name}", getattr(self, name))
        for name in ("direction", "center", "lift_direction"):
            if (given := getattr(self, name)) is not None:
                vector = np.asarray(given)
                numbers = vector.ndim == 1 and vector.dtype.kind in "iuf"
                if not (numbers and np.isfinite(vector).all()):
                    raise InputError(f"A force's {name} must be a list of finite numbers.")
                if name != "center" and not vector.any():
                    raise InputError(f"A force's {name} must not be zero.")
                object.__setattr__(self, name, tuple(map(float, vector)))


def check_forces(mixed: MixedSpace, constraints: Constraints, scales: Mapping[str, Force]) -> None:
    for name, force in scales.items():
        sides = named_sides(mixed.mesh, name)
        if not isinstance(force, Force):
            raise InputError(f"The force on '{name}' must be a Force(speed, length).")
        if not np.isin(sides, np.r_[constraints.wall_sides, constraints.open_sides]).any():
            raise InputError(
                f"The force on '{name}' acts nowhere: that boundary is periodic, or lies inside "
                "the domain and has no condition, so the fluid passes through it. Give it one "
                "such as no-slip."
            )
        wind_axes(name, force, mixed.dimension)


class Forces:
    """The outputs are `tests @ residual + viscosity * viscous @ u + pressure @ p`.

    These matrices have a row for each of `names`. The last two terms turn the residual's natural
    traction into the true one on the boundary alone.
    """

    def __init__(
        self, operators: Operators, constraints: Constraints, scales: Mapping[str, Force]
    ) -> None:
        mixed, division = operators.space, constraints.division
        space, self.scales, names = mixed.velocity, dict(scales), []
        parts = [[sparse.csr_array((0, n))] for n in (mixed.size, mixed.size, mixed.pressure_size)]
        # A given pressure is part of the load, so the residual has no trace of it.
        pressed = all_of(
            s for n, s in division.sides.items() if division.effects[n].pressure is not None
        )
        for name, force in scales.items():
            sides = named_sides(mixed.mesh, name)
            own = np.intersect1d(sides, np.r_[constraints.wall_sides, pressed])
            others = np.setdiff1d(constraints.wall_sides, sides)
            others = others[np.isin(space.side_nodes(others), space.side_nodes(sides)).any(1)]
            stress = operators.shear - Surface(space, own).transposed_stress()
            for part, test in _rigid_motions(space, sides, name, force).items():
                mine = test[space.sharing.numbers].ravel()
                viscous, pressure = _traction(mixed, test, others)
                lacking = _traction(mixed, test, np.intersect1d(sides, pressed))
                viscous += mine @ stress - lacking[0]
                pressure += operators.slip_flux @ mine - lacking[1]
                names.append(f"{name}.{part}")
                for rows, row in zip(parts, (mine, viscous, pressure), strict=True):
                    rows.append(sparse.csr_array(row[None]))
        self.names = tuple(names)
        self.tests, self.viscous, self.pressure = (sparse.vstack(p, format="csr") for p in parts)


def wind_axes(name: str, force: Force, dimension: int) -> Array:
    """The unit directions (3, 3) of the drag, the lift and the side force."""
    for key in ("direction", "center", "lift_direction"):
        if (given := getattr(force, key)) is not None and len(given) != dimension:
            raise InputError(f"The {key} of the force on '{name}' needs {dimension} components.")

    def unit(given: Sequence[float] | Array) -> Array:
        vector = np.pad(given, (0, 3 - len(given))) / np.abs(given).max()
        return vector / np.linalg.norm(vector)

    drag = unit(force.direction or [1, 0])
    lift = unit([-drag[1], drag[0]] if drag[:2].any() else [0, 1])
    if force.lift_direction is not None:
        lift = unit(force.lift_direction)
        if abs(lift @ drag) > 1e-3:
            raise InputError(
                f"The lift_direction of the force on '{name}' must be at right angles to the drag, "
                f"and is at {np.degrees(np.arccos(np.clip(lift @ drag, -1, 1))):.4g}° to it."
            )
        lift = unit(lift - (lift @ drag) * drag)
    return np.array([drag, lift, np.cross(drag, lift)])


def force_scale(force: Force, dimension: int) -> float:
    """What turns a force into its coefficient."""
    return 2 / (force.speed**2 * (force.area or force.length ** (dimension - 1)))


def coefficients(
    name: str, force: Force, dimension: int, vectors: Array, moments: Array
) -> dict[str, Array]:
    """The parts (k,) of some force `vectors` (k, 3) with these `moments` about the origin."""
    axes = wind_axes(name, force, dimension)
    parts = {part: vectors @ axis for part, axis in zip(PARTS, axes[:dimension], strict=False)}
    if force.center is not None:
        turning = moments - np.cross(np.pad(force.center, (0, 3 - dimension)), vectors)
        parts |= {
            p: turning @ axis / force.length for p, axis in _moment_axes(axes, dimension).items()
        }
    return {part: force_scale(force, dimension) * values for part, values in parts.items()}


def _moment_axes(axes: Array, dimension: int) -> dict[str, Array]:
    return dict(zip(PARTS[3:], axes[[2, 0, 1] if dimension == 3 else [2]], strict=False))


def _rigid_motions(space: Space, sides: Indices, name: str, force: Force) -> dict[str, Array]:
    """For each part of a force, its test field (all nodes, dimension), which is zero elsewhere."""
    dim, facet = space.shape.dimension, SHAPES[space.shape.facet_name]
    axes, coordinates = wind_axes(name, force, dim), side_points(space.mesh, sides)
    nodes, which = np.unique(space.side_nodes(sides), return_inverse=True)
    motions = dict(zip(PARTS, axes[:dim], strict=False))
    if force.center is not None:
        # A periodic node has the mean place of its images.
        arms = np.zeros((len(nodes), 3))
        places = facet.basis(facet.degree_of(coordinates), facet.nodes)[0] @ coordinates
        np.add.at(arms[:, :dim], which, (places - force.center) / force.length)
        arms /= np.bincount(which.ravel())[:, None]
        for part, axis in _moment_axes(axes, dim).items():
            motions[part] = np.cross(axis, arms)
    tests = {part: np.zeros(space.all_points.shape) for part in motions}
    for part, motion in motions.items():
        tests[part][nodes] = force_scale(force, dim) * motion[..., :dim]
    return tests


def _traction(mixed: MixedSpace, test: Array, sides: Indices) -> tuple[Array, Array]:
    """The integrals over `sides` of test . d(phi)/dn (n,), and of -test . q n (pressures,)."""
    space, linear = mixed.velocity, mixed.pressure
    assert linear is not None
    shape, slope, pressure = space.shape, np.zeros(space.points.shape), np.zeros(len(linear))
    for chosen, inside, slopes, normals in evaluation.side_gradients(space, sides):
        motion = shape.basis(2, inside)[0] @ test[space.all_cells[chosen]]
        nodes, vertices = (s.local[s.all_cells[chosen]] for s in (space, linear))
        np.add.at(slope, nodes, np.einsum("cqnd,cqd,cqi->cni", slopes, normals, motion))
        np.add.at(pressure, vertices, -(normals * motion).sum(2) @ shape.basis(1, inside)[0])
    return slope.ravel(), pressure
