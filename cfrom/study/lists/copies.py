"""Reading each run of a list once, into a file of cfrom's own that is kept with the results."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cfrom.core.errors import ComputationError, InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.parallel import processes
from cfrom.core.terminal import holding_notes
from cfrom.core.version import VERSION
from cfrom.io.foam import physics
from cfrom.io.foam.convergence import convergence_warnings
from cfrom.io.foam.folders import case_folder
from cfrom.io.series.table import list_files
from cfrom.io.store.parameters import describe_parameters, table_arrays
from cfrom.io.store.snapshots import save_snapshots
from cfrom.io.store.storage import is_stored, stored_run
from cfrom.model.snapshots import Snapshots
from cfrom.study.case import Case, member_case, member_tables
from cfrom.study.importing import imported_run
from cfrom.study.sweeps.listing import ListedRun

_INDEXES = (".pvd", ".series", ".xdmf", ".xmf", ".vtm", ".pvtu", ".pvts", ".pvtr", ".pvti", ".pvtp")
_LONGEST_INDEX = 20_000_000  # bytes. A longer one holds its data itself.
_NAMED = re.compile(r"""[^"'<>:\s][^"'<>:\n]{0,250}\.[A-Za-z]\w{1,5}""")
_WITH_FORMULAS = {"model", "boundaries", "heat", "scalars"}
_WARNING = "Warning: "


def own_file(source: Path) -> Path | None:
    """The run that cfrom has stored, if the source is one, or is a folder of results."""
    file = source / "snapshots.h5" if source.is_dir() and not case_folder(source) else source
    return file if file.suffix.lower() in (".h5", ".hdf5") and is_stored(file) else None


def copy_path(run: ListedRun, folder: Path) -> Path:
    digest = hashlib.sha256(bytes(run.source.resolve())).hexdigest()[:8]
    return folder / f"{re.sub(r'[^A-Za-z0-9.=+-]+', '_', run.name).strip('._')[-60:]}-{digest}.h5"


def copied(
    case: Case, run: ListedRun, parameters: Parameters, file: Path, solver: str
) -> Snapshots:
    """The run, from its copy in the `file`, unless its source or its settings have changed."""
    parameters = parameters if case.settings.model_fields_set & _WITH_FORMULAS else Parameters()
    stamp = processes().once(lambda: _stamp(case, run.source, parameters))
    with contextlib.suppress(InputError):  # the copy is missing or damaged
        if (kept := stored_run(file)).run.get("stamp") == stamp:
            return replace(kept, run={**kept.run, "reused": True})
    with holding_notes() as notes:
        member = member_case(case, run.source, parameters)
        snapshots = imported_run(member, solver)
        warnings = [*snapshots.run.get("warnings", ())]
        if (series := member.series) and series.case and physics.is_steady(series.case):
            if series.case.divergence:
                raise ComputationError(series.case.divergence.partition(" Those times")[0])
            warnings += convergence_warnings(series.case, series.sources[-1].name)
    warnings += [text.removeprefix(_WARNING) for text in notes if text.startswith(_WARNING)]
    notices = [text for text in notes if not text.startswith((_WARNING, "Read ", "Imported "))]
    notices = [re.sub(r" Not used: .*", "", text) if snapshots.fields else text for text in notices]
    facts = {"warnings": [*dict.fromkeys(warnings)], "notices": notices, "stamp": stamp}
    save_snapshots(file, snapshots := replace(snapshots, run={**snapshots.run, **facts}))
    return snapshots


def _stamp(case: Case, source: Path, parameters: Parameters) -> str:
    """A digest of all that decides what is read."""
    settings = VERSION, member_tables(case.settings), describe_parameters(parameters)
    digest = hashlib.sha256(json.dumps(settings).encode())
    for table in table_arrays(parameters).values():
        digest.update(table.tobytes())
    for file in sorted({*_files(source)}):
        with contextlib.suppress(OSError):  # as for a link that leads nowhere
            status = file.stat()
            digest.update(bytes(file.resolve()) + b"%d %d" % (status.st_size, status.st_mtime_ns))
    return digest.hexdigest()


def _files(source: Path) -> Iterator[Path]:
    """Those of a source, with all that an index among them names."""
    if folder := case_folder(source):
        # Opening a case in ParaView leaves an empty file in it.
        yield from (p for p in folder.rglob("*") if p.is_file() and p.suffix.lower() != ".foam")
        yield from (folder / "constant/polyMesh").glob("*")  # which is often a link
        return
    waiting, seen = list_files(source), set[Path]()
    while waiting:
        if (file := waiting.pop()) in seen or not file.is_file():
            continue
        seen.add(file)
        if file.suffix.lower() in _INDEXES and file.stat().st_size < _LONGEST_INDEX:
            names = {*_NAMED.findall(file.read_bytes().decode(errors="ignore").replace("\0", ""))}
            waiting += [(file.parent / name.replace("\\", "/")).resolve() for name in names]
    yield from seen
