"""The flow's boundary conditions, and the table of what each one does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from cfrom.core.errors import InputError, unknown
from cfrom.domain.given import FieldLike

Condition = object  # an instance of a class in the table, or one of the table's words


@dataclass(frozen=True)
class NoSlip:
    """The condition $u = 0$. It wins at the nodes that it shares with any other condition."""


@dataclass(frozen=True)
class Velocity:
    """The condition $u = g(x, t)$.

    Attributes:
        value: The field g: a number or a formula for each component, or a function of the points
            (dimension, n) and the time that returns the components.
    """

    value: FieldLike


@dataclass(frozen=True)
class Slip:
    """The condition $u · n = 0$ with no shear stress, on a straight or a curved wall."""


@dataclass(frozen=True)
class Periodic:
    """The velocity and the pressure are the same as on another boundary, a translation away.

    Attributes:
        partner: The name of that boundary, which needs no condition of its own.
    """

    partner: str


@dataclass(frozen=True)
class Pressure:
    """The condition $ν ∂u/∂n - p n = -P(x, t) n$. Fluid may pass it either way.

    Attributes:
        value: The kinematic pressure P: a number, a formula, or a function of the points
            (dimension, n) and the time.
    """

    value: FieldLike


@dataclass(frozen=True)
class Outflow:
    """The "do nothing" condition $ν ∂u/∂n - p n = 0$."""


@dataclass(frozen=True)
class Open:
    """The directional "do nothing" condition $ν ∂u/∂n - p n = min(u · n, 0) u / 2$.

    It equals `Outflow` where fluid leaves. Fluid that comes in brings no energy with it.
    """


@dataclass(frozen=True)
class Effect:
    """What a condition does on its boundary. By default that is nothing: no traction acts there.

    Attributes:
        holds: The directions in which the velocity is prescribed. A boundary that holds none is
            open: fluid may pass it, and it sets the level of the pressure. A "paired" one is no
            boundary to the fluid.
        velocity: The values where "all" are held, or None for zero.
        resists_backflow: Whether an open boundary takes the energy of the fluid that comes in.
        pressure: The pressure that acts on an open boundary, or None for zero.
        partner: The boundary that a "paired" one is joined to.
    """

    holds: Literal["all", "normal", "none", "paired"] = "none"
    velocity: FieldLike | None = None
    resists_backflow: bool = False
    pressure: FieldLike | None = None
    partner: str | None = None


class Kind(NamedTuple):
    """A public class, what its instances do, and the `words` for it in a case or a stored file."""

    cls: type
    effect: Callable[[Any], Effect]
    words: tuple[str, ...] = ()


# Where two conditions meet or overlap, the later one in this list wins, unless one is a patch.
CONDITIONS = [
    Kind(Open, lambda _: Effect("none", resists_backflow=True), ("open",)),
    Kind(Outflow, lambda _: Effect("none"), ("outflow",)),
    Kind(Pressure, lambda given: Effect("none", pressure=given.value)),
    Kind(Periodic, lambda given: Effect("paired", partner=given.partner)),
    Kind(Slip, lambda _: Effect("normal"), ("slip", "symmetry")),
    Kind(Velocity, lambda given: Effect("all", velocity=given.value)),
    Kind(NoSlip, lambda _: Effect("all"), ("no-slip",)),
]


def find_condition(boundary: str, given: Condition) -> tuple[Kind, Effect]:
    """The row and the effect of the condition that a user has `given` for a boundary."""
    if isinstance(given, str):
        classes = {word: kind.cls for kind in CONDITIONS for word in kind.words}
        if given.lower() in ("periodic", "cyclic", "pressure"):
            form = "pressure = 1.5" if given.lower() == "pressure" else 'periodic = "OTHER SIDE"'
            raise InputError(f"The condition on '{boundary}' needs a value, as in {{ {form} }}.")
        if given not in classes:
            raise unknown(f"condition on '{boundary}':", given, sorted(classes))
        given = classes[given]()
    if isinstance(given, Velocity | Pressure) and given.value is None:
        raise InputError(f"The condition on '{boundary}' needs a value: numbers or formulas.")
    if isinstance(given, Periodic) and not isinstance(given.partner, str):
        raise InputError("Periodic needs the name of the other boundary.")
    for kind in CONDITIONS:
        if isinstance(given, kind.cls):
            return kind, kind.effect(given)
    *others, last = (f"{k.cls.__name__}({'' if k.words else '...'})" for k in reversed(CONDITIONS))
    raise InputError(f"The condition on '{boundary}' must be {', '.join(others)} or {last}.")
