"""A prediction in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import ComputationError, InputError, positive, unknown
from cfrom.core.formulas.parameters import Parameters
from cfrom.reduction.dynamics.trajectory import integrate
from cfrom.reduction.rom.cautions import between_two_shapes, unseen_boundary, unseen_setting
from cfrom.reduction.rom.error_estimate import Drift
from cfrom.reduction.rom.inputs import Gain, Overrides, project_inputs
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.solution import FELT, Solution

INTEGRATORS = ("adaptive", "euler")
_SLIGHT = 0.1  # of the floor: a smaller error in the start is not worth a second run
_MARGIN = 0.25  # of a mode's range in training, by which a prediction may pass it unwarned
_LARGE = 0.5  # of the fluctuation: an error that hides a quarter of the flow's own energy
_FAR = 5.0  # times the floor: even a Galerkin ROM is nearer than this while it stays on track


@dataclass(frozen=True)
class Query:
    """The arguments of `Rom.predict` that all the members of a batch share."""

    end: float | None = None
    times: ArrayLike | None = None
    start: float | None = None
    integrator: str = "adaptive"
    step: float | None = None
    gain: Gain = 1.0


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


def training_times(rom: ReducedModel, overrides: Overrides) -> Array:
    """A prediction's default times: those of the run with the nearest free coefficients."""
    runs, own = rom.space.runs, rom.model.inputs.coefficients
    wanted = {name: overrides.get(name, own[name].value) for name in runs[0].coefficients}
    return min(runs, key=lambda r: sum(abs(r.coefficients[n] - v) for n, v in wanted.items())).times


class MarchingPredictor:
    """Integrates a ROM for each of some `members`, which differ only in their free coefficients."""

    def __init__(
        self, rom: ReducedModel, members: list[Overrides], query: Query, parameters: Parameters
    ) -> None:
        self._rom, self._members, training = rom, members, training_times(rom, members[0])
        start = float(training[0] if query.start is None else query.start)
        wanted = _output_times(training, start, query.end, query.times)
        # The run begins at `start`, which need not be among the times that are wanted.
        self._skip = int(wanted[0] > start)
        self._times = np.r_[start, wanted] if self._skip else wanted
        self._step = check_integrator(query.integrator, query.step, wanted[-1] - start)
        if len(training) > 1:
            spans = (wanted[-1] - start) * (len(training) - 1) / (training[-1] - training[0])
            limits.check_limit("The prediction's length in snapshot intervals", spans, limits.STEPS)
        if (values := len(members) * len(self._times) * len(rom.space.vectors)) > 1e7:
            limits.check_memory("This prediction", 8 * values, "Ask for fewer times.")
        self._setting = project_inputs(
            rom, rom.model, start, wanted[-1], query.gain, parameters=parameters
        )

    def run(self, member: int = 0, initial: Array | None = None) -> Solution:
        """One member's solution: from `initial` (rank,), or else from the ROM's own `starts`."""
        rom, doubt = self._rom, np.zeros(self._rom.rank)
        setting = self._setting.overridden(rom.space, self._members[member])
        if initial is None:
            (point,) = setting.points(rom.data.coverage.coefficients)
            initial, doubt = rom.starts.at(point, setting.history.first)
        initial = rom.initial_filter @ initial
        size, strays = max(rom.size, float(np.sqrt(initial @ initial))), None
        march = partial(
            integrate, rom.dynamics, setting.history, self._times, size=size, step=self._step
        )
        found = march(initial, tolerance=rom.tolerance)
        if found.steps > limits.STEPS:
            raise ComputationError(f"The ROM needs over {limits.STEPS:,} steps. Lower its rank.")
        if np.linalg.norm(doubt) > _SLIGHT * max(rom.estimate.floor, rom.tolerance * size):
            other = march(initial + rom.initial_filter @ doubt, tolerance=rom.tolerance).path
            strays = np.full(len(found.path), rom.estimate.fluctuation)
            reached = min(len(other), len(strays))
            strays[:reached] = np.linalg.norm(other[:reached] - found.path[:reached], axis=1)
            strays = strays[self._skip :]
        times, path = self._times[self._skip : len(found.path)], found.path[self._skip :]
        return MarchedSolution(
            rom, setting, times, path, not found.complete, float(self._times[0]), strays
        )


@dataclass(frozen=True, eq=False)
class MarchedSolution(Solution):
    """If the state at the `start` is a guess, `start_errors` has its likely cost in time."""

    start: float
    start_errors: Array | None

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        estimate, cover = self.rom.estimate, self.rom.data.coverage
        outside, further = estimate(self.start, self.times, self.path, self.rom.space.spatial)
        if len(estimate.curvatures):
            between = cover.between(self.setting.values, estimate.curvatures)
            outside = np.hypot(outside, min(between, estimate.fluctuation))
        return outside, np.maximum(further, self._detuning)

    @cached_property
    def _detuning(self) -> Array:
        gap = self.rom.data.coverage.unbent(self.setting.coefficients)
        return self.rom.estimate.detuning(gap, self.times - self.start)

    def known_errors(self) -> tuple[Array, Array]:
        """Past the longest forecast of the training, all of the drift may be one of phase."""
        estimate, leads = self.rom.estimate, self.times - self.start
        if estimate.recovery or not (drift := estimate.drift):
            return self._parts[0], 0 * leads
        guess = 0 if self.start_errors is None else self.start_errors
        slips = np.hypot(np.maximum(drift.slip * leads, self._detuning), guess)
        return self._parts[0], np.where(leads > drift.leads[-1], np.inf, slips)

    def model_errors(self) -> Array:
        return np.hypot(*self._parts)

    @property
    def expected_errors(self) -> Array:
        own = self.own_errors
        return own if self.start_errors is None else np.hypot(own, self.start_errors)

    def failure(self) -> str:
        reached = self.times[-1] if len(self.times) else self.start
        return f"The ROM blew up after t = {reached:g}. Try another rank, or auto."

    def own_cautions(self) -> list[str]:
        unknown = (
            "This ROM has no record of its training path, so its expected error is the floor "
            "alone. Build it again from the snapshots for a whole estimate."
        )
        return super().own_cautions() + [unknown] * (self.rom.estimate.drift is None)

    def doubts(self) -> Iterator[str]:
        estimate, times, start = self.rom.estimate, self.times, self.start
        size = _motion(self.rom)
        if cause := unseen_setting(self.rom, self.setting) or self._unseen_state():
            yield f"The prediction leaves the range of the training data: {cause}."
        for name in () if estimate.recovery else between_two_shapes(self.rom, self.setting):
            yield (
                f"The runs have only two values of {name}, which shapes the mesh. A flow that "
                "oscillates may keep the frequency of one of them. Train on a third in between."
            )
        if self.start_errors is not None and (share := self.start_errors.max() / size) > FELT:
            yield (
                f"No training run has these parameters, so the start at t = {start:g} is a guess. "
                f"That may put the path off by {share:.0%} of the flow's fluctuation, though a "
                "flow that repeats keeps only an error of phase. Give an initial state, or train "
                "from t = 0."
            )
        if estimate.unseen(start, times[-1:])[0] > FELT * size:
            yield (
                f"The flow was still developing when its training ended at t = {estimate.end:g}, "
                "so the modes may not hold what comes later. Train for longer."
            )
        elif (limit := foresight(self.rom, start)) and times[-1] - start > limit[0]:
            yield limit[1]
        elif _lasts(
            large := self.own_errors > min(_LARGE * size, max(FELT * size, _FAR * estimate.floor))
        ):
            yield (
                f"The expected error is large from t = {times[large.argmax()]:g}, and reaches "
                f"{self.own_errors.max() / size:.0%} of the flow's fluctuation. Try auto, a higher "
                "rank, or training data that are more like this run."
            )

    def _unseen_state(self) -> str | None:
        """A clause that says where the boundary values or a mode first leave their range."""
        first = self.rom.space.inputs
        (low, high), a = self.rom.space.bounds[:, first:], self.path[:, first:]
        margins = _MARGIN * (high - low) + max(
            0.02 * (high - low).max(), self.rom.estimate.floor, _round_off(self.rom)
        )
        outside, found = (a < low - margins) | (a > high + margins), []
        if (row := unseen_boundary(self.rom, self.setting, self.path)) is not None:
            found.append((row, "the boundary values"))
        if _lasts(outside.any(1)):
            row, mode = np.argwhere(outside)[0].tolist()
            found.append((row, f"mode {mode + 1}"))
        row, what = min(found, key=lambda pair: pair[0], default=(0, None))
        return what and f"{what} at t = {self.times[row]:g}"


def foresight(rom: ReducedModel, start: float) -> tuple[float, str] | None:
    """For a flow that does not repeat: how long a path from the `start` holds, and the warning."""
    if (drift := rom.estimate.drift) is None or (drift.repeats and not drift.chaotic):
        return None
    lead = drift.horizon(_motion(rom))
    horizon = float(f"{lead:.2g}")
    cause, after = "is chaotic", "After that, only its statistics do."
    if not drift.chaotic:
        lead, cause = (
            min(float(drift.leads[-1]) * 1.001, lead),
            "does not repeat in its training data",
        )
        after = f"{after[:-1]}, as far as the training was long enough to show them."
    return lead, (
        f"The flow {cause}, so the ROM's path means something for about {horizon:g} time units, "
        f"up to t = {start + horizon:g}. {_missed(drift) or after}"
    )


def _round_off(rom: ReducedModel) -> float:
    return 1e-8 * rom.magnitude if rom.space.paths else 0.0


def _motion(rom: ReducedModel) -> float:
    """A flow that only follows its boundary values has a fluctuation of round-off."""
    return max(rom.estimate.fluctuation, _round_off(rom))


def _missed(drift: Drift) -> str:
    return (
        f"Its statistics miss those of the training data too, by {drift.miss:.0%} of the energy. "
        "Try another rank, or a longer training."
    ) * bool(drift.miss)


def _lasts(times: Mask) -> bool:
    """Whether something holds at the end, or for a tenth of the times. A sudden start does not."""
    return bool(times[-1] or times.mean() > 0.1)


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
