"""Lists of runs as people save and mistype them."""

from pathlib import Path

import pytest

from cfrom import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.study.sweeps.list_plan import plan_list

CLEAN = "source,role,U,angle\na,train,0.8,-3\nb,train,1 + 0.1*sin(t),0\nc d,test,1250.5,2\n"


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b", "c d"):
        Path(name).mkdir()


def planned(text, encoding="utf-8"):
    Path("runs.csv").write_bytes(text.encode(encoding))
    return plan_list(Path("runs.csv"), Parameters())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", " , ").replace("source", "Source").replace("test", "Test"), "utf-8"),
        (CLEAN.replace("\n", ",,\n") + ",,,,,\n\n", "utf-8"),
        (CLEAN.replace("U,angle", "U [m/s],angle (°)").replace("train", ""), "cp1252"),
        ("# My study\n\n" + CLEAN.replace("-3", "\N{MINUS SIGN}3"), "utf-8"),
        (
            CLEAN.replace("1250.5", '"1,250.5"').replace("1 + 0.1*sin(t)", '"=1 + 0.1*sin(t)"'),
            "utf-8",
        ),
        (
            "sep=;\n" + CLEAN.replace(",", ";").replace("0.8", "0,8").replace("1250.5", "1.250,5"),
            "utf-8",
        ),
    ],
)
def test_a_spreadsheets_list_is_the_clean_one(text, encoding):
    found = [(run.name, run.role, run.point) for run in planned(text, encoding).listed]
    assert found == [
        ("a", "train", {"U": 0.8, "angle": -3}),
        ("b", "train", {"U": "1 + 0.1*sin(t)", "angle": 0}),
        ("c d", "test", {"U": 1250.5, "angle": 2}),
    ]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("b,", "lost,", r"row 3 \(lost\): There is no file or folder"),
        ("0.8", "fast", r"row 2 \(a\): A cell must be a number, a formula"),
        ("0.8", "#DIV/0!", r"row 2 \(a\): A cell must be a number"),
        ("-3", "(3)", "Row 2: Its angle is .* may mean as negative"),
        ("0.8", "1/0", r"row 2 \(a\)"),
        ("0.8", "lost.csv", r"row 2 \(a\).*no such file"),
        ("0.8", "", "Row 2: Its U is empty"),
        ("0.8", "0,8", "Row 2 has '-3' under no heading"),
        ("1250.5,2", "0.80,-6/2", r"row 4 \(c d\): It is at the same point as .*row 2"),
        ("c d", "./a", r"row 4 \(./a\): That source is in the list already"),
        ("test", "check", "Row 4: Its role is 'check'"),
        ("angle", "U", "Two columns"),
        ("angle", "t", "meaning in formulas"),
        ("source", "folder", "needs a row of headings"),
        ("train", "test", "no run to train on"),
    ],
)
def test_a_fault_is_named_by_its_row(old, new, words):
    with pytest.raises(InputError, match=words):
        planned(CLEAN.replace(old, new))


def test_a_constant_column_and_too_few_runs_are_told():
    plan = planned("source,U,angle\na,1,0\nb,2,0\n")
    assert "angle never changes" in plan.notices[0] and "too few" in plan.warnings[0]
    plan = planned("source,U\na,1\nb,2\nc d,3\n")
    assert plan.notices == plan.warnings == []


def test_a_pattern_takes_the_numbers_from_the_names(capsys):
    for name in ("U10_a-2.5", "U2_a0", "U1e-1_a+3", "U2_a0_old"):
        Path("my [runs]", name).mkdir(parents=True)
    plan = plan_list(Path("my [runs]/U{U}_a{angle}"), Parameters())
    assert [[*point.values()] for point in plan.train] == [[0.1, 3], [2, 0], [10, -2.5]]
    assert "U2_a0_old" in capsys.readouterr().err
    with pytest.raises(InputError, match="No file or folder matches"):
        plan_list(Path("V{V}"), Parameters())
