"""An outlet that stays stable when fluid comes back in."""

from dataclasses import dataclass

from cfrom.fem.spaces.conditions.effect import Effect


@dataclass(frozen=True)
class Open:
    """The directional "do nothing" condition $ν ∂u/∂n - p n = min(u · n, 0) u / 2$.

    It equals `Outflow` where fluid leaves. Fluid that comes in brings no energy with it.
    """


def effect(_: Open) -> Effect:
    return Effect(holds="none", resists_backflow=True)
