"""A steady flow, and the shape of a mesh, as responses to the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.inputs.error_map import ErrorMap
from cfrom.reduction.inputs.response import Chart, Response, best_form
from cfrom.reduction.pod.space import DiagnosticModes


@dataclass(frozen=True, eq=False)
class ResponseSurface:
    """All that a steady ROM with no equation of its own knows.

    Attributes:
        state: The modes' coefficients.
        outputs: A column for each of the `output_names`.
        diagnostics: The weights of each diagnostic field's modes.
        errors: The state's error as a share of its norm. It has the runs' parameters.
    """

    state: Response
    outputs: Response
    output_names: tuple[str, ...]
    diagnostics: Mapping[str, Response]
    errors: ErrorMap

    @cached_property
    def chart(self) -> Chart:
        return Chart.of(self.errors.points)

    @cached_property
    def places(self) -> Array:
        """The runs' places on the `chart`."""
        return self.chart(self.errors.points)

    def at(self, response: Response, values: Array) -> Array:
        """One of its responses, at the parameters' `values` (1, d)."""
        return response(self.chart(values)[0], self.places)


class MeshShape:
    """A mesh's points at any parameters, from their `modes` over the runs at some `points`."""

    def __init__(self, modes: DiagnosticModes, points: Array) -> None:
        self._vectors, self._chart, path = modes.vectors, Chart.of(points), modes.path[:, 1:]
        self._form = best_form(self._chart, points, path, [])
        self._process = self._form.process(path)

    def __call__(self, values: Array) -> Array:
        """The points, flattened, at the parameters' `values` (1, d)."""
        return np.r_[1, self._process(self._chart(values)[:, self._form.axes])[0]] @ self._vectors
