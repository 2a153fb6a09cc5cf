"""What every reader of a series gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.io.files import naming

_USUAL = ("velocity", "u", "vel", "v", "solution")  # names for the velocity, the likeliest first
Piece = tuple[Array, Mapping[str, Array]]  # points, and the fields on them


@dataclass(frozen=True)
class Frame:
    """One time of a series. Nothing is read until `field` is called."""

    source: Path
    time: float | None
    pieces: Sequence[Callable[[], Piece]]

    def field(self, name: str | None) -> tuple[Array, Array]:
        """The points, and the values there of the field that is named or else of the velocity."""
        with naming(self.source):
            pieces = [read() for read in self.pieces]
            fields = pieces[0][1]
            vectors = [
                key
                for key, values in fields.items()
                if np.ndim(values) > 1 and values.shape[1] in (2, 3)
            ]
            usual = [key for wanted in _USUAL for key in fields if key.lower() == wanted]
            candidates = [name] if name else usual[:1] or vectors or list(fields)
            if len(candidates) != 1:
                raise InputError(
                    f"Say which field is the velocity: {', '.join(fields) or 'it has none'}."
                )
            if any(candidates[0] not in piece[1] for piece in pieces):
                raise unknown("field", candidates[0], fields)
        points = np.concatenate([piece[0] for piece in pieces])
        return points, np.concatenate([piece[1][candidates[0]] for piece in pieces])
