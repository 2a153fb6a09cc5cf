"""The table [stability] of a case."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np

from cfrom.core.errors import ComputationError, MachineError
from cfrom.core.terminal import note
from cfrom.fem.equations.flow import Flow, parts_of, with_start
from cfrom.fem.stability.eigenmodes import Eigenmodes, eigenmodes
from cfrom.io.store.runs import RunFile
from cfrom.io.store.snapshots import last_field, save_snapshots
from cfrom.model.snapshots import Snapshots
from cfrom.study.case import Case
from cfrom.study.critical import Critical, critical
from cfrom.study.dataset import CaseRun
from cfrom.study.simulation.simulate import solve_steady
from cfrom.study.simulation.verdict import CAUSES, Verdict, verdict, with_verdict

_SAME = 1e-4  # of the disturbance, by which another machine or solver may change a start


@dataclass(frozen=True)
class Analysis:
    """What was asked for and found. `failures` has a sentence for anything that was not found."""

    modes: Eigenmodes | None = None
    critical: Critical | None = None
    failures: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        if (modes := self.modes) is None:
            return {}
        return verdict(modes.eigenvalues, modes.stable, modes.warnings, modes.notices)


def analyse(case: Case, steady: Snapshots, solver: str) -> Analysis:
    """The modes of a `steady` run of the case, and any critical value of the case's own flow."""
    if (asked := case.settings.stability) is None:
        return Analysis()
    assert case.flow is not None
    modes, found, failures = None, None, list[str]()
    with _noting(failures, ""):
        modes = eigenmodes(steady, asked.count, solver=solver) if asked.count else None
    for name, span in (asked.critical or {}).items():
        with _noting(failures, f"The critical value of {name} was not found. "):
            found = critical(case.flow, name, span, solver=solver)
    return Analysis(modes, found, failures)


@contextlib.contextmanager
def _noting(failures: list[str], preface: str) -> Iterator[None]:
    """The steady flow is still worth its report."""
    try:
        yield
    except MachineError:
        raise
    except ComputationError as error:
        failures.append(f"{preface}{error}")
        note(f"Warning: {failures[-1]}")


def judged(run: CaseRun, analysis: Analysis) -> CaseRun:
    """A steady run with the verdict of its modes, which its file keeps too."""
    assert run.snapshots is not None
    if not (new := analysis.verdict):
        return run
    group = parts_of(cast(Flow, run.snapshots.model)).space.group
    with contextlib.closing(RunFile(run.file, True, group)) as file:
        warnings = file.warnings() | {cause: new.get(key, "") for cause, key in CAUSES.items()}
        file.set_warnings({cause: text for cause, text in warnings.items() if text})
        file.set_stability(new)
    if "instability" in new and "instability" not in run.snapshots.run:
        note(f"Warning: {new['instability']}")
    return replace(run, snapshots=with_verdict(run.snapshots, new))


def disturbed_case(case: Case, folder: Path, solver: str) -> tuple[Case, Analysis]:
    """A case in time that starts from its steady state plus the first mode, if it asks for that.

    The `folder` keeps both states. A run resumes only from the very same start, so a stored one
    stays if it is as good.
    """
    asked, flow = case.settings.stability, case.flow
    if asked is None or asked.disturbance is None:
        return case, Analysis()
    assert flow is not None
    steady = solve_steady(flow, solver=solver, file=folder / "steady.h5", stability=False)
    analysis = analyse(case, steady, solver)
    if analysis.modes is None:
        raise ComputationError(f"The run has no mode to start from. {analysis.failures[0]}")
    start, file = analysis.modes.disturbed(asked.disturbance), folder / "start.h5"
    group, size = parts_of(flow).space.group, np.abs(start.values[0] - steady.values[0]).max()
    if not (group.once(file.exists) and _is_near(file, start, _SAME * group.max(size))):
        save_snapshots(file, start)
    return replace(case, flow=with_start(flow, last_field(file))), analysis


def _is_near(file: Path, start: Snapshots, gap: float) -> bool:
    parts = parts_of(cast(Flow, start.model))
    with contextlib.closing(RunFile(file, group=parts.space.group)) as stored:
        if stored.shapes["values"] != (1, parts.sharing.total):
            return False
        values = stored.take("values", [0], parts.sharing.numbers)
    return parts.space.group.max(np.abs(values - start.values).max()) <= gap
