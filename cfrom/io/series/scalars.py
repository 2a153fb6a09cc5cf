"""The scalars of another solver's snapshots, carried to a flow's nodes."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.importing.transfer import FieldTransfer
from cfrom.io.files import naming
from cfrom.io.series.series import Series

_FOREIGN = 0.5  # of the data's range: a thin layer on a wall is extrapolated better than this


class ImportedScalar:
    """Iterating gives each snapshot's values at this process's nodes, with the model's boundary
    values.

    After that, `name` is the field's name in the source.
    """

    def __init__(self, parts: FlowParts, scalar: ScalarEquation, series: Series) -> None:
        self._parts, self._scalar, self._series = parts, scalar, series
        self._noun = scalar.words.noun
        if scalar.name not in series.scalars:
            raise InputError(
                f"The model has a {self._noun}, and these snapshots have no {self._noun} at every "
                "time. Give it beside the velocity, or leave it out of the model."
            )
        self._gaps, self._ranges = list[float](), list[float]()

    def __iter__(self) -> Iterator[Array]:
        scalar, series, first, transfer = self._scalar, self._series, None, None
        sharing = scalar.space.sharing
        held = sharing.collect(scalar.boundaries.is_held)
        for read, source, time in zip(
            series.scalars[scalar.name], series.sources, series.checked_times(), strict=True
        ):
            field, boundary = read(), np.zeros(scalar.size)
            self.name = field.name
            with naming(source):
                if transfer is None or first is None or not field.lie_as(first):
                    first, transfer = field, FieldTransfer(self._parts, field, held)
                values = transfer.scalars(field.values)
            if not np.abs(values).max() < 1e100:
                raise InputError(f"The {scalar.words.noun} at t = {time:g} is not finite.")
            boundary[scalar.boundaries.held] = scalar.boundaries.values(time)
            given = sharing.collect(boundary)[:, None]
            if held.any():
                self._gaps.append(float(np.abs(transfer(values) - given)[held].mean()))
                self._ranges.append(float(np.ptp(values) + 1e-5 * np.abs(values).max()))
            yield np.where(held[:, None], given, transfer(values, given))[sharing.numbers, 0]

    def warnings(self) -> list[str]:
        if not self._gaps or (gap := np.median(self._gaps)) <= _FOREIGN * max(self._ranges):
            return []
        return [
            f"Where the model gives the {self._noun}, the snapshots are {gap:.3g} from it on "
            f"average. Check its conditions, and the {self._noun}'s unit."
        ]
