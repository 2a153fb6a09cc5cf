"""The summary and the files of a case's results, and of one prediction."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core.version import VERSION
from cfrom.fem.equations.flow import Flow
from cfrom.fem.equations.measured import Measured
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.export.paraview import write_vtk
from cfrom.io.store.storage import save
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.rom.rom import Prediction
from cfrom.study.case import Case
from cfrom.study.dataset import CaseRun
from cfrom.study.folder import Folder
from cfrom.study.left_out import next_run
from cfrom.study.score import Comparison
from cfrom.study.stability import Analysis
from cfrom.study.statistics import all_forces, all_nusselt, all_sections, run_outputs
from cfrom.study.summary import FullSummary, Summary, SweepSummary, final_probes, probe_names
from cfrom.study.sweeps.list_plan import ListPlan


def case_summary(
    case: Case,
    folder: Folder,
    runs: Sequence[CaseRun],
    shown: CaseRun,
    comparison: Comparison | None,
    analysis: Analysis,
) -> Summary:
    assert shown.snapshots is not None
    summary: Summary = {
        "version": VERSION,
        "case": case.settings.model_dump(exclude_none=True),
        "fom": _full_order_summary(case, shown.snapshots),
        "roms": [rom.summary for rom in comparison.roms] if comparison else [],
    }
    _add_analysis(summary["fom"], analysis)
    if case.sweep:
        summary["fom"]["parameters"] = dict(shown.point)
        summary["sweep"] = _sweep_summary(runs, folder.path)
    if isinstance(plan := case.sweep, ListPlan) and comparison:
        summary["fom"].update({"notices": plan.notices, "warnings": []})  # each run has its own
        summary["sweep"]["warnings"] = plan.warnings
        summary["sweep"]["next_run"] = next_run(comparison.roms[-1], runs)
        for run, own in zip(runs, summary["sweep"]["runs"], strict=True):
            own["source"] = run.source or ""
            own["mapping_error"] = run.snapshots.run.get("mapping_error") if run.snapshots else None
    return summary


def write_remains(case: Case, folder: Folder, good: Snapshots | None) -> None:
    """What led up to a failure, under names that no one can take for a result."""
    if good is None:
        return
    folder.write_csv("before-failure.csv", good.series)
    if frames := case.settings.output.frames:
        folder.add(write_vtk(folder.path / "before-failure.pvd", good, frames=frames))


def write_results(
    case: Case,
    folder: Folder,
    summary: Summary,
    snapshots: Snapshots,
    comparison: Comparison | None,
) -> None:
    output, root = case.settings.output, folder.path
    shown = snapshots.window(output.window[0], output.window[1]) if output.window else snapshots
    if "sweep" in summary:
        folder.write_rows("sweep.csv", _sweep_rows(summary["sweep"]))
    folder.write_csv("series.csv", snapshots.series)
    if output.frames:
        folder.add(write_vtk(root / "full.pvd", shown, frames=output.frames))
    if comparison is None:
        return
    save(folder.file("basis.h5"), comparison.basis)
    if output.frames:
        folder.add(write_vtk(root / "modes.vtu", comparison.basis))
    start = max(shown.times[0], comparison.training.times[0])
    # A sweep's ROM that fails only at a test is kept, as that may lie far outside its training.
    for scored in (scored for scored in comparison.roms if scored.summary["error"] is not None):
        stem = f"roms/{scored.name}"
        save(folder.file(f"{stem}.h5"), scored.prediction.rom)
        if scored.prediction.diverged:
            continue
        folder.write_csv(f"{stem}.csv", scored.prediction.series)
        if output.frames and start <= shown.times[-1]:
            files = write_vtk(
                root / f"{stem}.pvd",
                scored.prediction,
                reference=shown.window(start),
                pressure=output.pressure,
                frames=output.frames,
            )
            folder.add(files)


def prediction_summary(prediction: Prediction, typed: Mapping[str, float | str]) -> dict[str, Any]:
    """The keys of prediction.json. `typed` has the parameters as a user gave them."""
    rom, series = prediction.rom, prediction.series
    return {
        "method": rom.method,
        "rank": rom.rank,
        "viscosity": prediction.viscosity,
        "parameters": {
            name: typed.get(name, value if isinstance(value, float | str) else "a table")
            for name, value in prediction.parameters.items()
        },
        "start": float(prediction.times[0]),
        "end": float(prediction.times[-1]),
        "forces": all_forces(prediction),
        "sections": all_sections(prediction),
        "nusselt": all_nusselt(prediction),
        "probes": final_probes(series, probe_names(series)),
        "expected_error": float(np.sqrt(np.mean(prediction.expected_errors**2))),
        "warnings": prediction.warnings,
    }


def assimilation_summary(
    estimate: Prediction, typed: Mapping[str, float | str], unknown: Sequence[str]
) -> dict[str, Any]:
    """A prediction's keys, each `unknown` parameter's last estimate, and the outliers' times."""
    last = {
        name: {
            "value": float(estimate.series[name][-1]),
            "error": float(estimate.series_errors[name][-1]),
        }
        for name in unknown
    }
    outliers = {name: estimate.times[own].tolist() for name, own in estimate.outliers.items()}
    return prediction_summary(estimate, typed) | {"unknown": last, "outliers": outliers}


def write_prediction(folder: Folder, prediction: Prediction, frames: int, pressure: bool) -> None:
    """Write a prediction's series, and its fields for ParaView."""
    modes = {f"mode {i + 1}": a for i, a in enumerate(prediction.coefficients.T)}
    expected = {"expected error": prediction.expected_errors}
    bars = [*prediction.series_errors.items()][1:]
    expected |= {f"expected error of {name}": errors for name, errors in bars}
    folder.write_csv("prediction.csv", {**prediction.series, **modes, **expected})
    if frames and isinstance(prediction.model, Flow | Measured | FiniteVolumes):
        path = folder.path / "prediction.pvd"
        folder.add(write_vtk(path, prediction, pressure=pressure, frames=frames))


def _full_order_summary(case: Case, snapshots: Snapshots) -> FullSummary:
    series, model = snapshots.series, case.settings.model
    flow = snapshots.model if isinstance(snapshots.model, Flow) else None
    final = snapshots.values[-1] if snapshots.final is None else snapshots.final
    probes = final_probes(series, case.settings.probes)
    if flow:  # the split scheme's final velocity is a cleaner one than its series has
        for name, point in case.settings.probes.items():
            probes[name]["velocity"] = flow.probe(final, np.array(point))[0].tolist()
    exact = None
    if flow and model and model.exact is not None:
        exact = flow.error(final, model.exact, series["time"][-1])
    return {
        "unknowns": getattr(snapshots.model, "unknowns", len(final)),
        "solver": snapshots.run.get("solver"),
        "processes": snapshots.run.get("processes"),
        "steps": snapshots.run.get("steps"),
        "seconds": snapshots.run.get("seconds"),
        "snapshots": len(snapshots),
        "exact_error": exact,
        "correction": float(series["correction"].max()) if "correction" in series else None,
        "fitted_viscosity": snapshots.run.get("fitted_viscosity"),
        "warnings": snapshots.run.get("warnings", []),
        "notices": snapshots.run.get("notices", []),
        "stable": snapshots.run.get("stable"),
        "eigenvalues": snapshots.run.get("eigenvalues", []),
        "critical": None,
        "forces": all_forces(snapshots),
        "sections": all_sections(snapshots),
        "nusselt": all_nusselt(snapshots),
        "probes": probes,
    }


def _add_analysis(fom: FullSummary, analysis: Analysis) -> None:
    """For a run in time, the eigenvalues are those of the steady state that it starts from."""
    if found := analysis.verdict:
        fom["stable"], fom["eigenvalues"] = found["stable"], found["eigenvalues"]
        fom["notices"] = found.get("notices", [])
    fom["warnings"] = [*fom["warnings"], *analysis.failures]
    if (change := analysis.critical) is None:
        return
    fom["notices"] = [*fom["notices"], change.answer]
    if change.value is not None and change.omega is not None:
        fom["critical"] = {
            "parameter": change.parameter,
            "value": change.value,
            "omega": change.omega,
        }


def _sweep_summary(runs: Sequence[CaseRun], folder: Path) -> SweepSummary:
    return {
        "runs": [
            {
                "role": run.role,
                "parameters": dict(run.point),
                "file": Path(os.path.relpath(run.file, folder)).as_posix(),
                "failure": run.failure,
                "expected_share": run.expected and min(run.expected, 1.0),
                "seconds": run.snapshots.run.get("seconds") if run.snapshots else None,
                "warnings": run.snapshots.run["warnings"] if run.snapshots else [],
                "stable": run.snapshots.run.get("stable") if run.snapshots else None,
                "eigenvalues": run.snapshots.run.get("eigenvalues", []) if run.snapshots else [],
                "outputs": run_outputs(run.snapshots) if run.snapshots else {},
            }
            for run in runs
        ]
    }


def _sweep_rows(summary: SweepSummary) -> list[list[float | str | None]]:
    """A row of headings, and then one for each run."""
    runs = summary["runs"]
    names = [*dict.fromkeys(name for run in runs for name in run["parameters"])]
    outputs = [*dict.fromkeys(name for run in runs for name in run["outputs"])]
    rows: list[list[float | str | None]] = [["role", *names, *outputs, "failure"]]
    for run in runs:
        values = [*map(run["parameters"].get, names), *map(run["outputs"].get, outputs)]
        rows.append([run["role"], *values, run["failure"]])
    if any(run["eigenvalues"] for run in runs):
        rows[0] += ["growth rate", "angular frequency"]
        for row, run in zip(rows[1:], runs, strict=True):
            row += run["eigenvalues"][0] if run["eigenvalues"] else [None, None]
    sources = ["source", *(run["source"] for run in runs if "source" in run)]
    return [[own, *row] for own, row in zip(sources, rows, strict=True)] if sources[1:] else rows
