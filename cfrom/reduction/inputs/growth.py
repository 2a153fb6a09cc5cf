"""The growth rate of a steady state's least stable mode, between the runs that know theirs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.pod.space import TrainingRun

_BENT = 0.3  # of the change from the nearest run, by which an interpolated rate may err


class Growth(NamedTuple):
    """A `rate` that is within a `slack`, and the number of the nearest `unstable` run."""

    rate: float
    slack: float
    unstable: int


class GrowthMap:
    """A plane plus a cone at each run, which on one axis gives straight lines between the runs.

    The rate has a kink wherever another mode takes the lead, so a smoother curve would overshoot.
    """

    def __init__(self, cover: Coverage, runs: Sequence[TrainingRun]) -> None:
        self._known = np.flatnonzero([run.growth is not None for run in runs])
        self._rates = np.array([run.growth for run in runs if run.growth is not None])
        self._cover, self._axes = cover, cover.axes()
        self._places = self._place(cover.points[self._known])
        planes = np.c_[np.ones(len(self._places)), self._places]
        self._plane = np.linalg.lstsq(planes, self._rates, rcond=1e-6)[0]
        cones = np.linalg.norm(self._places[:, None] - self._places, axis=2)
        self._cones = np.linalg.lstsq(cones, self._rates - planes @ self._plane, rcond=1e-9)[0]

    def at(self, point: Array) -> Growth:
        place = self._place(point)
        distances = np.linalg.norm(self._places - place, axis=1)
        rate = float(self._plane[0] + self._plane[1:] @ place + self._cones @ distances)
        slack = _BENT * abs(rate - self._rates[distances.argmin()])
        return Growth(
            rate, slack, self._known[np.where(self._rates > 0, distances, np.inf).argmin()]
        )

    def _place(self, points: Array) -> Array:
        cover = self._cover
        return ((points - cover.points[self._known].mean(0)) * cover.weights)[..., self._axes]
