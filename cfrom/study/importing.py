"""The snapshots of a case that has a source."""

from cfrom.fem.equations.flow import parts_of
from cfrom.io.series.importing import imported
from cfrom.io.series.measurements import measured_snapshots
from cfrom.io.series.volumes import volume_snapshots
from cfrom.model.snapshots import Snapshots
from cfrom.study.case import Case


def imported_run(case: Case, solver: str = "auto") -> Snapshots:
    assert case.series is not None
    if case.volumes is not None and case.series.case is not None:
        names = [source.name for source in case.series.sources]
        return volume_snapshots(case.volumes, case.series.case, names)
    if case.flow is None:
        return measured_snapshots(case.series, case.settings.probes)
    if solver in ("petsc", "krylov"):
        projector = parts_of(case.flow).projector
        projector.solver, projector.whole = solver, True
    return imported(case.flow, case.series)
