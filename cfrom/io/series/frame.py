"""What every reader of a series gives."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.io.files import naming
from cfrom.io.vtk_grids import Block

_USUAL = ("velocity", "u", "vel", "v", "solution")  # names for the velocity, the likeliest first


@dataclass(frozen=True)
class Frame:
    """One time of a series. None of its `parts` is read until `field` is called.

    `names` are those of its fields, if they are known without reading it.
    """

    source: Path
    time: float | None
    parts: Sequence[Callable[[], list[Block]]]
    names: frozenset[str] | None = None

    def field(self, name: str | None) -> tuple[Array, Array]:
        """The points, and the values there of the field that is named or else of the velocity."""
        with naming(self.source):
            pieces = [piece for read in self.parts for piece in read()]
            fields = {key: values for piece in pieces for key, values in piece.data.items()}
            if not fields:
                raise InputError(
                    "It has no field on its points, and data on cells are not supported. Convert "
                    "them with ParaView's Cell Data to Point Data."
                )
            vectors = [key for key, values in fields.items() if values.shape[1:] in ((2,), (3,))]
            candidates = [name] if name else usual_name(fields) or vectors or list(fields)
            if len(candidates) != 1:
                raise InputError(f"Say which field is the velocity: {', '.join(fields)}.")
            if candidates[0] not in fields:
                raise unknown("field on the points", candidates[0], fields)
        having = [(p.points, p.data[candidates[0]]) for p in pieces if candidates[0] in p.data]
        points, values = (np.concatenate(arrays) for arrays in zip(*having, strict=True))
        return points, values


def usual_name(names: Collection[str]) -> list[str]:
    """The likeliest of `names` for the velocity, if any is usual."""
    return [key for wanted in _USUAL for key in sorted(names) if key.lower() == wanted][:1]
