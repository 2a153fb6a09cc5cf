"""The runs of a list, read one at a time and put on one model."""

import contextlib
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core.errors import ComputationError, InputError, MachineError
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.garbage import collect_garbage
from cfrom.core.parallel import processes
from cfrom.core.terminal import holding_notes, note, progress_bar
from cfrom.fem.equations.flow import Flow
from cfrom.fem.equations.measured import Measured
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.files import PathLike, naming
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.folders import case_folder
from cfrom.io.series.components import VELOCITIES, key
from cfrom.io.spool import Handing
from cfrom.io.store import models
from cfrom.io.store.storage import stored_run
from cfrom.io.store.volumes import rebuild_volumes
from cfrom.model.equation import Equation, full_model
from cfrom.model.snapshots import Snapshots
from cfrom.solvers.choice import check_solver
from cfrom.study.case import Case, load_case
from cfrom.study.dataset import CaseRun
from cfrom.study.lists.copies import copied, copy_path, own_file
from cfrom.study.lists.joining import Joiner, Member, NeedsWholeMeshes
from cfrom.study.lists.own_runs import flow_digest, on_one_flow
from cfrom.study.lists.placements import FIRST
from cfrom.study.lists.separation import separation_warnings
from cfrom.study.sweeps.list_plan import ListPlan, from_zero
from cfrom.study.sweeps.listing import ListedRun


@dataclass(frozen=True)
class _Read:
    """A run that could be read, in its `file`. `digest` tells the flow of one of cfrom's own."""

    listed: ListedRun
    file: Path
    member: Member
    digest: str | None
    notices: Sequence[str]


def read_runs(sources: PathLike, role: str = "train") -> list[Snapshots]:
    """The runs of a list, on one mesh, and each with the parameters of its row in its `model`.

    Steady runs go to `interpolate`, and runs in time to `pod` and `calibrate`. A run that can't be
    read is reported on standard error, and is left out.

    Args:
        sources: A CSV file with a column "source" and one for each parameter, a pattern such as
            "cases/U{U}_a{angle}", or a case file that has `sweep.sources`.
        role: Which of them to give: "train", "test" or "all".
    """
    if role not in ("train", "test", "all"):
        raise InputError(f'role must be "train", "test" or "all", not {role!r}.')
    check_solver("auto")
    case = load_case(str(sources))
    if not isinstance(case.sweep, ListPlan):
        raise InputError(f"{sources} is no list of runs.")
    with contextlib.ExitStack() as stack:
        scratch = partial(tempfile.TemporaryDirectory, ignore_cleanup_errors=True)
        folder = processes().once(lambda: stack.enter_context(scratch()))
        runs = list_runs(case, case.sweep, Path(folder), "auto")
        processes().any(False)  # the folder must stay until all have opened its files
    for run in runs:
        for text in run.snapshots.run["warnings"] if run.snapshots else ():
            note(f"Warning: {run.source}: {text}")
    return [run.snapshots for run in runs if run.snapshots and role in (run.role, "all")]


def with_inputs(run: Snapshots, parameters: Parameters) -> Snapshots:
    """A source on its own, with those `parameters` that no formula has as its measured inputs."""
    unused = parameters.definitions.keys() - full_model(run.model).inputs.used
    if not unused or (isinstance(run.model, FiniteVolumes) and not unused & parameters.moving):
        return run
    if isinstance(run.model, Measured) and processes().size > 1:
        return replace(run, model=run.model.with_inputs(from_zero(parameters)))
    member = Member.of(run, lambda: run, from_zero(parameters), trained=True)
    joined = (joiner := Joiner([member], member))(member)
    for text in joiner.notices:
        note(text)
    notices = [*joined.run.get("notices", ()), *joiner.notices]
    return replace(joined, run={**joined.run, "notices": notices})


def list_runs(case: Case, plan: ListPlan, folder: Path, solver: str) -> list[CaseRun]:
    """The `folder` keeps a copy of each. What a user should know is added to the plan's notices."""
    processes().once(lambda: _check_foam_fields(plan.listed))
    for text in (*plan.notices, *(f"Warning: {text}" for text in plan.warnings)):
        note(text)
    read, failures = _read_all(case, plan, folder, solver)
    steady = 2 * sum(one.member.steady for one in read) > len(read)
    for one in (one for one in read if one.member.steady != steady):
        kinds = ("one time", "in time") if one.member.steady else ("several times", "steady")
        _fail(failures, one.listed, "It has {}, and the other runs are {}.".format(*kinds))
    read = [one for one in read if one.listed.name not in failures]
    _check_training(plan, read, failures, steady)
    told = len(plan.notices)
    plan.notices.extend(_shared_notices(read))
    made = dict(zip((one.listed.name for one in read), _joined(read, plan), strict=True))
    if steady:
        _warn_of_separation([one.listed for one in read if one.member.trained], made)
    for text in plan.notices[told:]:
        note(text)
    return [
        CaseRun(
            made.get(run.name),
            run.point,
            run.role,
            _file(run, folder),
            None,
            failures.get(run.name),
            run.name,
        )
        for run in plan.listed
    ]


def _file(run: ListedRun, folder: Path) -> Path:
    return own_file(run.source) or copy_path(run, folder)


def _read_all(
    case: Case, plan: ListPlan, folder: Path, solver: str
) -> tuple[list[_Read], dict[str, str]]:
    read, failures, fields, reused = [], dict[str, str](), _Fields(), 0
    with progress_bar("Runs", len(plan.listed)) as report:
        for done, run in enumerate(plan.listed, 1):
            file, parameters = _file(run, folder), plan.parameters(run)
            try:
                own = (
                    stored_run(file)
                    if own_file(run.source)
                    else copied(case, run, parameters, file, solver)
                )
                if "failure" in own.run:
                    raise ComputationError(own.run["failure"])
            except MachineError:
                raise
            except (InputError, ComputationError) as error:
                _fail(failures, run, str(error))
                continue
            with naming(run.row):
                read.append(_summed_up(run, file, own, parameters))
                fields.add(run, {_first_name(own), *read[-1].member.widths} - {FIRST})
            reused += own.run.get("reused", False)
            size = own.values.shape[1]
            del own
            collect_garbage(size)
            report(done)
    kept = f" {reused} of them had not changed since they were last read." * bool(reused)
    note(f"The list has {len(read)} good run(s).{kept}")
    return read, failures


def _summed_up(run: ListedRun, file: Path, own: Snapshots, parameters: Parameters) -> _Read:
    if len(own) == 1:
        for name in sorted(parameters.moving):
            raise InputError(f"It is steady, so {name} can't change in time.")
    parameters.at(own.times)  # which names a table that is too short
    parameters = from_zero(parameters)
    member = Member.of(own, partial(stored_run, file, False), parameters, run.role == "train")
    return _Read(run, file, member, flow_digest(own, parameters), own.run.get("notices", ()))


def _fail(failures: dict[str, str], run: ListedRun, cause: str) -> None:
    failures[run.name] = f"{run.row}: {cause}"
    note(f"Warning: This run is left out. {failures[run.name]}")


class _Fields:
    """The names of the fields that all the runs so far have."""

    def __init__(self) -> None:
        self._common: set[str] | None = None

    def add(self, run: ListedRun, names: set[str]) -> None:
        if self._common is not None and not self._common & names:
            raise InputError(
                f"It has no field in common with the runs before it. It has "
                f"{', '.join(sorted(names))}, and they have {', '.join(sorted(self._common))}."
            )
        self._common = names if self._common is None else self._common & names


def _first_name(run: Snapshots) -> str:
    """Programs have several names for the velocity."""
    name = run.run.get("field", "velocity")
    return "velocity" if key(name) in VELOCITIES or key(name)[:-1] in VELOCITIES[1:] else name


def _check_foam_fields(runs: Sequence[ListedRun]) -> None:
    """An OpenFOAM case shows its fields without being read."""
    fields = _Fields()
    for run in runs:
        names = set[str]()
        with contextlib.suppress(InputError, OSError), holding_notes():  # reading it will tell
            if (folder := case_folder(run.source)) and (
                times := (found := FoamCase(folder).folders).names
            ):
                names = set().union(*map(found.files, times[-2:] if len(times) > 2 else times[-1:]))
        with naming(run.row):
            if names := names - {"phi"}:
                fields.add(run, names)


def _check_training(
    plan: ListPlan, read: Sequence[_Read], failures: Mapping[str, str], steady: bool
) -> None:
    count = sum(one.member.trained for one in read)
    first = next(
        (failures[r.name] for r in plan.listed if r.role == "train" and r.name in failures), ""
    )
    if not count:
        raise InputError(f"None of the training runs can be used. {first}")
    if steady and count < 2:
        raise InputError(
            f"A steady ROM needs two or more training runs, and has one. {first}".strip()
        )


def _shared_notices(read: Sequence[_Read]) -> list[str]:
    """Each once. One that few runs have says which those are."""
    names: dict[str, list[str]] = {}
    for one in read:
        for text in dict.fromkeys(one.notices):
            names.setdefault(text, []).append(one.listed.name)
    return [
        text
        if len(own) == len(read)
        else f"{', '.join(own[:3])}{f' and {len(own) - 3} more' * (len(own) > 3)}: {text}"
        for text, own in names.items()
    ]


def _joined(read: Sequence[_Read], plan: ListPlan) -> list[Snapshots]:
    """On the model of the training run that is nearest to the middle of them all."""
    trained = [one for one in read if one.member.trained]
    places = np.concatenate([one.member.parameters.at(np.zeros(1)) for one in trained])
    gaps = (places - places.mean(0)) / (np.ptp(places, axis=0) + 1e-300)
    reference = trained[int(np.vecdot(gaps, gaps).argmin())]
    members, group = [one.member for one in read], processes()
    if reference.digest and all(one.digest == reference.digest for one in read):
        flow = reference.member.load().model
        assert isinstance(flow, Flow)
        return on_one_flow(flow, [one.file for one in read], [m.parameters for m in members])
    runs = None
    with contextlib.suppress(NeedsWholeMeshes):
        if group.size == 1 or all(member.conditions for member in members):
            runs, notices = _on_one_mesh(read, reference)
    if runs is None:
        runs, notices = _joined_by_first(read, reference)
    plan.notices.extend(notices)
    if errors := [run.run["mapping_error"] for run in runs if "mapping_error" in run.run]:
        plan.notices.append(
            f"{len(errors)} run(s) have another mesh than {reference.listed.name}, and are mapped "
            f"to that one. Going there and back changes a run by up to {100 * max(errors):.2g}%, "
            "and the errors here do not count that."
        )
    return runs


def _on_one_mesh(read: Sequence[_Read], reference: _Read) -> tuple[list[Snapshots], list[str]]:
    """The runs, and what a user should know of their model."""
    joiner, runs = Joiner([one.member for one in read], reference.member), list[Snapshots]()
    with progress_bar("Joining the runs", len(read)) as report:
        for one in read:
            with naming(one.listed.row):
                runs.append(joiner(one.member))
            collect_garbage(runs[-1].values.shape[1])
            report(len(runs))
    return runs, joiner.notices


def _joined_by_first(read: Sequence[_Read], reference: _Read) -> tuple[list[Snapshots], list[str]]:
    """The first process joins the runs on whole meshes, and hands each process its part."""
    group, whole = processes(), list[Snapshots]()

    def alone(one: _Read) -> _Read:
        old = one.member
        return replace(one, member=Member.of(old.load(), old.load, old.parameters, old.trained))

    def join() -> tuple[Any, list[str]]:
        runs, notices = _on_one_mesh([*map(alone, read)], alone(reference))
        whole.extend(runs)
        if isinstance(model := runs[0].model, Measured):
            return model.recipe, notices
        settings, arrays = models.describe(model, np.zeros(1))
        return {"settings": settings} | {
            n: getattr(a, "block", a) for n, a in arrays.items()
        }, notices

    told, notices = group.once(join, lengthy=True)
    if isinstance(told, dict):
        flow = rebuild_volumes(told["settings"], told)
        shared: list[Equation] = [
            flow.with_parameters(one.member.parameters.definitions) for one in read
        ]
    else:
        shared = [*map(Measured(*told).with_inputs, (one.member.parameters for one in read))]
    hand = Handing(group)
    return [hand(whole[i : i + 1], model) for i, model in enumerate(shared)], notices


def _warn_of_separation(trained: Sequence[ListedRun], made: dict[str, Snapshots]) -> None:
    shares = [made[run.name].run.get("backflow", 0.0) for run in trained]
    for run, said in zip(
        trained, separation_warnings([r.point for r in trained], shares), strict=True
    ):
        made[run.name].run["warnings"].extend(said)
