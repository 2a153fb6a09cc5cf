"""The answer of a ROM that readings have kept on track."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.core.formulas.parameters import Definition
from cfrom.core.formulas.tables import Table
from cfrom.reduction.dynamics.history import SampledHistory
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.cautions import unseen_setting
from cfrom.reduction.rom.error_estimate import fading_mean
from cfrom.reduction.rom.inputs import Setting
from cfrom.reduction.rom.instants import joined
from cfrom.reduction.rom.series import series_along
from cfrom.reduction.rom.solution import FELT, Solution
from cfrom.reduction.sensors.plant import Plant
from cfrom.reduction.sensors.tracking import Estimate, Memory

_LARGE = 0.5  # of the fluctuation: an error that hides a quarter of the flow's own energy
_OFTEN = 0.2  # of the times
_VAGUE = 0.5  # of a parameter's spread in training: an error that the readings have hardly lessened


@dataclass(frozen=True, eq=False)
class FilteredSolution(Solution):
    """Each entry of the `estimates` has a row for each time, as a steady ROM has a solution."""

    plant: Plant
    sensors: tuple[str, ...]
    estimates: Estimate
    steady_states: Sequence[Solution]
    memory: Memory

    @classmethod
    def of(
        cls,
        plant: Plant,
        sensors: Sequence[str],
        times: Array,
        found: Sequence[Estimate],
        memory: Memory,
    ) -> "FilteredSolution":
        estimates = Estimate(*map(np.array, zip(*found, strict=True)))
        each = [plant.at(*pair) for pair in zip(estimates.values, times, strict=True)]
        states = [one for one in each if isinstance(one, Solution)]
        settings = [one.setting if isinstance(one, Solution) else one for one in each]
        known: dict[str, Definition] = {
            name: float(own[-1]) if fixed or len(times) < 2 else Table(times, own)
            for name, own, fixed in zip(plant.unknown, estimates.values.T, plant.fixed, strict=True)
        }
        setting = joined(settings, times, plant.parameters.changed(known)) if known else settings[0]
        path = estimates.shown[:, len(plant.names) :]
        return cls(
            plant.rom, setting, times, path, False, plant, (*sensors,), estimates, states, memory
        )

    @cached_property
    def series(self) -> Mapping[str, Array]:
        values = zip(self.plant.names, self.estimates.shown.T, strict=False)
        unknown = zip(self.plant.unknown, self.estimates.values.T, strict=True)
        return {"time": self.times, **dict(values), **dict(unknown)}

    @cached_property
    def series_errors(self) -> Mapping[str, Array]:
        misfits = np.tile(self.plant.misfits, (len(self.times), 1))
        for row, state in zip(misfits, self.steady_states, strict=False):
            row[: len(state.series) - 1] = np.concatenate([*state.series_errors.values()][1:])
        errors = np.hstack(
            [
                np.sqrt(self.estimates.variances + misfits**2 + self._inertia() ** 2),
                self.estimates.value_errors,
            ]
        )
        return {"time": 0 * self.times, **dict(zip([*self.series][1:], errors.T, strict=True))}

    def _inertia(self) -> Array:
        """What each series would gain from the rates of the unknown parameters, which it lacks."""
        rom, times, history, gains = (
            self.rom,
            self.times,
            self.setting.history,
            0 * self.estimates.variances,
        )
        if rom.space.steady or not self.plant.unknown or len(times) < 2:
            return gains
        columns, rates, first = history(times), history(times, rate=True), rom.space.inputs
        slopes = np.gradient(columns[:, :first], times, axis=0) - rates[:, :first]
        lasting = (rom.estimate.memory or np.ptp(times)) / 2
        slopes = np.transpose([fading_mean(times, own.copy(), lasting) for own in slopes.T])
        columns[:, first:] -= slopes @ rom.inertia(self.path[-1]).T
        rates[:, :first] += slopes
        pushed = SampledHistory.of(times, columns, rates, first)
        for i, (name, own) in enumerate(
            series_along(rom, ProjectedRun(times, self.path, pushed)).items()
        ):
            gains[:, i] = own - self.series[name]
        return gains

    @property
    def outliers(self) -> Mapping[str, Mask]:
        return dict(zip(self.sensors, self.estimates.faulty.T, strict=True))

    @property
    def shape_values(self) -> Array:
        return self.setting.values[-1:]

    def diagnostic_path(self, name: str) -> Array:
        if self.steady_states:
            return np.concatenate([state.diagnostic_path(name) for state in self.steady_states])
        return super().diagnostic_path(name)

    def model_errors(self) -> Array:
        return np.sqrt(self.estimates.square + self._outside**2)

    @cached_property
    def _outside(self) -> Array:
        """The part of the error that no reading can take away."""
        if self.steady_states:
            return np.concatenate([state.model_errors() for state in self.steady_states])
        estimate, cover = self.rom.estimate, self.rom.data.coverage
        bends = estimate.curvatures
        between = cover.between(self.setting.values, bends) if len(bends) else 0.0
        return np.full(
            len(self.times), np.hypot(estimate.floor, min(between, estimate.fluctuation))
        )

    def failure(self) -> str:
        raise AssertionError("A filter reaches its last time.")

    def doubts(self) -> Iterator[str]:
        found, times, size = self.estimates, self.times, self.rom.estimate.fluctuation
        if cause := unseen_setting(self.rom, self._nearest_setting()):
            yield f"The estimate leaves the range of the training data: {cause}."
        if faulty := [
            f"{own.sum():,} of {name}, from t = {times[own.argmax()]:g}"
            for name, own in self.outliers.items()
            if own.any()
        ]:
            yield f"Readings that the ROM can't explain were set aside: {'; '.join(faulty)}."
        if found.restarted.any():
            yield (
                f"The ROM blew up before t = {times[found.restarted.argmax()]:g}, and the estimate "
                "began anew there. Try the method 'auto', or another rank."
            )
        if (share := max(np.mean(found.strain), found.faulty.mean(1).mean())) > _OFTEN:
            yield (
                f"The readings disagree with the ROM for {share:.0%} of the time, so the estimate "
                "and its error are in doubt. Check their names, units and noise, the unit of their "
                "times, and the parameters."
            )
        later = slice(len(times) // 2, None)
        errors = self.own_errors[later] / (size or 1)
        if np.median(errors) > max(_LARGE, 1.5 * self.rom.estimate.floor / (size or 1)) or (
            self.steady_states and np.median(errors) > FELT
        ):
            yield (
                f"The expected error is large: {np.median(errors):.0%} of the flow's fluctuation. "
                "Read more sensors or more often, or try the places that place_sensors gives."
            )
        for name, own, scale in zip(
            self.plant.unknown, found.value_errors.T, self.plant.scales, strict=False
        ):
            if own[later].min() > _VAGUE * scale:
                yield f"The readings say little of {name}. Its error is still {own[-1]:.2g}."

    def _nearest_setting(self) -> Setting:
        """The setting, with each estimate as near to the training's range as its error allows."""
        if not self.plant.unknown:
            return self.setting
        cover, found = self.rom.data.coverage, self.estimates
        columns, slack = [*map(cover.names.index, self.plant.unknown)], 3 * found.value_errors
        inside = np.clip(found.values, cover.low[columns], cover.high[columns])
        within = np.all(np.abs(inside - found.values) <= slack, axis=1)
        rows = np.flatnonzero(~within) if np.mean(~within) > 0.1 or not within[-1] else [-1]
        values = np.where(within[rows, None], inside[rows], found.values[rows])
        row = int(
            np.argmax(np.abs((values - inside[rows]) / self.plant.scales[: len(columns)]).max(1))
        )
        given = self.plant.at(values[row], self.times[rows[row]])
        return given.setting if isinstance(given, Solution) else given
