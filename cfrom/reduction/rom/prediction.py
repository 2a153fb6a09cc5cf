"""The arguments of a prediction, checked once for a whole batch, and the range warning."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError, RomWarning, positive, unknown
from cfrom.reduction.rom.inputs import Inflow, make_drive
from cfrom.reduction.rom.solution import Prediction
from cfrom.reduction.rom.trajectory import fly

if TYPE_CHECKING:
    from cfrom.reduction.rom.rom import Rom

INTEGRATORS = ("adaptive", "euler")
_MARGIN = 0.25  # of a coordinate's range in training, by which a prediction may pass it unwarned


def check_integrator(integrator: str, step: float | None, span: float) -> float | None:
    """Euler's step, or None for the adaptive integrator, which has no use for one."""
    if integrator not in INTEGRATORS:
        raise unknown("integrator", integrator, INTEGRATORS)
    if integrator == "adaptive":
        return None
    if step is None:
        raise InputError("The integrator 'euler' needs a step.")
    limits.check_limit("The number of ROM steps", span / positive("step", step), limits.STEPS)
    return float(step)


class Request:
    def __init__(
        self,
        rom: "Rom",
        end: float | None,
        times: ArrayLike | None,
        start: float | None,
        viscosities: Sequence[float | None],
        inflow: Inflow,
        integrator: str,
        step: float | None,
    ) -> None:
        self._rom = rom
        self._viscosities = [
            rom.model.viscosity if v is None else positive("viscosity", v) for v in viscosities
        ]
        anchors = rom._space._anchors
        trained = np.array([anchor.viscosity for anchor in anchors])
        nearest = np.abs(np.subtract.outer(self._viscosities, trained)).argmin(1)
        self._anchors = [anchors[i] for i in nearest]
        training = self._anchors[0].times
        start = float(training[0] if start is None else start)
        wanted = _output_times(training, start, end, times)
        # The run begins at `start`, which need not be among the times that are wanted.
        self._skip = int(wanted[0] > start)
        self.times = np.r_[start, wanted] if self._skip else wanted
        self._step = check_integrator(integrator, step, wanted[-1] - start)
        if len(training) > 1:
            spans = (wanted[-1] - start) / np.diff(training).mean()
            limits.check_limit("The prediction's length in snapshot intervals", spans, limits.STEPS)
        values = len(viscosities) * len(self.times) * (rom.rank + rom.basis._inputs)
        if values > 1e7:
            limits.check_memory("This prediction", 8 * values, "Ask for fewer times.")
        self._drive = make_drive(rom, rom.model, start, wanted[-1], inflow)

    def coefficients(self, initial: ArrayLike | None) -> Array | None:
        if initial is None:
            return None
        given, rom = np.asarray(initial, dtype=float), self._rom
        if given.shape == (rom.model.mass.shape[0],):
            return rom._space.project(given)
        if given.shape != (rom.rank,) or not np.isfinite(given).all():
            raise InputError(
                f"initial must be {rom.rank} finite coefficients, or a state of "
                f"{rom.model.mass.shape[0]} values. Its shape is {given.shape}."
            )
        return given

    def run(self, member: int, initial: Array | None) -> Prediction:
        rom, viscosity = self._rom, self._viscosities[member]
        initial = rom._entry @ (self._anchors[member].initial if initial is None else initial)
        size = max(rom._size, float(np.sqrt(initial @ initial)))
        flight = fly(
            rom._rates,
            viscosity,
            self._drive,
            self.times,
            initial,
            size,
            step=self._step,
            tolerance=rom._tolerance,
        )
        if flight.steps > limits.STEPS:
            raise ComputationError(f"The ROM needs over {limits.STEPS:,} steps. Lower its rank.")
        times, path = self.times[self._skip : len(flight.path)], flight.path[self._skip :]
        return Prediction(rom, times, viscosity, not flight.complete, path, self._drive)


def _output_times(
    training: Array, start: float, end: float | None, times: ArrayLike | None
) -> Array:
    if not np.isfinite(start):
        raise InputError(f"start must be finite, not {start}.")
    if times is not None:
        wanted = np.array(times, dtype=float, ndmin=1)
        if end is not None:
            raise InputError("Give end or times, not both.")
        if wanted.ndim != 1 or not (
            wanted.size and np.isfinite(wanted[-1]) and (np.diff(wanted) > 0).all()
        ):
            raise InputError("times must be a list of finite times that increase.")
        if not wanted[0] >= start - 1e-9 * max(abs(start), wanted[-1] - start):
            raise InputError(
                f"The ROM starts at t = {start:g}, and can't go back to {wanted[0]:g}."
            )
        return wanted
    if end is None:
        return training + (start - training[0])
    if not start < end < np.inf:
        raise InputError(f"end must come after the ROM's start at t = {start:g}, and is {end:g}.")
    gap = np.ptp(training) / max(1, len(training) - 1) or (end - start) / 100
    count = min(np.ceil((end - start) / gap - 1e-6), limits.SNAPSHOTS - 1)
    return np.linspace(start, end, max(1, int(count)) + 1)


def warn_outside(predictions: Sequence[Prediction]) -> None:
    """One warning, if any of these leaves the viscosities, inputs or states of the training."""
    rom = predictions[0].rom
    trained = [anchor.viscosity for anchor in rom.basis._anchors]
    low, high, inputs = min(trained), max(trained), rom.basis._inputs
    bounds = rom._space._bounds
    widths = bounds[1] - bounds[0]
    margins = _MARGIN * widths + 0.02 * widths[inputs:].max()
    margins[:inputs] = 0.02
    causes: list[str] = []
    for prediction in predictions:
        outside = (prediction._path < bounds[0] - margins) | (
            prediction._path > bounds[1] + margins
        )
        if not low * (1 - 1e-9) <= prediction.viscosity <= high * (1 + 1e-9):
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            causes.append(f"the viscosity is {prediction.viscosity:g}, and training had {span}")
        elif outside.any():
            row, column = np.argwhere(outside)[0]
            what = "the boundary values" if column < inputs else f"mode {column - inputs + 1}"
            causes.append(f"{what} at t = {prediction.times[row]:g}")
    if causes:
        who = (
            "The prediction leaves" if len(predictions) == 1 else f"{len(causes)} predictions leave"
        )
        warnings.warn(
            f"{who} the range of the training data: {causes[0]}.", RomWarning, stacklevel=3
        )
