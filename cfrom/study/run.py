"""Running a case, as one line of steps: source, dataset, reduce, score, write."""

from dataclasses import dataclass
from pathlib import Path

from cfrom.core.errors import ComputationError, InputError
from cfrom.core.terminal import working
from cfrom.io.export.paraview import write_vtk
from cfrom.model.snapshots import Snapshots, on_own_mesh
from cfrom.study.advice import verdict_of
from cfrom.study.case import Case
from cfrom.study.dataset import shown_run
from cfrom.study.folder import Folder
from cfrom.study.left_out import add_left_out, with_best_rank
from cfrom.study.reduce import reduce_runs
from cfrom.study.score import Comparison, score_roms
from cfrom.study.source import case_runs
from cfrom.study.stability import Analysis, analyse, disturbed_case, judged
from cfrom.study.summary import Summary
from cfrom.study.sweeps.list_plan import ListPlan
from cfrom.study.write import case_summary, write_remains, write_results


@dataclass(frozen=True)
class Results:
    """What a run of a case found. It has no `comparison` if it asks for no ROM.

    The `snapshots` of a sweep are those of the one run that is shown.
    """

    case: Case
    snapshots: Snapshots
    comparison: Comparison | None
    summary: Summary
    analysis: Analysis


def run_case(case: Case, folder: Folder, solver: str) -> Results:
    """Compute the snapshots and the ROMs, and write their data to the folder."""
    case, analysis = disturbed_case(case, folder.path, solver)
    try:
        runs = case_runs(case, folder.path, solver)
    except ComputationError as error:
        write_remains(case, folder, error.snapshots)
        raise
    shown, comparison = shown_run(runs, case.flow.parameters if case.flow else {}), None
    assert shown.snapshots is not None
    if case.settings.time.steady:
        analysis, before = analyse(case, shown.snapshots, solver), shown
        shown = judged(shown, analysis)
        runs = [shown if run is before else run for run in runs]
    assert shown.snapshots is not None
    if settings := case.settings.rom:
        first = next(run.snapshots for run in runs if run.role == "train" and run.snapshots)
        model, swept = case.flow or first.model, case.sweep is not None
        settings = with_best_rank(settings, runs)
        basis, roms = reduce_runs(settings, model, runs, shown.snapshots, swept)
        comparison = score_roms(settings, basis, roms, runs, shown.snapshots, swept)
        if isinstance(case.sweep, ListPlan):
            add_left_out(settings, roms, comparison.roms, runs)
    summary, snapshots = (
        case_summary(case, folder, runs, shown, comparison, analysis),
        on_own_mesh(shown.snapshots),
    )
    summary["verdict"] = verdict_of(
        summary, snapshots, comparison.roms if comparison else [], folder.path
    )
    with working("Writing the results"):
        write_results(case, folder, summary, snapshots, comparison)
        if analysis.modes and case.settings.output.frames:
            folder.add(write_vtk(folder.path / "eigenmodes.vtu", analysis.modes))
    return Results(case, snapshots, comparison, summary, analysis)


def default_destination(case: Case) -> Path:
    """results/NAME, or beside an OpenFOAM case if that would lie inside it."""
    out, foam = Path("results", case.name), case.series.case if case.series else None
    if foam is not None and out.resolve().is_relative_to(foam.folder.resolve()):
        return foam.folder.resolve().with_name(f"{foam.folder.resolve().name}-results")
    return out


def check_destination(case: Case, out: Path) -> None:
    """Refuse to write where the case's snapshots, or its start, are being read from."""
    written = [out.resolve() / name for name in ("", "full", "roms")]
    listed = [run.source for run in case.sweep.listed] if isinstance(case.sweep, ListPlan) else []
    for source in filter(None, (case.source, *listed)):
        # A folder beside the results is safe, and so is a file that the results do not name.
        beside = source in listed and source.stem not in (
            "full",
            "modes",
            "series",
            "sweep",
            "roms",
        )
        if source.resolve() == out.resolve() or (source.resolve().parent in written[beside:]):
            raise InputError(f"The results could overwrite {source}. Choose another --out.")
    own = ["snapshots.h5", *["steady.h5", "start.h5"] * bool(case.settings.stability)]
    if case.start and case.start.resolve() in [(out / name).resolve() for name in own]:
        raise InputError(
            f"The results would take the place of {case.start}, which this run starts from. "
            "Choose another --out. To go on with that run, raise time.end and leave model.initial "
            "as it was."
        )
