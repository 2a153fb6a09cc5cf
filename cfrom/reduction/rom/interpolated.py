"""A steady prediction from a response surface."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.reduction.dynamics.history import InputHistory
from cfrom.reduction.inputs.surface import ResponseSurface
from cfrom.reduction.rom.inputs import Overrides, Setting
from cfrom.reduction.rom.marching import Query
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.solution import Solution
from cfrom.reduction.rom.steady import SteadySolution, check_query


class SurfacePredictor:
    """It knows only the parameters that its runs differ in, so all its `members` are alike."""

    def __init__(
        self, rom: ReducedModel, members: list[Overrides], query: Query, parameters: Parameters
    ) -> None:
        check_query(rom, query, parameters)
        for name in [n for one in members for n in one] + [rom.model.inputs.gain] * (
            query.gain != 1
        ):
            raise InputError(
                f"This ROM interpolates between runs, so it takes no {name}. Give its parameters: "
                f"{', '.join(parameters.definitions)}."
            )
        self._rom, self._parameters = rom, parameters

    def run(self, member: int = 0, initial: Array | None = None) -> Solution:
        rom, surface, times = self._rom, self._rom.surface, np.zeros(1)
        assert surface is not None
        values, inputs = self._parameters.at(times), rom.space.paths[0][0, : rom.space.inputs]
        with np.errstate(all="ignore"):
            a = surface.at(surface.state, values)
        if not np.abs(a).max() < 1e100:
            raise InputError("These parameters lie too far outside those of the training runs.")
        z, coefficients = np.r_[inputs, a][None], rom.space.coefficients_in(inputs[None])
        history = InputHistory.constant(0.0, inputs, len(inputs))
        setting = Setting(history, self._parameters, values, coefficients, np.ones_like, 0.0, [])
        error = np.hypot(surface.errors(values)[0] * np.linalg.norm(a), rom.estimate.floor)
        return SurfaceSolution(rom, setting, times, z, False, float(error))


@dataclass(frozen=True, eq=False)
class SurfaceSolution(SteadySolution):
    @property
    def surface(self) -> ResponseSurface:
        assert self.rom.surface is not None
        return self.rom.surface

    @cached_property
    def series(self) -> Mapping[str, Array]:
        values = self.surface.at(self.surface.outputs, self.setting.values)[:, None]
        return {"time": self.times, **dict(zip(self.surface.output_names, values, strict=True))}

    def diagnostic_path(self, name: str) -> Array:
        return np.r_[1, self.surface.at(self.surface.diagnostics[name], self.setting.values)][None]
