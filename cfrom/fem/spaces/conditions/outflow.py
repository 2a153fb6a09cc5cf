"""An outlet."""

from dataclasses import dataclass

from cfrom.fem.spaces.conditions.effect import Effect


@dataclass(frozen=True)
class Outflow:
    """The "do nothing" condition $ν ∂u/∂n - p n = 0$."""


def effect(_: Outflow) -> Effect:
    """It is the weak form's natural condition."""
    return Effect(holds="none")
