"""An entry that bears on the results is understood, or is named."""

import os
import re
import tomllib

import numpy as np
import pytest

import cfrom
from cfrom.io.foam.case import FoamCase
from cfrom.study.starters.openfoam import case_text
from tests import openfoam_files as files

FORCES = "patches (top); magUInf 2; lRef 3; Aref 0.1;"
ALONG = "dragDir (1 0 0); liftDir (0 1 0);"
TURNED = {"direction": [0.8, 0.6], "lift_direction": [-0.6, 0.8]}
ANGLE = np.degrees(np.arctan2(3, 4))


def case_with(folder, functions="", control="application pimpleFoam;", **others):
    """The names of the `others` have two underscores for a slash."""
    case = files.channel_case(folder / "case", count=4)
    files.write(case / "system/controlDict", f"{control}\nfunctions {{\n{functions}\n}}")
    for name, text in others.items():
        files.write(case / name.replace("__", "/"), text)
    return case


def understood(case):
    return tomllib.loads(case_text(FoamCase(case), "case"))


def set_patch(case, name, entry, field="U"):
    for file in case.glob(f"*/{field}"):
        file.write_text(re.sub(rf"{name} {{[^}}]*}}", f"{name} {{ {entry} }}", file.read_text()))


@pytest.mark.parametrize(
    "rotation",
    [
        "e1 (4 3 0); e3 (-3 4 0);",
        "rotation { type axes; e1 (4 3 0); e2 (0 0 -1); }",
        "rotation { type axes; e2 (0 0 -1); e3 (-3 4 0); }",
        f"rotation {{ type euler; angles ({ANGLE} -90 0); }}",
        f"rotation {{ type starcd; angles ({np.radians(ANGLE)} {-np.pi / 2} 0); degrees no; }}",
    ],
)
def test_a_coordinate_system_wins_with_any_rotation(tmp_path, rotation):
    entry = f"type forceCoeffs; {FORCES} {ALONG} coordinateSystem {{ origin (0 0 0); {rotation} }}"
    force = understood(case_with(tmp_path, f"f {{ {entry} }}"))["forces"]["top"]
    for key, direction in TURNED.items():
        assert force[key] == pytest.approx(direction, abs=1e-5)


@pytest.mark.parametrize(
    "functions",
    [
        f"f {{ {FORCES} {ALONG}\n"
        '#includeEtc "caseDicts/postProcessing/forces/forceCoeffsIncompressible.cfg"\n}',
        f"f {{ type forceCoeffs; {FORCES} {ALONG}"
        "magUInf ${${FOAM_CASE}/constant/data!inner/U}; }",
        f"f {{ type forceCoeffs; {FORCES} {ALONG} magUInf $sizes!U; lRef 3000 [mm]; }}",
        "#includeFunc forceCoeffsIncompressible(patches=(top), magUInf=2, lRef=3, Aref=0.1)\n"
        "#includeFunc forceCoeffsIncompressible(patches=(bottom), magUInf=5, lRef=1, Aref=1)",
    ],
    ids=["#includeEtc", "a file of the case", "a file beside it, and a unit", "two calls"],
)
def test_each_way_to_write_a_force_entry(tmp_path, capsys, functions):
    case = case_with(tmp_path, functions, constant__data="inner { U 2; }", system__sizes="U 2;")
    force = understood(case)["forces"]["top"]
    assert [force[key] for key in ("speed", "length", "area")] == pytest.approx([2, 3, 0.5])
    assert "does not use" not in capsys.readouterr().err


def record(case, name, rows, head="", age=0):
    (file := case / "postProcessing/f" / name).parent.mkdir(parents=True, exist_ok=True)
    file.write_text(f"{head}# Time Cd Cl\n" + "".join(f"{t} {d} {f}\n" for t, d, f in rows))
    os.utime(file, (1e9 - age, 1e9 - age))


def test_a_record_is_along_the_directions_of_its_header(tmp_path):
    case = case_with(tmp_path, f"f {{ type forceCoeffs; {FORCES} {ALONG} }}")
    own = cfrom.read_openfoam(case).series
    force = 1.02 * np.array([own["top.drag"][-1], own["top.lift"][-1]])
    turned = np.array([*TURNED.values()]) @ force
    head = "# dragDir : (0.8 0.6 0)\n# liftDir : (-0.6 0.8 0)\n"
    record(case, "0/coefficient.dat", [(t, *turned) for t in (1, 2, 3)], head)
    found = cfrom.read_openfoam(case).series
    assert [found["top.drag"][-1], found["top.lift"][-1]] == pytest.approx(force)


@pytest.mark.parametrize(
    ("first", "second"),
    [("0/coefficient.dat", "0/coefficient_0.dat"), ("1/coefficient.dat", "0/coefficient.dat")],
)
def test_the_record_of_the_last_run_counts_whatever_its_step(tmp_path, first, second):
    case = case_with(tmp_path, f"f {{ type forceCoeffs; {FORCES} {ALONG} }}")
    record(case, first, [(t, 1.0, 2.4) for t in (2, 3)], age=60)
    record(case, second, [(t / 2, 1.07, 2.4) for t in range(1, 7)])
    assert cfrom.read_openfoam(case).series["top.drag"] == pytest.approx(1.07)


@pytest.mark.parametrize(
    ("entry", "speed"),
    [
        ("type surfaceNormalFixedValue; refValue uniform -2;", 2),
        ("type surfaceNormalUniformFixedValue; uniformValue constant -2;", 2),
        (
            "type surfaceNormalFixedValue; refValue uniform -2; "
            "ramp { type linearRamp; start 1; duration 8; }",
            0.5,
        ),
        (
            "type scaledFixedValue; scale table ((0 0) (6 3)); "
            "refValue { type fixedValue; value uniform (2 0 0); }",
            3,
        ),
        ("type uniformFixedValue; uniformValue table ((0 (0 0 0)) (4 (4 0 0)));", 3),
        ("type fixedNormalSlip; fixedValue uniform (2 0 0);", 2),
        ("type zeroFixedValue;", 0),
    ],
)
def test_a_fixed_condition_with_no_written_value_is_computed(tmp_path, entry, speed):
    set_patch(case := case_with(tmp_path), "left", entry)
    values = FoamCase(case).field("3", "U").on("left")
    assert values == pytest.approx(np.tile([speed, 0, 0], (4, 1)), abs=1e-6)
    assert "model" in understood(case)


def test_a_partial_slip_keeps_its_share_of_the_speed_beside_the_wall(tmp_path):
    set_patch(case := case_with(tmp_path), "wall", "type partialSlip; valueFraction uniform 0.75;")
    found = FoamCase(case).field("3", "U").on("top")[:, 0]
    assert found == pytest.approx(0.25 * 6 * (1 / 8) * (7 / 8))


def test_any_other_is_named_and_not_guessed(tmp_path, capsys):
    set_patch(case := case_with(tmp_path), "left", "type myInlet; rate 2;")
    assert "model" not in understood(case)
    assert "no written value on 'left'" in (said := capsys.readouterr().err) and "myInlet" in said


@pytest.mark.parametrize("kind", ["freestreamVelocity; freestreamValue", "inletOutlet; inletValue"])
def test_a_mixed_condition_is_fixed_where_the_fluid_enters(tmp_path, kind):
    """One patch goes all round a slanting stream."""

    def stream(points, time):
        return np.tile([2.0, 1, 0], (len(points), 1)), 0 * points[:, 0]

    mesh = files.hexahedra(np.linspace(0, 2, 5), np.linspace(0, 1, 5), [0, 0.1])
    kinds = dict(zip(files.SIDES, ["patch"] * 4 + ["empty"] * 2, strict=True))
    entry = f"{kind} uniform (2 1 0); value uniform (2 1 0)"
    conditions = {'".*"': (entry, "freestreamPressure; value uniform 0")}
    case = files.make_case(tmp_path / "a", mesh, kinds, conditions, stream, [0, 1, 2])
    boundaries = understood(case)["boundaries"]
    assert boundaries["left"] == boundaries["bottom"] == {"velocity": [2, 1]}
    assert {boundaries["right"], boundaries["top"]} <= {"outflow", "open"}
    text = (case / "constant/polyMesh/boundary").read_text()
    text = re.sub(r"(right|bottom|top) {.*\n", "", text).replace("nFaces 4;", "nFaces 16;")
    (case / "constant/polyMesh/boundary").write_text(text.replace("6\n(", "3\n("))
    assert understood(case)["boundaries"]["left-inflow"] == {"velocity": [2, 1]}
    flow = cfrom.read_openfoam(case).model
    assert flow.mesh.measure("left-inflow") == pytest.approx(3)
    assert flow.error(cfrom.solve_steady(flow).values[0], [2, 1]) < 1e-6


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("constant/fvModels", "#includeModel semiImplicitSource(U=1)", "(semiImplicitSource)"),
        ("system/fvConstraints", "#includeConstraint meanVelocityForce", "(meanVelocityForce)"),
        ("constant/fvOptions", '#includeEtc "mine/drive"', "mine/drive"),
        ("system/fvSolution", "PIMPLE { frozenFlow yes; }", "its flow is frozen"),
    ],
)
def test_terms_that_change_the_equations_are_named(tmp_path, capsys, name, text, words):
    assert "model" not in understood(case_with(tmp_path, **{name: text}))
    assert words in capsys.readouterr().err


def test_so_is_a_couple_whose_patches_have_no_faces(tmp_path, capsys):
    file = (case := case_with(tmp_path)) / "constant/polyMesh/boundary"
    couple = "ncc { type nonConformalCyclic; nFaces 0; startFace 72; }\n)"
    file.write_text(file.read_text().replace("6\n(", "7\n(").replace("}\n)", f"}}\n{couple}"))
    assert "model" not in understood(case)
    assert "patches whose faces do not match" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"control": "application myFoam;"}, "what the solver myFoam adds"),
        ({"constant__electricalProperties": "sigma 1;"}, "constant/electricalProperties"),
        ({"constant__transportProperties": "nu 0.1; Omega 3;"}, "the fluid's Omega"),
        ({"functions": "kick { type coded; }"}, "the function object 'kick' (coded)"),
        ({"functions": f"f {{ type forceCoeffs; {FORCES} pRef 5; }}"}, "pRef in the function"),
        ({"functions": '#includeEtc "site/functions"'}, "site/functions"),
    ],
)
def test_what_is_not_known_is_named(tmp_path, capsys, changes, words):
    assert "model" in understood(case_with(tmp_path, **changes))
    assert re.search(f"cfrom does not use .*{re.escape(words)}", capsys.readouterr().err)


def test_what_only_looks_at_the_flow_is_not(tmp_path, capsys):
    understood(case_with(tmp_path, "#includeFunc residuals\na { type probes; }\nb { type Q; }"))
    assert "does not use" not in capsys.readouterr().err


def test_times_past_the_end_are_warned_of(tmp_path):
    case = case_with(tmp_path, control="application icoFoam; endTime 2; deltaT 0.1;")
    assert "from 3 on, lie past the endTime" in cfrom.read_openfoam(case).run["warnings"][-1]
    assert "endTime" not in str(cfrom.read_openfoam(case, end=2).run["warnings"])


def test_degrees_of_crank_angle_become_seconds(tmp_path):
    case = case_with(tmp_path, control="userTime { type engine; omega 1500 [rpm]; }")
    assert cfrom.read_openfoam(case).times == pytest.approx(np.array([1, 2, 3]) / 9000)
