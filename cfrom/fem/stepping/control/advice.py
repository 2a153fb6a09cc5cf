"""The step to advise after an instability: what a trial of the automatic step finds."""

import contextlib
import math

import numpy as np

from cfrom.core.errors import ComputationError
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.automatic import Automatic
from cfrom.fem.stepping.driving_speed import DrivingSpeed
from cfrom.fem.stepping.schedule import Schedule, Stops
from cfrom.fem.stepping.scheme import Problem, State
from cfrom.fem.stepping.table import MakeScheme

# The trial takes steps worth this many unknowns, which is seconds, but no fewer than are needed.
_WORK, _FEWEST, _MOST = 60_000_000, 500, 10_000
_ROUND = (1, 1.25, 1.6, 2, 2.5, 3.125, 4, 5, 6.25, 8)
_GIVEN_AWAY = 1.1  # for a round number


def advised_step(
    problem: Problem, make: MakeScheme, schedule: Schedule, driving: DrivingSpeed, first: State
) -> float | None:
    """A fixed step for the whole run from its `first` state, or None if the trial fails too."""
    raise NotImplementedError
