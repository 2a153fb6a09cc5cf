"""Which pictures a run gets."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.snapshots import Snapshots, find_times
from cfrom.core.terminal import note
from cfrom.io.export.paraview import spread
from cfrom.io.files import atomic
from cfrom.study.case import Case
from cfrom.study.comparison import Comparison, Trial
from cfrom.study.folder import Folder

_MOST_PANELS = 12
_PATIENCE = 1800  # seconds for the renderer


def draw_all(
    case: Case, folder: Folder, snapshots: Snapshots, comparison: Comparison | None
) -> dict[Path, str]:
    """Write the pictures, and give the caption of each."""
    from cfrom.report import plots

    group, captions = case.flow._sharing.group, {}
    featured = comparison.featured() if comparison else []

    def draw(name: str, caption: str, plot: Callable[..., object], *data: object) -> None:
        path = folder.file(name)
        if group.once(lambda: plot(path, *data)) is not False:
            captions[path] = caption

    if case.flow.mesh.dimension > 1:
        caption = (
            "The speed, the full model's pressure and the ROMs' errors. In 3D, on the middle plane."
        )
        draw("flow.png", caption, _render, case, folder, featured)
    elif len(snapshots) > 1:
        draw(
            "flow.png",
            "The solution in space and time.",
            plots.space_time,
            *_lines(case, snapshots, featured),
        )
    else:
        x, _, fields = _lines(case, snapshots, [])
        draw("flow.png", "The solution.", plots.profile, x, fields["full"][0])
    if comparison:
        rank = max(trial.summary["rank"] for trial in comparison.trials)
        top = [trial for trial in comparison.trials if trial.summary["rank"] == rank]
        curves = {
            f"{t.name} (diverged)" if t.prediction.diverged else t.name: t.errors for t in top
        }
        data = (
            snapshots.times[-len(top[0].floors) :],
            top[0].floors,
            curves,
            comparison.training.times[-1],
        )
        draw("errors.png", f"The errors in time at rank {rank}.", plots.errors, *data)
        ranks = sorted({trial.summary["rank"] for trial in comparison.trials})
        draw(
            "spectrum.png",
            "The POD spectrum.",
            plots.spectrum,
            comparison.basis.singular_values,
            ranks,
        )
    if len(snapshots.series["time"]) > 1:
        series = {
            "full": snapshots.series,
            **{trial.name: trial.prediction.series for trial in featured},
        }
        names = list(snapshots.series)[1:]
        forces = [name for name in names if name.endswith((".drag", ".lift"))]
        probes = [name for name in names if name not in forces and "." in name]
        draw(
            "series.png",
            "Energy and forces.",
            plots.histories,
            series,
            (names[:1] + forces)[:_MOST_PANELS],
        )
        if probes:
            draw(
                "probes.png",
                "The probes.",
                plots.histories,
                {"full": snapshots.series},
                probes[:_MOST_PANELS],
            )
    return captions


def _lines(
    case: Case, snapshots: Snapshots, featured: list[Trial]
) -> tuple[Array, Array, dict[str, Array]]:
    """x, t and each model's 1D field, thinned to what a picture can show."""
    x, sharing = case.flow._space.all_points[:, 0], case.flow._sharing
    nodes = np.argsort(x)[spread(len(x), 2100)]
    times = featured[0].prediction.times if featured else snapshots.times
    times = times[spread(len(times), 500)]
    results: dict[str, Any] = {
        "full": snapshots,
        **{trial.name: trial.prediction for trial in featured},
    }
    fields = {
        name: np.array(
            [sharing.collect(result.values[i])[nodes] for i in find_times(result.times, times)]
        )
        for name, result in results.items()
    }
    return x[nodes], times, fields


def _render(path: Path, case: Case, folder: Folder, featured: list[Trial]) -> bool:
    files = {
        "full": folder.path / "full.pvd",
        **{t.name: folder.path / f"roms/{t.name}.pvd" for t in featured},
    }
    series = {name: str(file) for name, file in files.items() if file in folder.written}
    if not series:
        return False
    try:
        with contextlib.ExitStack() as stack:
            job = {
                "series": series,
                "picture": str(stack.enter_context(atomic(path))),
                "animation": None,
            }
            if case.settings.output.animation:
                job["animation"] = str(stack.enter_context(atomic(folder.file("flow.gif"))))
            command = [
                sys.executable,
                "-P",
                str(Path(__file__).with_name("render.py")),
                json.dumps(job),
            ]
            subprocess.run(
                command,
                check=True,
                capture_output=True,
                stdin=subprocess.DEVNULL,
                timeout=_PATIENCE,
            )
    except subprocess.SubprocessError as error:
        said = (
            (getattr(error, "stderr", None) or b"no message")
            .decode(errors="replace")
            .strip()
            .splitlines()
        )
        note(
            f"Skipped {path.name} and any animation: PyVista can't "
            f"render here ({said[-1][:160]}). On Debian, install libosmesa6."
        )
        folder.written = [file for file in folder.written if file.stem != "flow"]
        return False
    return True
