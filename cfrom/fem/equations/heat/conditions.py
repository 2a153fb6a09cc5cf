"""The conditions on the temperature."""

from dataclasses import dataclass

from cfrom.core.errors import InputError, unknown
from cfrom.fem.spaces.fields import FieldLike

ThermalCondition = object  # an instance of one of these classes, or the word "insulated"


@dataclass(frozen=True)
class Insulated:
    """No heat is conducted through the boundary: $∂T/∂n = 0$. It suits an outlet too."""


@dataclass(frozen=True)
class HeatFlux:
    """The condition $κ ∂T/∂n = q(x, t)$, so that a positive q heats the fluid.

    Attributes:
        value: The field q, which is the heat flux over the fluid's density and heat capacity: a
            number, a formula, or a function of the points (dimension, n) and the time.
    """

    value: FieldLike


@dataclass(frozen=True)
class Temperature:
    """The condition $T = g(x, t)$.

    Attributes:
        value: The field g: a number, a formula, or a function of the points (dimension, n) and
            the time.
    """

    value: FieldLike


# Where two conditions overlap, the later one in this list wins, unless one is a patch.
THERMAL_CONDITIONS = (Insulated, HeatFlux, Temperature)


def find_thermal(boundary: str, given: ThermalCondition) -> Insulated | HeatFlux | Temperature:
    """The condition that a user has `given` for a boundary."""
    what = f"thermal condition on '{boundary}'"
    if isinstance(given, str):
        if given.lower() in ("temperature", "flux"):
            raise InputError(f"The {what} needs a value, as in {{ {given.lower()} = 1.5 }}.")
        if given != "insulated":
            choices = ("insulated", "{ temperature = ... }", "{ flux = ... }")
            raise unknown(f"{what}:", given, choices)
        return Insulated()
    if not isinstance(given, THERMAL_CONDITIONS):
        raise InputError(f"The {what} must be Temperature(...), HeatFlux(...) or Insulated().")
    return given
