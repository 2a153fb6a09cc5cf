"""A measured signal."""

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError

_SLACK = 1e-9  # of a table's span: a run's last time may pass its end by round-off
_FINER, _FEWEST, _MOST = 8, 8, 20_000  # rows for each sample, and the samples worth smoothing


class Table:
    """A signal that is linear between its rows. Call it with a time, or with an array of them.

    A formula may call it by the name that it has among a flow's `tables`. It is an error to ask
    for a time outside it.

    Args:
        times: Two or more times (k,), which increase.
        values: The signal (k,) at each.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        try:
            self.times, self.values = (np.array(column, dtype=float) for column in (times, values))
        except (TypeError, ValueError):
            raise InputError("A table's times and values must be lists of numbers.") from None
        if self.times.ndim != 1 or self.times.shape != self.values.shape or len(self.times) < 2:
            raise InputError("A table needs two or more times, and one value for each.")
        if not np.isfinite([self.times, self.values]).all():
            raise InputError("A table's times and values must be finite.")
        if (back := np.flatnonzero(np.diff(self.times) <= 0)).size:
            before, after = self.times[back[0] : back[0] + 2]
            raise InputError(f"A table's times must increase, and {after:g} follows {before:g}.")

    def __repr__(self) -> str:
        return f"Table({len(self.times):,} rows, t = {self.times[0]:g} to {self.times[-1]:g})"

    def __call__(self, time: ArrayLike) -> Array:
        return look_up(self, "The table", time)


def smoothed(table: Table) -> Table:
    """A finer table, on a smooth curve through evenly spaced rows. Any other stays as it is.

    Straight lines would lose a share of each tone, and Akima's curve does not ring at a jump.
    """
    from scipy.interpolate import Akima1DInterpolator

    first = int(table.times[0] == 0 and table.values[0] == table.values[1])  # as `held_back` adds
    times, values, gaps = table.times[first:], table.values[first:], np.diff(table.times[first:])
    if not _FEWEST <= len(times) <= _MOST or np.ptp(gaps) > 0.05 * gaps.mean():
        return table
    fine = np.interp(np.arange(_FINER * len(gaps) + 1) / _FINER, np.arange(len(times)), times)
    found = Akima1DInterpolator(times, values, method="makima")(fine)
    return Table(np.r_[table.times[:first], fine], np.r_[table.values[:first], found])


def held_back(table: Table) -> Table:
    """The table with its first value from t = 0 on, where a model's data are first read."""
    if table.times[0] <= 0:
        return table
    return Table(np.r_[0, table.times], np.r_[table.values[0], table.values])


def look_up(table: Table, label: str, time: ArrayLike) -> Array:
    """The table's values. An error calls it by its `label`."""
    wanted, first, last = np.asarray(time, dtype=float), table.times[0], table.times[-1]
    slack = _SLACK * (last - first)
    if (late := wanted.max(initial=last)) > last + slack:
        raise InputError(
            f"{label} ends at {last:.10g}, and the run needs it after that, as at {late:.10g}. "
            f"Add rows, or end the run sooner. To hold its last value, call it with "
            f"min(t, {last:.10g})."
        )
    if (early := wanted.min(initial=first)) < first - slack:
        raise InputError(
            f"{label} starts at {first:.10g}, and is needed at {early:.10g}. Add rows, or call it "
            f"with t + {first - early:.10g} to shift it."
        )
    return np.interp(wanted, table.times, table.values)
