"""What each command does and prints. Each imports only what it needs."""

import json as json_module
import re
import shlex
import sys
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from cfrom.core.errors import InputError, positive, whole
from cfrom.core.limits import SNAPSHOTS, check_limit
from cfrom.core.parallel import processes
from cfrom.core.terminal import note, working
from cfrom.report.tables import (
    TextTable,
    cautions,
    choices,
    force_tables,
    number,
    nusselt_table,
    section_table,
    summary_tables,
)

if TYPE_CHECKING:
    from cfrom.reduction.rom.rom import Rom


def run(case: str, out: Path | None, solver: str, set: list[str]) -> None:
    with working("Reading the case"):
        from cfrom.solvers.choice import check_solver
        from cfrom.study.case import load_case
        from cfrom.study.run import check_destination, default_destination

        check_solver(solver)
        loaded = load_case(case, set, solver)
    out = out or default_destination(loaded)
    check_destination(loaded, out)
    from cfrom.report.page import write_report
    from cfrom.study.folder import results_folder
    from cfrom.study.run import run_case

    with results_folder(out, "run") as folder, working("Running the case"):
        results = run_case(loaded, folder, solver)
        with working("Making the report"):
            write_report(results, folder)
        folder.write_json("summary.json", results.summary)  # last, so that it marks a whole run
    _show(summary_tables(results.summary))
    for line in choices(results.summary):
        print(line)
    sys.stdout.flush()
    for line in cautions(results.summary):
        note(f"Warning: {line}")
    print(f"The results are in {out}. Start with report.html.")


def init(name: str, folder: Path) -> None:
    with working("Writing the case"):
        from cfrom.study.starters.starter import write_starter

        files = processes().once(lambda: write_starter(name, folder))
    print(
        f"Wrote {', '.join(map(str, files))}. Edit it, then: cfrom run {shlex.quote(str(files[0]))}"
    )


def mesh(file: Path, json: bool, picture: Path | None) -> None:
    from cfrom.fem.mesh.geometry import cell_quality
    from cfrom.fem.mesh.mesh import order_of, regions, shape_of, span, twin_sides, unnamed_sides
    from cfrom.io.files import naming
    from cfrom.io.foam.folders import case_folder
    from cfrom.io.meshes.table import survey_file
    from cfrom.study.bundled import bundled_cases

    processes()  # from here on, only the first one prints
    own = (file / "case.toml").is_file() and not case_folder(file)
    if (
        own
        or file.suffix.lower() == ".toml"
        or (str(file) in bundled_cases() and not file.exists())
    ):
        _shapes(file, json, picture)
        return
    with working("Reading the mesh"):
        found = (survey := survey_file(file)).mesh
        quality = cell_quality(shape_of(found), found.points[found.cells])
        unnamed = len(unnamed_sides(found))
    boundaries = {
        n: {"facets": len(s), "measure": found.measure(n)} for n, s in found.boundaries.items()
    }
    tagged = [name for name, s in found.boundaries.items() if (twin_sides(found)[s] >= 0).any()]
    facts = {
        "dimension": found.dimension,
        "cells": len(found.cells),
        "measure": found.measure(),
        "boundaries": boundaries,
        "cell_type": found.cell_type,
        "order": order_of(found),
        "unnamed_facets": unnamed,
        "quality": {"min": float(quality.min()), "mean": float(quality.mean())},
        "regions": int(regions(found).max()) + 1,
        "tagged_inside": tagged,
        "split_cells": dict(survey.split),
        "joined_facets": survey.joined,
        "faults": [
            {"kind": fault.kind, "facets": len(fault.sides), "place": span(found, fault.sides)}
            for fault in survey.faults
        ],
    }
    if json:
        print(json_module.dumps(facts, indent=2))
    else:
        keys = ("cell_type", "order", "dimension", "cells", "regions", "measure")
        header = [*(key.replace("_", " ") for key in keys), "worst quality", "mean quality"]
        row = [number(facts[key], 6) for key in keys]
        row += [f"{quality.min():.2f}", f"{quality.mean():.2f}"]
        labels = {name: name + " (tagged inside)" * (name in tagged) for name in boundaries}
        rows = [
            [labels[n], number(b["facets"]), number(b["measure"], 6)] for n, b in boundaries.items()
        ]
        if unnamed:
            rows.append(["(no name)", number(unnamed), "-"])
        listed = TextTable("Boundaries", ["name", "facets", "measure"], rows)
        _show([TextTable(str(file), header, [row]), listed])
    if picture or not json:
        from cfrom.report.mesh_plot import draw_mesh

        _draw(picture, file.stem, lambda path: draw_mesh(path, found, survey.faults))
    sys.stdout.flush()
    with naming(file):
        survey.checked()


def _shapes(case: Path, json: bool, picture: Path | None) -> None:
    from cfrom.fem.shape.soundness import shown
    from cfrom.study.shapes import extreme_shapes
    from cfrom.study.sweeps.plan import label

    with working("Moving the mesh"):
        name, unmoved, shapes = extreme_shapes(str(case))
    facts = [
        {
            "parameters": one.parameters,
            "measure": one.mesh.measure(),
            "quality": one.quality,
            "worst_cell": {"kept": one.kept, "place": one.place.tolist()},
            "fault": one.fault,
        }
        for one in shapes
    ]
    if json:
        print(json_module.dumps({"cells": len(unmoved.cells), "shapes": facts}, indent=2))
    else:
        header = ["shape", "measure", "worst quality", "least share kept", "by the cell at"]
        rows = [
            [
                label(one.parameters),
                number(one.mesh.measure(), 6),
                f"{one.quality:.2g}",
                f"{one.kept:.2f}",
                shown(one.place) if one.kept < 0.995 else "-",
            ]
            for one in shapes
        ]
        _show([TextTable(f"The shapes of {name}, on {len(unmoved.cells):,} cells", header, rows)])
    if picture or not json:
        from cfrom.report.shape_plot import draw_shapes

        _draw(picture, name, lambda path: draw_shapes(path, unmoved, shapes))
    sys.stdout.flush()
    for fault in filter(None, (one.fault for one in shapes)):
        raise InputError(fault)


def _draw(picture: Path | None, name: str, draw: Callable[[Path], None]) -> None:
    path = picture or Path("results", f"{name}-mesh.png")
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: the picture's name must end in .png.")
    with working("Drawing the mesh"):
        processes().once(lambda: draw(path))
    note(f"The picture is {path}.")


def predict(
    model: Path,
    end: float | None,
    interval: float | None,
    set: list[str],
    viscosity: float | None,
    inflow: str | None,
    frames: int,
    pressure: bool,
    out: Path | None,
) -> None:
    import numpy as np

    from cfrom.fem.equations.measured import Measured
    from cfrom.fv.flow import FiniteVolumes, data_of
    from cfrom.io.tables import as_definition
    from cfrom.reduction.rom.rom import reduced_model
    from cfrom.study.folder import results_folder
    from cfrom.study.write import prediction_summary, write_prediction

    whole("--frames", frames, 0)
    changes, rom = _assignments(set), _load_rom(model)
    if (steady := reduced_model(rom).space.steady) and interval is not None:
        raise InputError("A steady ROM has one time, so it takes no --interval.")
    bare = isinstance(rom.model, FiniteVolumes) and not data_of(rom.model).velocity.diffusivity
    if viscosity is not None and (bare or isinstance(rom.model, Measured)):
        raise InputError(f"{model} was learnt from data alone, and has no viscosity to change.")
    times = None
    if interval is not None:
        start, last = reduced_model(rom).space.runs[0].times[[0, -1]]
        count = ((last if end is None else end) - start) / positive("--interval", interval)
        if not count > 0:
            raise InputError(f"--end must come after the ROM's start at t = {start:g}.")
        check_limit("The number of output times", count, SNAPSHOTS)
        times, end = start + interval * np.arange(int(count + 1e-6) + 1), None
    parameters = {name: as_definition(value) for name, value in changes.items()}
    with working("Predicting"):
        prediction = rom.predict(
            end, times=times, viscosity=viscosity, inflow=inflow or 1.0, parameters=parameters
        )
        summary = prediction_summary(prediction, changes)
    forces, nusselt, error = (summary[key] for key in ("forces", "nusselt", "expected_error"))
    out = out or Path("results", f"{model.stem}-prediction")
    with results_folder(out, "predict") as folder, working("Writing the prediction"):
        write_prediction(folder, prediction, frames, pressure)
        folder.write_json("prediction.json", summary)
    _show(
        force_tables({model.stem: forces}, steady)
        + [nusselt_table({model.stem: nusselt}, steady)] * bool(nusselt)
        + [section_table({model.stem: summary["sections"]}, steady)] * bool(summary["sections"])
    )
    share = error / reduced_model(rom).estimate.fluctuation
    for sentence in rom.approximations:
        print(sentence)
    if steady:
        print(f"The expected L2 error is {error:.3g}, or {share:.2g} of the training runs' spread.")
        print(f"The steady state is in {out}.")
        return
    print(f"The expected L2 error is {error:.3g}, or {share:.1%} of the flow's fluctuation.")
    print(f"The prediction from t = {summary['start']:g} to {summary['end']:g} is in {out}.")


def export(model: Path, out: Path) -> None:
    from cfrom.io.export.standalone import table

    table.find_writer(out)
    with working("Exporting"):
        table.export(out, _load_rom(model))
    print(f"Wrote {out}.")


def _load_rom(path: Path) -> "Rom":
    from cfrom.io.store.storage import load
    from cfrom.reduction.rom.rom import Rom

    with working("Loading the ROM"):
        rom = load(path)
    if not isinstance(rom, Rom):
        raise InputError(f"{path} holds no ROM. A run writes its ROMs to the folder roms/.")
    return rom


def _assignments(given: list[str]) -> dict[str, float | str]:
    """The values of some NAME=VALUE. A name may be written as in a case, with parameters.NAME."""
    values: dict[str, float | str] = {}
    for text in given:
        name, equals, value = (
            part.strip(" \"'") for part in unicodedata.normalize("NFC", text).partition("=")
        )
        if not (name and equals and value):
            raise InputError(f"--set takes name=value, not '{text}'.")
        try:
            values[name.removeprefix("parameters.")] = float(value)
        except ValueError:
            values[name.removeprefix("parameters.")] = value
    return values


def _show(tables: Iterable[TextTable]) -> None:
    for table in tables:
        # A name in a file must not be able to steer the terminal.
        rows = [
            [re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", c) for c in row]
            for row in ([table.title], table.header, *table.rows)
        ]
        widths = [max(map(len, column)) for column in zip(*rows[1:], strict=True)]
        print(rows[0][0])
        for row in (rows[1], ["-" * width for width in widths], *rows[2:]):
            cells = (
                c.ljust(w) if i < table.labels else c.rjust(w)
                for i, (c, w) in enumerate(zip(row, widths, strict=True))
            )
            print("  " + "  ".join(cells).rstrip())
        print()
