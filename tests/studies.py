"""Folders of OpenFOAM runs, each with the list that `cfrom run` takes."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.stats import qmc

from cfrom.core.formulas.formula import Formula
from tests import openfoam_runs as runs
from tests.openfoam_files import write, write_field

STEADY = """
solvers
{
    p { solver GAMG; smoother GaussSeidel; tolerance 1e-8; relTol 0.02; }
    "U|k|omega" { solver PBiCGStab; preconditioner DILU; tolerance 1e-9; relTol 0.02; }
}
SIMPLE { consistent yes; residualControl { U 1e-6; p 1e-5; } }
relaxationFactors { equations { U 0.9; ".*" 0.8; } }
"""
GUSTS = {
    "train": "1 + 0.12*sin(0.23*t) + 0.08*sin(0.61*t + 1) + 0.08*sin(0.071*t)",
    "test": "1 + 0.13*sin(0.37*t + 2) + 0.08*sin(0.11*t)",
}


def write_list(file, headings, rows):
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([headings, *rows])
    return file


def study(folder, names, rows, solve):
    """Each of the `rows` has a role and some values. `solve` takes a case and those."""
    cases = [folder / f"run-{number}" for number in range(len(rows))]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda case, row: solve(case, *row), cases, rows))
    listed = [[case.name, *row] for case, row in zip(cases, rows, strict=True)]
    return write_list(folder / "runs.csv", ["source", "role", *names], listed)


def widening(case, speed, height, length, cells=(14, 36, 36, 24), end=1500):
    """A turbulent channel of height 1, whose floor falls away to the `height` over the `length`."""
    sections = [(-4, 1), (0, 1), (length, height), (30, height)]
    vertices = [(x, y, z) for x, h in sections for z in (0, 0.1) for y in (-h, 0)]
    hexes = (np.array([0, 4, 5, 1, 2, 6, 7, 3]) + 4 * np.c_[:3]).tolist()
    blocks = "\n".join(
        f"hex ({' '.join(map(str, corners))}) ({count} {cells[3]} 1) simpleGrading ({grading} 1 1)"
        for corners, count, grading in zip(hexes, cells, (0.6, 1, 5), strict=False)
    )
    walls = [[h[i] for i in side] for h in hexes for side in ((0, 1, 5, 4), (3, 7, 6, 2))]
    patches = {
        "inlet": ("patch", [(0, 2, 3, 1)]),
        "outlet": ("patch", [(12, 13, 15, 14)]),
        "body": ("wall", walls),
        "ends": ("empty", [face for h in hexes for face in (h[3::-1], h[4:])]),
    }
    runs.prepare(case, 1e-4, end=end, interval=end, area=0.1, form="binary")
    runs.block_mesh(case, vertices, blocks, patches)
    runs.turbulent_fields(case, (speed, 0, 0))
    (case / "0/nuTilda").unlink()
    for name, value, units, wall in (
        ("k", 0.004 * speed**2, "0 2 -2 0", "kqR"),
        ("omega", 1.5 * speed, "0 0 -1 0", "omega"),
    ):
        sides = {"inlet": value, "outlet": "type zeroGradient;", "ends": "type empty;"}
        sides["body"] = f"type {wall}WallFunction; value uniform {value};"
        write_field(case / "0" / name, value, sides, units=units)
    model = "simulationType RAS; RAS { RASModel kOmegaSST; turbulence on; }"
    write(case / "constant/turbulenceProperties", model)
    write(case / "system/fvSolution", STEADY)
    schemes = (case / "system/fvSchemes").read_text().replace("backward", "steadyState")
    schemes = schemes.replace("div(phi,nuTilda) Gauss", '"div\\(phi,(k|omega)\\)" bounded Gauss')
    (case / "system/fvSchemes").write_text(
        schemes.replace("Gauss linearUp", "bounded Gauss linearUp")
    )
    runs.call(case, "simpleFoam")


def diffuser(folder, ranges=((5, 15), (1.4, 2), (7, 12)), train=16, test=4, seed=0, **options):
    """The training runs fill the ranges, and the tests lie well inside them."""
    spread = qmc.LatinHypercube(3, optimization="random-cd", seed=seed).random(train)
    points = np.r_[spread, np.random.default_rng(seed).uniform(0.15, 0.85, (test, 3))]
    values = qmc.scale(points, *np.transpose(ranges)).round(3).tolist()
    rows = [["train" if i < train else "test", *row] for i, row in enumerate(values)]
    names = ["U", "height", "length"]
    return study(folder, names, rows, lambda case, _, *row: widening(case, *row, **options))


def yawed(folder):
    """A block's wake at two speeds and three angles, with two longer tests between those."""
    rows = [["train", speed, angle] for speed in (0.8, 1.2) for angle in (0, 3, 6)]
    rows += [["test", 1, 1.5], ["test", 0.9, 4.5]]

    def solve(case, role, speed, angle):
        runs.block(case, speed, angle, end=96 if role == "train" else 116)

    return study(folder, ["U", "angle"], rows, solve)


def gusts(folder):
    """That wake under one varying inflow, and a test under another."""

    def solve(case, role, text):
        formula, end = Formula(text), 252 if role == "train" else 112
        runs.block(case, lambda t: formula(np.zeros((1, 1)), t)[0], 0, end=end, first=52)

    return study(folder, ["U"], [*GUSTS.items()], solve)
