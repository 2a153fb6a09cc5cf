"""Measured signals, as spreadsheets save them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.io.tables import as_definition
from tests import helpers

CLEAN = "0,1\n0.5,-2.25\n2,1500\n"
TABLED = ["tables.rate=pump.csv", "boundaries.left={pressure='rate(t)'}", "output.frames=0"]


def read(folder, text, encoding="utf-8"):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return cfrom.read_table(folder / "a.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "time [s],rate [m³/s]\r\n0,1\r\n\r\n0.5,-2.25\r\n2,1500\r\n,\r\n,\r\n",
        "Zeit (s);Durchfluß (m³/s);\n0;1;\n;;\n0,5;-2,25;\n2;1,5E+03;\n",
        "sep=;\nt;q\ns;l/min\n0,0;1,0\n0,5;-2,25\n2,0;1.500,0",
        '"t, s","q"\n"0","1"\n"0,5","-2,25"\n"2","1500"\n',
        "t\tq\r0\t1\r0,5\t-2,25\r2\t1 500\r",
        '2024-03-05 pump test\n"time\n(s)","rate"\n0,1\n0.5,-2.25\n2,1500\n',
        "23:59:59.5,1\n00:00:00.0,-2.25\n00:00:01.5,1500\n",
        "31.12.2024 23:59:59;1\n31.12.2024 23:59:59,5;-2,25\n01.01.2025 00:00:01;1500\n",
        "2024-03-05T10:00:00Z,1\n2024-03-05T11:00:00.5+01:00,-2.25\n2024-03-05T10:00:02Z,1500\n",
        "# pump 7\n  0.0   1.0\n  0.5  -2.25   # closed\n  2.0   1.5D+03\n",
    ],
)
def test_every_spelling_gives_the_clean_table(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    assert table.times.tolist() == [0, 0.5, 2] and table.values.tolist() == [1, -2.25, 1500]
    assert table([0.25, 2]).tolist() == [-0.625, 1500]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,q\n0,1\n2,1\n1,1\n", "out of order: line 4 has 1, and line 3 has 2"),
        ("0,1\n0,2\n", "out of order"),
        ("0;1\n1;#DIV/0!\n", "line 2, '#DIV/0!' is no number"),
        ("0;1\n#N/A;2\n2;3\n", "line 2, '#N/A' is no number"),
        ("0;1\n#¡VALOR!;2\n2;3\n", "line 2, '#¡VALOR!' is no number"),
        ("0;950\n1;1.200\n2;1.350\n", "not clear whether the point in '1.200'"),
        ("0\t101,325\n1\t99,800\n2\t950\n", "not clear whether the comma"),
        ("10:30,1\n10:31,2\n", "not clear what time"),
        ("1/2/2024 10:00:00,1\n1/3/2024 10:00:00,2\n", "not clear what day"),
        ("t,p,q\n0,1,2\n1,2,3\n", "Say which has the values.*The choices are: p, q"),
        ("0,1\n1,\n2,3\n", "line 2"),
        ("0,1\n1,nan\n", "is no number"),
        ("0,0,1,5\n1,0,2,5\n", "semicolons"),
        ("0;1.5\n1;2,5\n", "another decimal mark"),
        ("t,q\n0,1\n", "two or more rows"),
        ("0,1\n1,2\ntotal,3\n", "line 3"),
        ("PK\3\4", "workbook"),
    ],
)
def test_refusals_name_the_line(tmp_path, text, words):
    with pytest.raises(cfrom.InputError, match=rf"a\.csv: .*{words}"):
        read(tmp_path, text)


def test_one_of_several_columns_is_chosen_by_its_heading_or_its_number(tmp_path):
    (tmp_path / "log.csv").write_text("t [s],p [Pa],q [l/s]\n0,5,1\n1,,2\n")
    for column in ("q", "q [l/s]", 3):
        assert cfrom.read_table(tmp_path / "log.csv", column).values.tolist() == [1, 2]
    assert as_definition(f"{tmp_path}/log.csv:q").values.tolist() == [1, 2]
    with pytest.raises(cfrom.InputError, match="line 3"):
        cfrom.read_table(tmp_path / "log.csv", "p")


def test_a_row_that_is_commented_out_is_named(tmp_path, capsys):
    assert read(tmp_path, "0,1\n#1,7\n2,3\n").values.tolist() == [1, 3]
    assert "line 2" in capsys.readouterr().err


@given(st.lists(st.floats(-1e99, 1e99), min_size=2, max_size=9), st.sampled_from([",.", ";,"]))
def test_numbers_come_back_to_the_last_bit(tmp_path, values, marks):
    rows = (f"{i}.5{marks[0]}{value!r}".replace(".", marks[1]) for i, value in enumerate(values))
    assert read(tmp_path, "\n".join(rows)).values.tolist() == values


@given(st.text('0123456789.,;"\n\t e-#\0', max_size=30))
def test_any_text_gives_a_table_or_a_clear_error(tmp_path, text):
    with contextlib.suppress(cfrom.InputError):
        assert np.isfinite(read(tmp_path, text).values).all()


def test_a_table_acts_as_its_formula_does_and_stays_in_the_rom(tmp_path):
    case, table = helpers.write_case(tmp_path), tmp_path / "pump.csv"
    table.write_text("t [s];p [m²/s²]\n0;0\n0,5;1\n1,5;-1\n", encoding="utf-8-sig")
    formula = "boundaries.left={pressure='1 - 2*abs(t - 0.5)'}"
    assert helpers.command("run", case, "--out", tmp_path / "a", "--set", *TABLED) == 0
    assert helpers.command("run", case, "--out", tmp_path / "b", "--set", formula) == 0
    table.unlink()
    ours, theirs = (cfrom.load(tmp_path / n / "roms/galerkin-r3.h5") for n in "ab")
    assert ours.predict(1.5).values[-1] == pytest.approx(theirs.predict(1.5).values[-1], abs=1e-5)
    with pytest.raises(cfrom.InputError, match=r"'rate' ends at 1\.5"):
        ours.predict(2)


def test_a_run_past_the_end_is_refused_before_it_starts(tmp_path, capsys):
    (tmp_path / "pump.csv").write_text("0,0\n0.9,1\n")
    out = tmp_path / "out"
    assert helpers.command("run", helpers.write_case(tmp_path), "--out", out, "--set", *TABLED) == 2
    assert "'rate' ends at 0.9" in capsys.readouterr().err and not (out / "snapshots.h5").exists()


@pytest.mark.parametrize("name", ["sin", "t", "pump rate", "2nd"])
def test_a_name_that_no_formula_could_call(name):
    tables = {name: cfrom.Table([0, 1], [0, 1])}
    with pytest.raises(cfrom.InputError, match=name):
        cfrom.NavierStokes(helpers.SQUARE, viscosity=1, boundaries=helpers.WALLS, tables=tables)
