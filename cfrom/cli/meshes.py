"""What `cfrom mesh` prints and draws: of a mesh, and of the shapes of a case."""

import json as json_module
import sys
from collections.abc import Callable
from pathlib import Path

from cfrom.cli.printing import show
from cfrom.core.errors import InputError
from cfrom.core.parallel import processes
from cfrom.core.terminal import note, working
from cfrom.report.tables import TextTable, number


def show_mesh(file: Path, json: bool, picture: Path | None) -> None:
    from cfrom.fem.mesh.geometry import cell_quality
    from cfrom.fem.mesh.mesh import order_of, regions, shape_of, span, twin_sides, unnamed_sides
    from cfrom.io.files import naming
    from cfrom.io.meshes.table import survey_file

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
        show([TextTable(str(file), header, [row]), listed])
    if picture or not json:
        from cfrom.report.mesh_plot import draw_mesh

        _draw(picture, file.stem, lambda path: draw_mesh(path, found, survey.faults))
    sys.stdout.flush()
    with naming(file):
        survey.checked()


def show_shapes(case: Path, json: bool, picture: Path | None) -> None:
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
        show([TextTable(f"The shapes of {name}, on {len(unmoved.cells):,} cells", header, rows)])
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
