"""The step to advise after an instability: what a trial of the automatic step finds."""

import math

import numpy as np

from cfrom.core.errors import ComputationError, MachineError
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.automatic import Automatic
from cfrom.fem.stepping.control.marcher import Stretch
from cfrom.fem.stepping.driving_speed import DrivingSpeed
from cfrom.fem.stepping.schedule import Schedule, Stops
from cfrom.fem.stepping.scheme import Problem
from cfrom.fem.stepping.table import MakeScheme

# The trial takes steps worth this many unknowns, which is seconds, but no fewer than are needed.
_WORK, _FEWEST, _MOST = 60_000_000, 500, 8_000
_START = 2  # batches after which a sudden start has lost its thin, fast layers
_SHORTER = 1.15  # than the step that failed, at the least
_GIVEN_AWAY = 1.1  # for a round number


def longest_stable(
    problem: Problem, make: MakeScheme, schedule: Schedule, driving: DrivingSpeed, first: Stretch
) -> float | None:
    """A fixed step for the whole run from its `first` state on, or None if the trial fails too.

    It is the highest Courant number that held, at the greatest speed that is to be expected.
    """
    end, speed = schedule.end, driving.foreseen(schedule.end)
    budget = np.clip(_WORK // problem.operators.space.unknowns, _FEWEST, _MOST)
    guard, batches = BlowUpCheck(problem, driving), []
    trial = Automatic(problem, make, Stops(end, end, end), guard, speed, first)
    try:
        for _ in (item for item in trial if isinstance(item, Stretch)):
            batches.append((trial.marcher.step, trial.rate))
            if trial.work >= budget:
                break
    except MachineError:
        raise
    except ComputationError:
        return None
    steps, rates = np.array(batches[min(_START, len(batches) - 1) :]).T
    if not rates.max():
        return schedule.step / 2
    courant = min((steps * rates).max(), trial.control.held)
    to_come = speed / (driving.foreseen(trial.time) or speed) if speed else 1.0
    return float(min(courant / (rates.max() * to_come), schedule.step / _SHORTER))


def fitting_step(longest: float, schedule: Schedule, flexible: bool) -> float:
    """A round step a little below `longest`, of which the schedule's times are multiples.

    The snapshots' interval is one of those times, unless it is `flexible`.
    """
    span = schedule.step * math.gcd(schedule.steps, schedule.first, schedule.every * (not flexible))
    fewest = math.ceil(span / longest)
    for digits in range(5):
        unit = 10.0 ** (math.floor(math.log10(longest)) - digits)
        for units in range(int(longest / unit), int(longest / _GIVEN_AWAY / unit), -1):
            count = span / (units * unit)
            if abs(count - round(count)) < 1e-12 * count:
                return units * unit
    return span / fewest
