"""The runs of a case, whoever computed them. A case with no sweep has one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from cfrom.model.snapshots import Snapshots
from cfrom.study.checks import training_rows
from cfrom.study.schema import Reduction

Role = Literal["train", "test"]


@dataclass(frozen=True)
class CaseRun:
    """A run at a `point` of the parameters. It has its `snapshots`, or the message of a `failure`.

    If the greedy choice picked the run, `expected` is the share of error that the ROM had there.
    A run of a list has the name of its `source`.
    """

    snapshots: Snapshots | None
    point: Mapping[str, float | str] = field(default_factory=dict)
    role: Role = "train"
    file: Path = Path()
    expected: float | None = None
    failure: str | None = None
    source: str | None = None


def training_part(settings: Reduction | None, snapshots: Snapshots) -> Snapshots:
    if settings is None:
        return snapshots
    rows = training_rows(settings, snapshots.times)
    first, last = snapshots.times[rows][[0, -1]]
    return snapshots.window(first, last, rows.step)


def shown_run(runs: Sequence[CaseRun], defaults: Mapping[str, object]) -> CaseRun:
    """The run for the pictures: the first test, or else the run nearest to the `defaults`."""

    def distance(run: CaseRun) -> float:
        pairs = ((value, defaults.get(name)) for name, value in run.point.items())
        return sum(
            abs(a - b) / (abs(a) + abs(b)) if isinstance(a, float) and isinstance(b, float) else 1
            for a, b in pairs
            if a != b
        )

    made = [run for run in runs if run.snapshots]
    return next((run for run in made if run.role == "test"), min(made, key=distance))
