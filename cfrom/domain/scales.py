"""The scales and the axes that make coefficients of forces and of heat fluxes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, positive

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


@dataclass(frozen=True)
class Nusselt:
    """The scales of a Nusselt number: a boundary's mean of $∂T/∂n$, times $L / ΔT$.

    It is positive where heat enters the fluid, and negative where it leaves.

    Attributes:
        length: The reference length L.
        difference: The reference difference of temperature ΔT.
    """

    length: float
    difference: float

    def __post_init__(self) -> None:
        for name in ("length", "difference"):
            positive(f"A Nusselt number's {name}", getattr(self, name))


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
            p: turning @ axis / force.length for p, axis in moment_axes(axes, dimension).items()
        }
    return {part: force_scale(force, dimension) * values for part, values in parts.items()}


def moment_axes(axes: Array, dimension: int) -> dict[str, Array]:
    return dict(zip(PARTS[3:], axes[[2, 0, 1] if dimension == 3 else [2]], strict=False))


def rescaled(
    name: str, parts: Mapping[str, Array], own: Force, other: Force, dimension: int
) -> dict[str, Array]:
    """The `parts` of a force that has its `own` scales and axes, as they are with the `other`."""
    axes, scale = wind_axes(name, own, dimension), force_scale(own, dimension)
    vectors = np.transpose([parts[part] for part in PARTS[:dimension]]) @ axes[:dimension] / scale
    if own.center is None:
        return coefficients(name, replace(other, center=None), dimension, vectors, 0 * vectors)
    moments = np.cross(np.pad(own.center, (0, 3 - dimension)), vectors)
    for part, axis in moment_axes(axes, dimension).items():
        moments += np.outer(parts[part], axis) * own.length / scale
    return coefficients(name, other, dimension, vectors, moments)
