"""Which pictures a run gets."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.terminal import note
from cfrom.domain.scales import PARTS
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.measured import Measured
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.export.paraview import spread, write_vtk
from cfrom.io.files import atomic
from cfrom.model.equation import full_model
from cfrom.model.snapshots import Snapshots, find_times, is_steady
from cfrom.reduction.rom.rom import Prediction
from cfrom.report import plots
from cfrom.report.responses import sweep_pictures
from cfrom.report.slices import write_slices
from cfrom.study.folder import Folder
from cfrom.study.run import Results
from cfrom.study.score import ScoredRom
from cfrom.study.summary import SECTION_PARTS

_MOST_PANELS = 12  # more would make a picture too tall to read; the CSV files have them all
_STEADY = 1e-4  # of a section's series: one that changes by less is not drawn
_PATIENCE = 1800  # seconds for the renderer


def draw_all(results: Results, folder: Folder) -> dict[Path, str]:
    """Write the pictures, and give the caption of each."""
    group, captions = full_model(results.snapshots.model).fields.sharing.group, {}
    featured = results.comparison.featured() if results.comparison else []
    pictures = chain(_sweep(results), _flow(results, folder, featured), _modes(results, folder))
    for name, caption, draw in chain(pictures, _scores(results), _histories(results, featured)):
        path = folder.file(name)
        if group.once(partial(draw, path), lengthy=True) is not False:
            captions[path] = caption
    return captions


class _Picture(NamedTuple):
    name: str
    caption: str
    draw: Callable[[Path], bool | None]  # it gives False if it had to skip the picture


def _sweep(results: Results) -> Iterator[_Picture]:
    if (plan := results.case.sweep) is None:
        return
    roms = results.comparison.roms if results.comparison else []
    sound = [scored for scored in roms if scored.summary["error"] is not None]
    best = min(sound, key=lambda scored: scored.summary["error"] or 0.0, default=None)
    means = "" if is_steady(results.snapshots) else " Those of a series are its means in time."
    caption = f"The outputs against the parameters.{means}"
    caption += f" The lines are the ROM {best.name}." if best else ""
    drawers = sweep_pictures(
        plan, results.summary["sweep"]["runs"], best.prediction.rom if best else None
    )
    for number, draw in enumerate(drawers, 1):
        yield _Picture(f"sweep-{number}.png" if number > 1 else "sweep.png", caption, draw)


def _flow(results: Results, folder: Folder, featured: list[ScoredRom]) -> Iterator[_Picture]:
    moving, snapshots = results.case.settings.output.animation, results.snapshots
    model = snapshots.model
    assert isinstance(model, Flow | Measured | FiniteVolumes)
    caption = "The fields, and the ROMs' errors. In 3D, on the middle plane."
    if isinstance(model, FiniteVolumes):
        with tempfile.TemporaryDirectory() as scratch:
            slices = _slices(results, featured, Path(scratch))
            yield _Picture(
                "flow.png", caption, lambda path: _render(path, folder, {"series": slices}, moving)
            )
        return
    if model.points.shape[1] > 1:
        files = {"full": folder.path / "full.pvd"}
        files |= {rom.name: folder.path / f"roms/{rom.name}.pvd" for rom in featured}
        if series := {name: str(file) for name, file in files.items() if file in folder.written}:
            yield _Picture(
                "flow.png", caption, lambda path: _render(path, folder, {"series": series}, moving)
            )
        return
    x, times, fields = _lines(model, snapshots, featured)
    if len(snapshots) > 1:
        caption = "The solution in space and time."
        yield _Picture("flow.png", caption, lambda path: plots.space_time(path, x, times, fields))
    else:
        values = fields["full"][0]
        yield _Picture("flow.png", "The solution.", lambda path: plots.profile(path, x, values))


def _modes(results: Results, folder: Folder) -> Iterator[_Picture]:
    if (modes := results.analysis.modes) is None:
        return
    caption = "The least stable eigenvalues. A mode in the shaded part grows."
    given = modes.eigenvalues, results.analysis.critical
    yield _Picture("eigenvalues.png", caption, lambda path: plots.eigenvalues(path, *given))
    flow, caption = (
        modes.steady.model,
        "The real part of the first mode. In 3D, on the middle plane.",
    )
    assert isinstance(flow, Flow)
    first = Snapshots(flow, np.zeros(1), modes.modes[:, :1].real.T)
    if flow.mesh.dimension == 1:
        x, _, fields = _lines(flow, first, [])
        yield _Picture("eigenmode.png", caption, lambda p: plots.profile(p, x, fields["full"][0]))
        return
    group = parts_of(flow).space.group
    with contextlib.ExitStack() as stack:
        made = partial(tempfile.TemporaryDirectory, prefix=".", dir=folder.path)
        file = Path(group.once(lambda: stack.enter_context(made()))) / "mode.pvd"
        write_vtk(file, first)
        job = {"series": {"mode 1": str(file)}, "mode": True}
        yield _Picture("eigenmode.png", caption, lambda path: _render(path, folder, job))


def _scores(results: Results) -> Iterator[_Picture]:
    if (comparison := results.comparison) is None:
        return
    ranks = sorted({rom.summary["rank"] for rom in comparison.roms})
    # A tolerance gives each method a rank of its own, and then they are all shown.
    highest = {
        rom.summary["method"]: rom.summary["rank"]
        for rom in sorted(comparison.roms, key=lambda rom: rom.summary["rank"])
    }
    top = [rom for rom in comparison.roms if rom.summary["rank"] == highest[rom.summary["method"]]]
    curves = {
        rom.name + " (diverged)" * rom.prediction.diverged: (
            rom.errors,
            rom.prediction.expected_errors,
        )
        for rom in top
    }
    floors = max(top, key=lambda rom: rom.summary["rank"]).floors
    values = comparison.basis.singular_values
    roms_saw_it = not comparison.roms[0].summary.get("tests")
    trained = comparison.training.times[-1] if roms_saw_it else np.inf
    errors = results.snapshots.times[-len(floors) :], floors, curves, trained
    caption = f"The errors in time, the floor at rank {ranks[-1]}, and each ROM's own estimate."
    if len(floors) > 1:
        yield _Picture("errors.png", caption, lambda path: plots.errors(path, *errors))
    yield _Picture(
        "spectrum.png", "The POD spectrum.", lambda path: plots.spectrum(path, values, ranks)
    )


def _histories(results: Results, featured: list[ScoredRom]) -> Iterator[_Picture]:
    full = results.snapshots.series
    if len(full["time"]) < 2:
        return
    series = {"full": full, **{rom.name: rom.prediction.series for rom in featured}}
    bands = {rom.name: rom.prediction.series_errors for rom in featured}
    banded = " The band round each ROM's line is its expected error." * bool(bands)
    names = list(full)[1:]
    forces = [name for name in names if name.rpartition(".")[2] in PARTS]
    forces = [name for name in names if name.endswith(".nusselt")] + forces
    probes = [name for name in names if name not in forces and "." in name]
    probes = [n for n in probes if n.rpartition(".")[2] not in SECTION_PARTS or _changes(full[n])]
    probes = sorted(probes, key=lambda name: not name.endswith(".T"))[:_MOST_PANELS]
    main = (names[:1] + forces)[:_MOST_PANELS]
    heated = any(name.endswith(".nusselt") for name in main)
    caption = "Energy, Nusselt numbers and forces." if heated else "Energy and forces."
    yield _Picture(
        "series.png", caption + banded, lambda path: plots.histories(path, series, main, bands)
    )
    if probes:
        yield _Picture(
            "probes.png",
            f"The probes and the sections.{banded}",
            lambda path: plots.histories(path, series, probes, bands),
        )


def _changes(values: Array) -> bool:
    return bool(np.ptp(values) > _STEADY * np.abs(values).max())


def _lines(
    model: Flow | Measured, snapshots: Snapshots, featured: list[ScoredRom]
) -> tuple[Array, Array, dict[str, Array]]:
    """x, t and each model's 1D field, thinned to what a picture can show."""
    sharing = full_model(model).fields.sharing
    points = (
        parts_of(model).space.velocity.all_points if isinstance(model, Flow) else model.grid.places
    )
    x = points[:, 0]
    stride = sharing.total // len(x)  # only the first component is shown
    nodes = np.argsort(x)[spread(len(x), 2100)]
    times = featured[0].prediction.times if featured else snapshots.times
    times = times[spread(len(times), 500)]
    results: dict[str, Snapshots | Prediction] = {"full": snapshots}
    results |= {rom.name: rom.prediction for rom in featured}
    fields = {}
    for name, result in results.items():
        states = (result.values[i] for i in find_times(result.times, times))
        fields[name] = np.array([sharing.collect(state)[stride * nodes] for state in states])
    return x[nodes], times, fields


def _slices(results: Results, featured: list[ScoredRom], scratch: Path) -> dict[str, str]:
    output, full = results.case.settings.output, results.snapshots
    times = full.window(output.window[0], output.window[1]).times if output.window else full.times
    predictions = {r.name: r.prediction for r in featured if r.prediction.times[0] <= times[-1]}
    times = times[times >= max([times[0], *(own.times[0] for own in predictions.values())])]
    times = times[spread(len(times), output.frames or 1)] if output.animation else times[-1:]
    return write_slices(scratch, full, predictions, times)


def _render(path: Path, folder: Folder, given: Mapping[str, object], moving: bool = False) -> bool:
    """What is `given` is a part of the job of `render.py`. A `moving` picture gets an animation."""
    try:
        with contextlib.ExitStack() as stack:
            picture = str(stack.enter_context(atomic(path)))
            job = {"mode": False, **given, "picture": picture, "animation": None}
            if moving:
                job["animation"] = str(stack.enter_context(atomic(folder.file("flow.gif"))))
            script = str(Path(__file__).with_name("render.py"))
            command = [sys.executable, "-P", script, json.dumps(job)]
            subprocess.run(command, input=b"", check=True, capture_output=True, timeout=_PATIENCE)
    except subprocess.SubprocessError as error:
        stderr = getattr(error, "stderr", None) or b"no message"
        said = stderr.decode(errors="replace").strip().splitlines()
        note(
            f"Skipped {path.name} and any animation: PyVista can't "
            f"render here ({said[-1][:160]}). On Debian, install libosmesa6."
        )
        folder.written = [file for file in folder.written if file.stem != path.stem]
        return False
    return True
