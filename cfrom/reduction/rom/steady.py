"""A steady prediction."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.reduction.dynamics.history import InputHistory
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.cautions import unseen_boundary, unseen_setting
from cfrom.reduction.rom.inputs import Overrides, Setting, combined, gain_function
from cfrom.reduction.rom.marching import Query
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.roots import Condition, expected_error, steady_state
from cfrom.reduction.rom.series import error_gains, series_along
from cfrom.reduction.rom.solution import FELT, Solution


def check_query(rom: ReducedModel, query: Query, parameters: Parameters) -> None:
    many = query.times is not None and np.size(query.times) > 1
    if many or query.end is not None or query.start is not None:
        raise InputError("A steady ROM has one time, so it takes no start, end or times.")
    given, defaults = parameters.definitions, rom.model.parameters.definitions
    if moved := [name for name in parameters.moving if given[name] != defaults[name]]:
        raise _timeless(min(moved))


def _timeless(name: str) -> InputError:
    return InputError(f"A steady ROM has one time, so {name} can't change in it.")


class SteadyPredictor:
    """Finds a ROM's root for the data at t = 0, for each of some `members`."""

    def __init__(
        self, rom: ReducedModel, members: list[Overrides], query: Query, parameters: Parameters
    ) -> None:
        check_query(rom, query, parameters)
        self._rom, self._members, self._parameters = rom, members, parameters
        self._gain, constant = gain_function(rom, query.gain, parameters)
        if not constant:
            raise _timeless(rom.model.inputs.gain)

    def run(self, member: int = 0, initial: Array | None = None) -> Solution:
        """One member's solution, which has no times if Newton's method finds no state."""
        rom, data, space, times = self._rom, self._rom.data, self._rom.space, np.zeros(1)
        assert rom.wide is not None
        values, readings = data.at_rest(self._parameters)
        gains = None if self._gain is np.ones_like else self._gain(times)
        (columns,) = combined(rom, data.at(times, readings), gains)
        coefficients = data.coefficients(readings)
        for name, value in self._members[member].items():
            columns[space.places[name]] = value / space.units[name]
            coefficients[name] = np.array([value])
        if data.moved and (self._members[member] or gains is not None):
            again = combined(rom, data.at(times, readings, columns[None, : space.inputs]), gains)
            columns[space.inputs :] = again[0, space.inputs :]
        point = np.concatenate(
            [values[0], *map(coefficients.__getitem__, data.coverage.coefficients)]
        )
        count, size = space.inputs, len(space.vectors)
        condition = Condition(columns[:count], columns[count:], data.coverage.nearest(point))
        on_outputs = condition.loads[rom.wide.rom.rank :][: len(rom.output_names)]
        history = InputHistory.constant(0.0, np.concatenate([columns[:size], on_outputs]), count)
        setting = Setting(
            history, self._parameters, values, coefficients, self._gain, *data.doubts(readings)
        )
        if (z := steady_state(rom, condition)) is None:
            return SteadySolution(rom, setting, times[:0], np.zeros((0, size)), True, 0.0)
        error, better = expected_error(
            rom.wide, z, condition, point, same=rom.wide.rom.rank == rom.rank
        )
        if better is None:
            return SteadySolution(rom, setting, times, z[None], False, error)
        loads = InputHistory.constant(0.0, columns[: len(better) + len(on_outputs)], count)
        wide = ProjectedRun(times, better[None], loads)
        return SteadySolution(rom, setting, times, z[None], False, error, wide)


@dataclass(frozen=True, eq=False)
class SteadySolution(Solution):
    """The `error` is estimated as the state is found, with the state of the `wide` ROM."""

    error: float
    wide: ProjectedRun | None = None

    @cached_property
    def series_errors(self) -> Mapping[str, Array]:
        """The gap to the wide ROM's series, and that ROM's own error times each series' gain."""
        if not (self.wide and self.rom.wide):
            return super().series_errors
        rom, gaps = self.rom.wide.rom, self.wide.z[0].copy()
        gaps[: self.path.shape[1]] -= self.path[0]
        own = np.sqrt(np.maximum(self.expected_errors**2 - gaps @ gaps, 0))
        gains = error_gains(rom, np.concatenate(rom.space.paths))[0]
        pairs = zip(series_along(rom, self.wide).items(), gains, strict=True)
        errors = {name: np.hypot(y - self.series[name], gain * own) for (name, y), gain in pairs}
        for name, misfit in zip(errors, np.nan_to_num(rom.estimate.misfits), strict=False):
            errors[name] = np.hypot(errors[name], misfit)
        return {"time": 0 * self.times, **errors}

    def model_errors(self) -> Array:
        return np.array([self.error] * len(self.times))

    def failure(self) -> str:
        cause = unseen_setting(self.rom, self.setting)
        end = f": {cause}." if cause else ". Try another rank, or more training runs."
        return f"Newton's method found no steady state of the ROM{end}"

    def doubts(self) -> Iterator[str]:
        """Steady runs are too few to show the range of a mode, so only the inputs are judged."""
        cause = unseen_setting(self.rom, self.setting)
        if cause or unseen_boundary(self.rom, self.setting, self.path) is not None:
            cause = cause or "the boundary values"
            yield f"The prediction leaves the range of the training data: {cause}."
        if (share := self.expected_errors[0] / self.rom.estimate.fluctuation) > FELT:
            yield (
                f"The expected error is large: {share:.0%} of the training runs' spread. Try a "
                "higher rank, or more runs near these parameters."
            )
