"""The full-order runs of a sweep: spread over the processes, each in a file of its own."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cfrom.core.errors import ComputationError, InputError, MachineError, positive, whole
from cfrom.core.limits import SWEEP_RUNS, check_limit
from cfrom.core.parallel import processes, sweep
from cfrom.core.terminal import note
from cfrom.fem.equations.flow import Flow
from cfrom.io.store.snapshots import stored_snapshots
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.greedy import Goal, greedy
from cfrom.study.dataset import CaseRun, Role
from cfrom.study.simulation.simulate import solve_steady
from cfrom.study.sweeps.plan import Plan, Point, checked_ranges, label


class SweepRunner:
    """`solve` runs a flow into a file. `runs` has all that were made, in their order."""

    def __init__(
        self, flow: Flow, plan: Plan, folder: Path, solve: Callable[[Flow, Path], Snapshots]
    ) -> None:
        self._flow, self._plan, self._folder, self._solve = flow, plan, folder, solve
        self.runs: list[CaseRun] = []

    def run(self, goal: Goal, training: Callable[[Snapshots], Snapshots]) -> None:
        """The greedy choice is for this `goal`, and sees the `training` part of each run."""
        plan = self._plan

        def compute(chosen: Sequence[tuple[Point, float | None]]) -> list[Snapshots | None]:
            made = self._compute([(point, "train", share) for point, share in chosen])
            return [None if run.snapshots is None else training(run.snapshots) for run in made]

        if plan.ranges:
            greedy(self._flow, plan.ranges, compute, replace(goal, batch=processes().size))
        points: dict[Role, list[Point]] = {"train": plan.train, "test": plan.test}
        self._compute([(point, role, None) for role in points for point in points[role]])
        trained = [run for run in self.runs if run.role == "train"]
        if all(run.failure for run in trained):
            raise ComputationError(
                f"All {len(trained)} training runs failed. At {label(trained[0].point)}: "
                f"{trained[0].failure}"
            )

    def _compute(self, jobs: Sequence[tuple[Point, Role, float | None]]) -> list[CaseRun]:
        before = len(self.runs)

        def solve(number: int) -> tuple[str | None, Mapping[str, Any]]:
            point, role, share = jobs[number]
            why = "" if share is None else f", where the expected error is {_share(share)}"
            note(f"Run {before + number + 1}, to {role}: {label(point)}{why}.")
            try:
                run = self._solve(self._at(point), self._file(point))
            except MachineError:
                raise
            except ComputationError as error:
                note(f"It failed, and the sweep goes on without it. {error}")
                return str(error), {}
            return None, run.run

        outcomes = sweep(solve, range(len(jobs)))
        for (point, role, share), (failure, facts) in zip(jobs, outcomes, strict=True):
            file, found, warnings = self._file(point), None, facts.get("warnings", [])
            if role == "test" and any(r.role == "train" and r.file == file for r in self.runs):
                warnings = [*warnings, "The greedy choice trained on it too, so it is no test."]
            if failure is None:
                found = stored_snapshots(file, self._at(point), verify=False)
                found = replace(found, run={**facts, "warnings": warnings})
            self.runs.append(CaseRun(found, point, role, file, share, failure))
        return self.runs[before:]

    def _at(self, point: Point) -> Flow:
        return self._flow.with_parameters(self._plan.definitions(point))

    def _file(self, point: Point) -> Path:
        """A run's file, whose name has its parameters and a digest that tells them apart."""
        digest = hashlib.sha256(repr(sorted(point.items())).encode()).hexdigest()[:8]
        shown = re.sub(r"[^A-Za-z0-9.=+-]+", "_", label(point).replace(" = ", "="))
        return self._folder / f"{shown[:60]}-{digest}.h5"


def _share(share: float) -> str:
    return f"{share:.2g} of the fluctuation" if share < 1 else "as large as the fluctuation"


def greedy_runs(
    model: Flow,
    ranges: Mapping[str, Sequence[float]],
    solve: Callable[[Flow], Snapshots] | None = None,
    *,
    runs: int,
    tolerance: float | None = None,
    rank: int | None = None,
) -> list[Snapshots]:
    """Training runs, of which each next one is where the ROM of those before expects most error.

    A run that fails is reported on standard error, counts as one of the `runs`, and is left out.

    Args:
        model: A flow with parameters.
        ranges: The least and the greatest value of each parameter to vary.
        solve: The function that runs a flow, such as `lambda flow: simulate(flow, end=10)`. By
            default it is `solve_steady`.
        runs: The most to make.
        tolerance: Stop once the expected error is everywhere below this share of the fluctuation.
        rank: The rank of the ROM that guides the choice, for runs in time.
    """
    if not isinstance(model, Flow):
        raise InputError("Only Burgers, NavierStokes and Boussinesq have parameters.")
    check_limit("The number of runs", whole("runs", runs, 2), SWEEP_RUNS)
    goal = Goal(runs, tolerance and positive("tolerance", tolerance), rank and whole("rank", rank))

    def attempt(point: dict[str, float]) -> Snapshots | None:
        try:
            return (solve or solve_steady)(model.with_parameters(point))
        except MachineError:
            raise
        except ComputationError as error:
            note(f"Warning: The run at {label(point)} failed, and is left out. {error}")
            return None

    found = greedy(model, checked_ranges(model, ranges), lambda c: [attempt(p) for p, _ in c], goal)
    if not found:
        raise ComputationError(f"All {runs} runs failed.")
    return found
