"""The checks of a list of runs that need none of the runs to be read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Definition, Parameters
from cfrom.core.formulas.tables import Table, held_back
from cfrom.io.files import naming
from cfrom.io.tables import as_definition
from cfrom.study.sweeps.listing import ListedRun, listed_runs
from cfrom.study.sweeps.plan import Plan, label


@dataclass(frozen=True)
class ListPlan(Plan):
    """A sweep whose runs are `listed`. `given` has the parameters and tables of the case file."""

    listed: Sequence[ListedRun]
    given: Parameters
    notices: list[str]
    warnings: list[str]

    def parameters(self, run: ListedRun) -> Parameters:
        return Parameters({**self.definitions(run.point), **self._others(run)}, self.given.tables)

    def _others(self, run: ListedRun) -> dict[str, Definition]:
        return {n: value for n, value in self.given.definitions.items() if n not in run.point}


def from_zero(parameters: Parameters) -> Parameters:
    """The parameters, with each one's table held back to t = 0."""
    return parameters.changed({name: held_back(own) for name, own in parameters.signals.items()})


def plan_list(path: Path, given: Parameters) -> ListPlan:
    define: Callable[[float | str], Definition] = cache(
        lambda value: as_definition(value, lambda name: path.parent / name.replace("\\", "/"))
    )
    plan, runs = ListPlan([], {}, 0, [], define, [], given, [], []), []
    seen: dict[object, ListedRun] = {}
    for run in listed_runs(path):
        with naming(run.row):
            runs.append(run := _with_numbers(plan, run))
            key = tuple(_identity(define(value)) for value in run.point.values())
            if (first := seen.setdefault(key, run)) is not run:
                raise InputError(
                    f"It is at the same point as {first.row}: {label(run.point)}. Take one of them "
                    "out, or add a column that tells them apart."
                    if key
                    else "The list needs a column for each parameter in which its runs differ."
                )
    train, test = ([run.point for run in runs if run.role == role] for role in ("train", "test"))
    notices, warnings = _doubts(train)
    facts = {"listed": runs, "notices": notices, "warnings": warnings}
    return replace(plan, train=train, runs=len(train), test=test, **facts)  # type: ignore[arg-type]


def _with_numbers(plan: ListPlan, run: ListedRun) -> ListedRun:
    """The run with a number for each formula that does not change in time."""
    try:
        parameters = plan.parameters(run)
        with np.errstate(all="ignore"):
            known = from_zero(parameters).known(0.0)
    except InputError as error:
        raise InputError(
            f"A cell must be a number, a formula of t or a CSV file. {error}"
        ) from None
    point = dict(run.point)
    for name in point.keys() - parameters.moving:
        if not np.isfinite(value := float(known[name])):
            raise InputError(f"Its {name} is not finite.")
        point[name] = value
    return replace(run, point=point)


def _identity(given: Definition) -> object:
    if isinstance(given, Table):
        return given.times.tobytes(), given.values.tobytes()
    return "".join(given.split()) if isinstance(given, str) else given


def _doubts(points: Sequence[Mapping[str, float | str]]) -> tuple[list[str], list[str]]:
    """The notices and the warnings of the training's `points`."""
    levels = {name: {point[name] for point in points} for name in points[0]}
    numbers = [name for name, own in levels.items() if all(isinstance(v, float) for v in own)]
    notices = [
        f"The column {name} never changes in the training runs, so the ROM learns nothing of it."
        for name in numbers
        if len(levels[name]) == 1
    ]
    varied = [name for name in numbers if len(levels[name]) > 1]
    if not varied or len(points) >= (needed := 2 * len(varied) + 1):
        return notices, []
    return notices, [
        f"{len(points)} training runs are too few for {len(varied)} parameter(s): it takes "
        f"{needed} or more to show how the flow bends with {' and '.join(varied)}."
    ]
