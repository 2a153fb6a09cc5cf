"""The temperatures of another solver's snapshots, carried to a flow's nodes."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.fem.equations.heat.equation import Heat
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.importing.transfer import Transfer
from cfrom.io.files import naming
from cfrom.io.series.series import Series

_FOREIGN = 0.5  # of the data's range: a thin layer on a wall is extrapolated better than this


class Temperatures:
    """Iterate over it for each one at this process's nodes, with the model's boundary values.

    After that, `name` is the field's own.
    """

    def __init__(self, parts: FlowParts, heat: Heat, series: Series) -> None:
        if series.temperatures is None:
            raise InputError(
                "The model has heat, and these snapshots have no temperature at every time. Give "
                "it beside the velocity, or leave the heat out."
            )
        self._parts = parts
        self._heat = heat
        self._series = series
        self._readers = series.temperatures
        self._gaps, self._ranges = list[float](), list[float]()

    def __iter__(self) -> Iterator[Array]:
        heat, series, first, transfer = self._heat, self._series, None, None
        sharing, held = heat.space.sharing, heat.boundaries.all_held
        for read, source, time in zip(
            self._readers, series.sources, series.checked_times(), strict=True
        ):
            field, boundary = read(), np.zeros(heat.size)
            self.name = field.name
            with naming(source):
                if transfer is None or first is None or not field.lie_as(first):
                    first, transfer = field, Transfer(self._parts, field, held)
                values = transfer.scalars(field.values)
            if not np.abs(values).max() < 1e100:
                raise InputError(f"The temperature at t = {time:g} is not finite.")
            boundary[heat.boundaries.held] = heat.boundaries.values(time)
            given = sharing.collect(boundary)[:, None]
            if held.any():
                self._gaps.append(float(np.abs(transfer(values) - given)[held].mean()))
                self._ranges.append(float(np.ptp(values) + 1e-5 * np.abs(values).max()))
            yield np.where(held[:, None], given, transfer(values, given))[sharing.numbers, 0]

    def warnings(self) -> list[str]:
        if not self._gaps or (gap := np.median(self._gaps)) <= _FOREIGN * max(self._ranges):
            return []
        return [
            f"Where the model gives the temperature, the snapshots are {gap:.3g} from it on "
            "average. Check the thermal conditions, and the temperature's unit."
        ]
