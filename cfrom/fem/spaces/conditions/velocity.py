"""An inflow, or a wall that moves along itself."""

from dataclasses import dataclass

from cfrom.core.errors import InputError
from cfrom.fem.spaces.conditions.effect import Effect
from cfrom.fem.spaces.fields import FieldLike


@dataclass(frozen=True)
class Velocity:
    """The condition $u = g(x, t)$.

    Attributes:
        value: The field g: a number or a formula for each component, or a function of the points
            (dimension, n) and the time that returns the components.
    """

    value: FieldLike


def effect(condition: Velocity) -> Effect:
    if condition.value is None:
        raise InputError("Velocity needs a value: a number or a formula for each component.")
    return Effect(holds="all", velocity=condition.value)
