"""Tables of text, in the forms that programs write them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from tests import helpers
from tests.frames import BAD, MASKED, T, U, check, lines, rows

ZERO, GOOD = 0 * U, ~(MASKED | BAD)
ZONE = 'ZONE T="Frame", I=7, J=5, F=POINT\n'


def spoilt(i, *more):
    return rows(i, *more, spoilt=True)


CLEAN = {
    "plain.csv": lambda i: "x,y,u,v\n" + lines(rows(i), ","),
    "no heading.dat": lambda i: lines(rows(i), "\t"),
    "german.csv": lambda i: (
        "x [mm];y [mm];u [m/s];v [m/s]\r\n"
        + lines(rows(i), ";").replace(".", ",").replace("\n", "\r\n")
    ),
    "paraview.csv": lambda i: (
        '"p","U:0","U:1","U:2","Points:0","Points:1","Points:2"\n'
        + lines(rows(i, ZERO)[:, [4, 2, 3, 4, 0, 1, 4]], ",")
    ),
    "openfoam.raw": lambda i: (
        "# U  FACE_DATA 35\n# x y z  U_x U_y U_z\n" + lines(rows(i, ZERO)[:, [0, 1, 4, 2, 3, 4]])
    ),
    "blocks.dat": lambda i: (
        'VARIABLES = "X", "Y", "U", "V"\nZONE I=7, J=5, DATAPACKING=BLOCK\n' + lines(rows(i).T)
    ),
    "shuffled.txt": lambda i: "x y u v\n" + lines(np.random.default_rng(i).permutation(rows(i))),
}
FLAGGED = {
    "openpiv.txt": lambda i: "# x\ty\tu\tv\tflags\tmask\n" + lines(spoilt(i, BAD, MASKED), "\t"),
    "pivlab.txt": lambda i: (
        f"PIVlab, ASCII chart output\nFRAME: {i}, filenames: A & B\n"
        "x [m],y [m],u [m/s],v [m/s],Vector type [-]\n" + lines(spoilt(i, 1 - MASKED + BAD), ",")
    ),
    "davis.dat": lambda i: (
        'TITLE = "B1"\nVARIABLES = "x [mm]", "y [mm]", "Vx [m/s]", "Vy [m/s]", '
        f'"isValid"\n{ZONE}' + lines(spoilt(i, GOOD))
    ),
    "davis.txt": lambda i: (
        '#DaVis 8.1 2D-vector 16 7 5 "position" "mm" "position" "mm" '
        '"velocity" "m/s"\n'
        + lines(rows(i) * np.c_[np.ones((35, 2)), np.tile(GOOD[i].reshape(-1, 1), 2)], "\t")
    ),
    "insight.vec": lambda i: (
        'TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", '
        + ZONE
        + lines(spoilt(i, 1.0 * GOOD - BAD), ", ")
    ),
    "left out.csv": lambda i: "x,y,u,v\n" + lines(rows(i)[GOOD[i].ravel()], ","),
    "empty cells.csv": lambda i: "x,y,u,v\n" + lines(spoilt(i), ",").replace(",77,77", ",,"),
}


def written(folder, name, text, numbers=range(12)):
    for i in numbers:
        (folder / f"{i + 1} {name}").write_text(text(i), encoding="utf-8", newline="")
    return str(folder / f"* {name}")


@pytest.mark.parametrize("name", CLEAN)
def test_each_form_gives_the_field(tmp_path, name):
    check(cfrom.read_data(written(tmp_path, name, CLEAN[name]), times=T))


@pytest.mark.parametrize("name", FLAGGED)
def test_each_programs_bad_vectors_are_gaps(tmp_path, capsys, name):
    check(cfrom.read_data(written(tmp_path, name, FLAGGED[name]), times=T), gaps=True)
    said = capsys.readouterr().err
    assert "1 values" in said and ("1 of the 35 places are masked" in said or "left out" in name)
    assert ("is a gap" in said) == (not name.endswith(".csv"))


def test_one_file_may_hold_all_the_frames(tmp_path):
    table = np.concatenate([rows(i, ZERO + T[i]) for i in reversed(range(12))])
    (tmp_path / "all.csv").write_text("x,y,u,v,time\n" + lines(table, ","))
    zones = (f"ZONE I=7, J=5, F=POINT, SOLUTIONTIME={t}\n{lines(rows(i))}" for i, t in enumerate(T))
    (tmp_path / "all.dat").write_text("VARIABLES = x, y, u, v\n" + "".join(zones))
    for name in ("all.csv", "all.dat"):
        check(cfrom.read_data(tmp_path / name))


def test_openfoams_samples_have_the_times_of_their_folders(tmp_path):
    for i, time in enumerate(T + 9):
        (folder := tmp_path / f"postProcessing/cut/{time:g}").mkdir(parents=True)
        (folder / "U_mid.raw").write_text(CLEAN["openfoam.raw"](i))
    check(cfrom.read_data(str(tmp_path / "postProcessing/cut/*/U_mid.raw")), T + 9)


def test_a_missing_frame_is_named_and_the_others_keep_their_times(tmp_path):
    written(tmp_path, "a.csv", CLEAN["plain.csv"], {*range(12)} - {6})
    text = (
        '[snapshots]\nsource = "* a.csv"\ninterval = 0.25\n[rom]\nranks = [2]\n'
        "[output]\npictures = false\nframes = 0"
    )
    assert helpers.command("run", helpers.write_case(tmp_path, text), "--out", tmp_path / "o") == 0
    times = np.loadtxt(tmp_path / "o/series.csv", delimiter=",", skiprows=1)[:, 0]
    assert times == pytest.approx(np.delete(T, 6))
    assert helpers.summary(tmp_path / "o")["roms"][0]["error"] < 1e-3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lambda i: "x,y,a,b,c\n" + lines(rows(i, U), ","), "Say with snapshots.field"),
        (lambda i: "r,s,u,v\n" + lines(rows(i), ","), "Say with snapshots.points"),
        (lambda i: lines(rows(i))[: -9 if i == 4 else None].rpartition(" ")[0], "Line 35 has"),
        (lambda i: lines(rows(i)) + "1 2 oops 4\n", "line 36, 'oops' is no number"),
        (lambda i: "x,y,u,v\nabout " + lines(rows(i), ","), "line 2, 'about 0' is no number"),
        (lambda i: "x,y,u,v\n?" + lines(rows(i), ","), r"line 2, '\?0' is no number"),
        (lambda i: "VARIABLES = x, y, u, v\n" + ZONE + lines(rows(i)[:-1]), "may be cut off"),
        (lambda i: "x y u v\n" + lines(np.r_[rows(i), rows(0)]), "several rows for each place"),
        (lambda i: "Dear reader,\n", "no rows of numbers"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, text, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.read_data(written(tmp_path, "a.dat", text), times=T)


@given(st.sampled_from([*CLEAN.items(), *FLAGGED.items()]), st.data())
def test_a_spoilt_file_gives_data_or_a_clear_error(tmp_path_factory, form, data):
    place, junk = data.draw(st.integers(0, 250)), data.draw(st.text('0.,;"\n\t e-#=', max_size=4))
    texts = [form[1](i) for i in range(3)]
    texts[0] = texts[0][:place] + junk + texts[0][place + data.draw(st.integers(0, 9)) :]
    source = written(tmp_path_factory.mktemp("frames"), form[0], texts.__getitem__, range(3))
    with contextlib.suppress(cfrom.InputError):
        assert np.isfinite(cfrom.read_data(source, times=T[:3]).values[:]).all()
