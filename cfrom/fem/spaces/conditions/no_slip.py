"""A wall at rest."""

from dataclasses import dataclass

from cfrom.fem.spaces.conditions.effect import Effect


@dataclass(frozen=True)
class NoSlip:
    """The condition $u = 0$. It wins at the nodes that it shares with any other condition."""


def effect(_: NoSlip) -> Effect:
    return Effect(holds="all")
