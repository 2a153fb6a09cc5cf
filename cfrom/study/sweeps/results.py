"""A sweep's runs, in the summary and as a table for a spreadsheet."""

from collections.abc import Sequence
from pathlib import Path

from cfrom.fem.equations.flow import Flow
from cfrom.study.summary import SweepSummary
from cfrom.study.sweeps.outputs import run_outputs
from cfrom.study.sweeps.runs import SweepRun


def shown_run(flow: Flow, runs: Sequence[SweepRun]) -> SweepRun:
    """For the pictures: the first test, or else the run that is nearest to the flow's defaults."""

    def distance(run: SweepRun) -> float:
        pairs = ((value, flow.parameters[name]) for name, value in run.point.items())
        return sum(
            abs(a - b) / (abs(a) + abs(b)) if isinstance(a, float) and isinstance(b, float) else 1
            for a, b in pairs
            if a != b
        )

    made = [run for run in runs if run.snapshots]
    return next((run for run in made if run.role == "test"), min(made, key=distance))


def sweep_summary(runs: Sequence[SweepRun], folder: Path) -> SweepSummary:
    return {
        "runs": [
            {
                "role": run.role,
                "parameters": dict(run.point),
                "file": run.file.relative_to(folder).as_posix(),
                "failure": run.failure,
                "expected_share": run.expected and min(run.expected, 1.0),
                "seconds": run.snapshots.run.get("seconds") if run.snapshots else None,
                "warnings": run.snapshots.run["warnings"] if run.snapshots else [],
                "outputs": run_outputs(run.snapshots) if run.snapshots else {},
            }
            for run in runs
        ]
    }


def sweep_rows(summary: SweepSummary) -> list[list[float | str | None]]:
    """A row of headings, and then one for each run."""
    runs = summary["runs"]
    names = [*dict.fromkeys(name for run in runs for name in run["parameters"])]
    outputs = [*dict.fromkeys(name for run in runs for name in run["outputs"])]
    rows: list[list[float | str | None]] = [["role", *names, *outputs, "failure"]]
    for run in runs:
        values = [*map(run["parameters"].get, names), *map(run["outputs"].get, outputs)]
        rows.append([run["role"], *values, run["failure"]])
    return rows
