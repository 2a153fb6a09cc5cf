"""Small cases that OpenFOAM itself meshes and runs. They need Debian's package openfoam."""

import itertools
import os
import shutil
import subprocess

import numpy as np

from tests import helpers
from tests.openfoam_files import write, write_field

SCHEMES = """
ddtSchemes { default backward; }
gradSchemes { default leastSquares; }
divSchemes { default Gauss linear; }
laplacianSchemes { default Gauss linear corrected; }
interpolationSchemes { default linear; }
snGradSchemes { default corrected; }
"""
SOLUTION = """
solvers
{
    "p(Final)?" { solver GAMG; smoother GaussSeidel; tolerance 1e-7; relTol 0.005; }
    "U(Final)?" { solver PBiCGStab; preconditioner DILU; tolerance 1e-8; }
}
PIMPLE { nCorrectors 2; nNonOrthogonalCorrectors 1; pRefCell 0; pRefValue 0; }
"""


def call(case, *command):
    if not shutil.which("pimpleFoam"):
        helpers.missing("OpenFOAM", "Debian has it as the package openfoam")
    settings = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(case)}
    done = subprocess.run(command, cwd=case, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-2000:]


def control(case, step=1, end=1, interval=1, area=1, form="ascii", packed="off"):
    write(
        case / "system/controlDict",
        f"""
        application pimpleFoam; startFrom latestTime; stopAt endTime; endTime {end}; deltaT {step};
        writeControl runTime; writeInterval {interval}; writeFormat {form};
        writeCompression {packed}; writePrecision 8;
        functions
        {{
            loads
            {{
                type forceCoeffs; libs ("libforces.so"); patches ("bod.*"); log off;
                rho rhoInf; rhoInf 1.2; magUInf 1; lRef 1; Aref {area};
                dragDir (1 0 0); liftDir (0 1 0); pitchAxis (0 0 1); CofR (0 0 0);
            }}
        }}""",
    )


def prepare(case, viscosity, **options):
    control(case, **options)
    write(case / "system/fvSchemes", SCHEMES)
    write(case / "system/fvSolution", SOLUTION)
    write(case / "constant/turbulenceProperties", "simulationType laminar;")
    write(case / "constant/transportProperties", f"transportModel Newtonian; nu {viscosity};")


def start(case, inlet, initial, sides):
    free, wall = "type zeroGradient;", "type noSlip;"
    rest = {'".*"': sides, "ends": "type empty;"}
    write_field(case / "0/U", initial, {**rest, "inlet": inlet, "outlet": free, "body": wall})
    fixed = {"outlet": "type fixedValue; value uniform 0;", "ends": "type empty;"}
    write_field(case / "0/p", 0.0, {'".*"': free, **fixed})


def block_mesh(case, vertices, blocks, patches, edges=""):
    def faces(rows):
        return " ".join(f"({' '.join(map(str, row))})" for row in rows)

    listed = "\n".join(
        f"{name} {{ type {kind}; faces ({faces(rows)}); }}"
        for name, (kind, rows) in patches.items()
    )
    text = f"vertices ({faces(vertices)});\nblocks ({blocks});\nedges ({edges});\n"
    write(case / "system/blockMeshDict", f"{text}boundary ({listed});")
    call(case, "blockMesh")


def wake(case, around=14, axes=(0.5, 0.5), viscosity=0.01, step=0.05, settled=50, depth=0.25):
    """A cylinder in a stream, on graded hexahedra one cell thick. Its last two periods are kept."""
    corners = np.array([[1, -1], [1, 1], [-1, 1], [-1, -1]])
    plane = np.r_[corners * np.array(axes) / 2**0.5, 3.5 * corners, [[12, -3.5], [12, 3.5]]]
    vertices = [(x, y, z) for z in (0, depth) for x, y in plane]
    quads = [(i, i + 4, (i + 1) % 4 + 4, (i + 1) % 4) for i in range(4)] + [(4, 8, 9, 5)]
    counts = [(round(1.6 * around), n, 12) for n in (2 * around, around, around, around)]
    blocks = "\n".join(
        f"hex ({' '.join(str(v + k) for k in (0, 10) for v in quad)}) ({across} {along} 1) "
        f"simpleGrading ({grading} 1 1)"
        for quad, (across, along, grading) in zip(
            quads, [*counts, (around, 2 * around, 2)], strict=True
        )
    )
    middles = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]) * axes
    arcs = "\n".join(
        f"arc {i + k} {(i + 1) % 4 + k} ({x} {y} {z})"
        for k, z in ((0, 0), (10, depth))
        for i, (x, y) in enumerate(middles)
    )

    def walls(*pairs):
        return [(a, b, b + 10, a + 10) for a, b in pairs]

    patches = {
        "inlet": ("patch", walls((6, 7))),
        "outlet": ("patch", walls((8, 9))),
        "sides": ("patch", walls((5, 6), (7, 4), (4, 8), (9, 5))),
        "body": ("wall", walls((0, 1), (1, 2), (2, 3), (3, 0))),
        "ends": ("empty", [[v + k for v in quad] for k in (0, 10) for quad in quads]),
    }
    prepare(case, viscosity, step=step, end=settled, interval=settled, area=depth)
    block_mesh(case, vertices, blocks, patches, arcs)
    start(case, "type fixedValue; value uniform (1 0 0);", (1, 0.3, 0), "type slip;")
    call(case, "pimpleFoam")
    control(case, step, settled + 11, 0.25, depth)
    call(case, "pimpleFoam")


def sphere(case, cells=(12, 6, 6), levels=2, step=0.05, end=6, settled=2):
    """A sphere in a duct whose inflow pulses. snappyHexMesh leaves polyhedra and hanging nodes."""
    vertices = [
        (x, y, z) for z in (-1.2, 1.2) for x, y in ((-2, -1.1), (3, -1.1), (3, 1.4), (-2, 1.4))
    ]
    patches = {
        "inlet": ("patch", [(0, 4, 7, 3)]),
        "outlet": ("patch", [(1, 2, 6, 5)]),
        "duct": ("wall", [(0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)]),
    }
    prepare(case, 0.05, step=step, end=settled, interval=settled, area=0.785, form="binary")
    counts = " ".join(map(str, cells))
    block_mesh(case, vertices, f"hex (0 1 2 3 4 5 6 7) ({counts}) simpleGrading (1 1 1)", patches)
    write(
        case / "system/snappyHexMeshDict",
        f"""
        castellatedMesh true; snap true; addLayers false; mergeTolerance 1e-6;
        geometry {{ body {{ type searchableSphere; centre (0 0 0); radius 0.5; }} }}
        castellatedMeshControls
        {{
            maxLocalCells 1000000; maxGlobalCells 1000000; minRefinementCells 0;
            nCellsBetweenLevels 1; features (); resolveFeatureAngle 30; refinementRegions {{}}
            refinementSurfaces {{ body {{ level ({levels} {levels}); }} }}
            locationInMesh (2.01 0.03 0.02); allowFreeStandingZoneFaces true;
        }}
        snapControls {{ nSmoothPatch 3; tolerance 2; nSolveIter 30; nRelaxIter 5; }}
        addLayersControls {{}}
        meshQualityControls
        {{
            #includeEtc "caseDicts/meshQualityDict"
            nSmoothScale 4; errorReduction 0.75;
        }}""",
    )
    call(case, "snappyHexMesh", "-overwrite")
    pulse = (
        "sine; uniformValueCoeffs { frequency 0.5; amplitude 0.3; scale (1 0 0); level (1 0 0); }"
    )
    start(case, f"type uniformFixedValue; uniformValue {pulse}", (1, 0, 0), "type noSlip;")
    call(case, "pimpleFoam")
    control(case, step, end, 0.1, 0.785, "binary")
    call(case, "pimpleFoam")


def recorded(case, since):
    """The times, and OpenFOAM's own drag and lift coefficients."""
    files = sorted(case.glob("postProcessing/loads/*/*.dat"), key=lambda f: float(f.parent.name))
    names = next(line for line in files[0].read_text().splitlines() if "Cd" in line).split()[1:]
    rows = np.concatenate([np.loadtxt(file) for file in files])
    return rows[rows[:, 0] > since - 1e-9][:, [0, names.index("Cd"), names.index("Cl")]].T


def heated_cavity(case):
    """Air between walls at 305 and 295 K, at Ra 1e4, until it has nearly settled."""
    control(case, step=0.1, end=30, interval=1, area=0.1)
    text = (case / "system/controlDict").read_text()
    (case / "system/controlDict").write_text(text[: text.index("functions")])
    write(case / "system/fvSchemes", SCHEMES)
    write(case / "system/fvSolution", SOLUTION.replace('"p(', '"p_rgh(').replace('"U(', '"(U|T)('))
    write(case / "constant/turbulenceProperties", "simulationType laminar;")
    fluid = "transportModel Newtonian; nu 0.008426; beta 0.01; TRef 300; Pr 0.71; Prt 0.85;"
    write(case / "constant/transportProperties", fluid)
    gravity = "dimensions [0 1 -2 0 0 0 0]; value (0 -10 0);"
    write(case / "constant/g", gravity, "uniformDimensionedVectorField")
    corners = " ".join(f"({x} {y} {z})" for z in (0, 0.1) for x, y in ("00", "10", "11", "01"))
    patches = {"hot": "(0 4 7 3)", "cold": "(1 2 6 5)", "rest": "(0 1 5 4) (3 7 6 2)"}
    walls = " ".join(f"{name} {{ type wall; faces ({faces}); }}" for name, faces in patches.items())
    write(
        case / "system/blockMeshDict",
        f"""vertices ({corners}); blocks (hex (0 1 2 3 4 5 6 7) (24 24 1) simpleGrading (1 1 1));
        boundary ({walls} ends {{ type empty; faces ((0 3 2 1) (4 5 6 7)); }});""",
    )
    free = {'".*"': "type zeroGradient;", "ends": "type empty;"}
    write_field(case / "0/U", (0, 0, 0), {**free, '".*"': "type noSlip;"})
    balanced = "type fixedFluxPressure; rho rhok; value uniform 0;"
    write_field(case / "0/p_rgh", 0.0, {**free, '".*"': balanced})
    write_field(case / "0/alphat", 0.0, free, units="0 2 -1 0")
    write_field(case / "0/T", 300.0, {**free, "hot": 305.0, "cold": 295.0}, units="0 0 0 1")
    call(case, "blockMesh")
    call(case, "buoyantBoussinesqPimpleFoam")
    return case


def turbulent_fields(case, inflow, coupled=None):
    """The start of a run with Spalart and Allmaras's model, and wall functions on the body."""
    model = "simulationType RAS; RAS { RASModel SpalartAllmaras; turbulence on; }"
    write(case / "constant/turbulenceProperties", model)
    free, rest = "type zeroGradient;", coupled or {"ends": "type empty;"}
    write_field(
        case / "0/U", inflow, {"inlet": inflow, "outlet": free, "body": "type noSlip;", **rest}
    )
    write_field(case / "0/p", 0.0, {"inlet": free, "outlet": 0.0, "body": free, **rest})
    write_field(
        case / "0/nuTilda",
        8e-3,
        {"inlet": 8e-3, "outlet": free, "body": 0.0, **rest},
        units="0 2 -1 0",
    )
    known, wall = (
        f"type {kind}; value uniform 0;" for kind in ("calculated", "nutUSpaldingWallFunction")
    )
    write_field(
        case / "0/nut",
        0.0,
        {"inlet": known, "outlet": known, "body": wall, **rest},
        units="0 2 -1 0",
    )
    upwind = "div(phi,U) Gauss linearUpwind grad(U); div(phi,nuTilda) Gauss upwind;"
    schemes = SCHEMES.replace("leastSquares", "Gauss linear").replace(
        "divSchemes {", f"divSchemes {{ {upwind}"
    )
    write(case / "system/fvSchemes", schemes + "wallDist { method meshWave; }")
    write(case / "system/fvSolution", SOLUTION.replace('"U(', '"(U|nuTilda)('))


def duct(case, sides, angle, gradient="Gauss linear"):
    """A short turbulent run with swirl, in a sector between two cones. Its cells are skewed.

    Its `sides` are "wedge", "cyclic" or "symmetryPlane", and lie at this `angle` to each other.
    """
    half = np.radians(angle) / 2
    section = [(0, 0.5), (2.4, 0.7), (1.7, 1.6), (0.3, 1.2)]
    vertices = [(x, r * np.cos(half), s * r * np.sin(half)) for s in (-1, 1) for x, r in section]
    turn = (
        "cyclic; transform rotational; rotationAxis (1 0 0); rotationCentre (0 0 0); neighbourPatch"
    )
    kinds = [f"{turn} front", f"{turn} back"] if sides == "cyclic" else [sides] * 2
    patches = {
        "inlet": ("patch", [(0, 4, 7, 3)]),
        "outlet": ("patch", [(1, 2, 6, 5)]),
        "body": ("wall", [(0, 1, 5, 4), (3, 7, 6, 2)]),
        "back": (kinds[0], [(0, 3, 2, 1)]),
        "front": (kinds[1], [(4, 5, 6, 7)]),
    }
    prepare(case, 1e-4, step=0.02, end=1, interval=0.1, form="binary")
    counts = f"20 12 {1 if sides == 'wedge' else 5}"
    block_mesh(case, vertices, f"hex (0 1 2 3 4 5 6 7) ({counts}) simpleGrading (2 0.5 1)", patches)
    swirl = 0.0 if sides == "symmetryPlane" else 0.4
    turbulent_fields(case, (1, 0.1, swirl), dict.fromkeys(("back", "front"), f"type {sides};"))
    schemes = case / "system/fvSchemes"
    schemes.write_text(
        schemes.read_text().replace(
            "gradSchemes { default Gauss linear", f"gradSchemes {{ default {gradient}"
        )
    )
    call(case, "pimpleFoam")
    return case


def block(case, speed=1.0, angle=1.5, eddy=8e-3, end=116, first=76):
    """A square block that sheds vortices at Re 20,000, in a stream that turns at t = 40.

    The `speed` may be a function of the time. The times from the `first` on are written.
    """
    x, y = (-5, -0.5, 0.5, 14), (-6, -0.5, 0.5, 6)
    vertices = [(a, b, z) for z in (0, 0.1) for b in y for a in x]
    columns, rows = [(16, 0.12), (12, 1), (44, 7)], [(20, 0.11), (12, 1), (20, 9)]
    quads = {(i, j): [4 * j + i + k for k in (0, 1, 5, 4)] for i in range(3) for j in range(3)}
    hole = quads.pop((1, 1))
    blocks = "\n".join(
        f"hex ({' '.join(str(v + k) for k in (0, 16) for v in quad)}) "
        f"({columns[i][0]} {rows[j][0]} 1) simpleGrading ({columns[i][1]} {rows[j][1]} 1)"
        for (i, j), quad in quads.items()
    )

    def walls(*chain):
        return [(a, b, b + 16, a + 16) for a, b in itertools.pairwise(chain)]

    patches = {
        "inlet": ("patch", walls(15, 14, 13, 12, 8, 4, 0, 1, 2, 3)),
        "outlet": ("patch", walls(3, 7, 11, 15)),
        "body": ("wall", walls(*hole, hole[0])),
        "ends": ("empty", [[v + k for v in quad] for k in (0, 16) for quad in quads.values()]),
    }
    prepare(case, 5e-5, step=0.04, end=first, interval=first, area=0.1, form="binary")
    block_mesh(case, vertices, blocks, patches)
    turbulent_fields(case, (1, 0.3, 0))
    rows = "(0 (1 0.3 0)) (4 (1 -0.2 0)) (8 (1 0 0)) (40 (1 0 0))"
    for time in np.arange(40.04, end + 0.1 if callable(speed) else 40.05, 0.04):
        stream = (speed(time) if callable(speed) else speed) * np.exp(1j * np.radians(angle))
        rows += f" ({time:.2f} ({stream.real} {stream.imag} 0))"
    kick = f"uniformFixedValue; uniformValue table ({rows});"
    for name, old, new in (
        ("U", "inlet { type fixedValue;", f"inlet {{ type {kick}"),
        ("nuTilda", "0.008", str(eddy)),
    ):
        (case / "0" / name).write_text((case / "0" / name).read_text().replace(old, new))
    call(case, "pimpleFoam")
    control(case, 0.04, end, 0.4, 0.1, "binary")
    call(case, "pimpleFoam")
    return case
