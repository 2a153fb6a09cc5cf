"""`cfrom assimilate`, on files as loggers and spreadsheets save them."""

import json

import numpy as np
import pytest

import cfrom
from cfrom.io.tables import read_readings
from tests import parametric, twins
from tests.helpers import command


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    cfrom.save(path := tmp_path_factory.mktemp("rom") / "rom.h5", parametric.two_inlets_rom())
    return path


def test_a_log_with_a_measured_input_a_new_probe_a_gap_and_a_spike(tmp_path, model, capsys):
    run = parametric.run(parametric.two_inlets(), q=1.15, j="0.2 + 0.2*t")
    times, near = run.times[1:], [run.model.probe(u, [[0.6, 0.6]])[0, 0] for u in run.values[1:]]
    u = twins.readings(run, ["middle.u"], times, 0.002)["middle.u"]
    u[[5, 12]] = np.nan, 50
    table = np.c_[times, u, near, 0.2 + 0.2 * times, 12 + 0 * times]
    np.savetxt(tmp_path / "log.csv", table, "%.5f", ",", header="t,middle.u [m/s],near.u,j,battery")
    flags = (
        "--noise 0.002 near.u=0.004 --unknown q --probe near=0.6,0.6 --ignore battery --frames 2"
    )
    assert (
        command(
            "assimilate", model, tmp_path / "log.csv", *flags.split(), "--out", tmp_path / "out"
        )
        == 0
    )
    summary = json.loads((tmp_path / "out/prediction.json").read_text())
    assert summary["unknown"]["q"]["value"] == pytest.approx(1.15, abs=0.01)
    assert summary["outliers"] == {"middle.u": [pytest.approx(0.65)], "near.u": []}
    said = capsys.readouterr()
    assert "set aside: 1 of middle.u" in said.err and ["middle.u", "18", "1", "1"] in [
        line.split()[:4] for line in said.out.splitlines()
    ]
    assert all((tmp_path / "out" / name).exists() for name in ("readings.png", "prediction.pvd"))
    assert "expected error of q" in (tmp_path / "out/prediction.csv").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time,a.u,é.T\n0,,300.5\n0.5,-1.25,NaN\n2,3,301\n",
        "Rig 4\r\nZeit (s);a.u (m/s);é.T [°C];\r\n"
        "0;#NV;300,5;\r\n;;;\r\n0,5;-1,25;;\r\n2;3;301;\r\n",
        "# t a.u é.T\n0 nan 300.5\n0.5 -1.25 nan\n2 3 301\n",
        '"date","clock","a.u","é.T"\n2026-03-01,23:59:59,N/A,300.5\n'
        "2026-03-01,23:59:59.5,-1.25\n2026-03-02,00:00:01,3,301",
        "t\ta.u\tdead\té.T\ns\tm/s\tV\tK\n0\t-\t\t300.5\n0.5\t-1.25\t\t\n2\t3\t\t301\n",
    ],
)
def test_readings_as_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    times, columns = read_readings(tmp_path / "a.csv", ["a.u", "é.T", "b.v"])
    assert times.tolist() == [0, 0.5, 2] and [*columns] == ["a.u", "é.T"]
    assert np.array_equal([*columns.values()], [[np.nan, -1.25, 3], [300.5, np.nan, 301]], True)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("t,midle.u\n0,1\n1,1\n", "", "Unknown column 'midle.u'. Did you mean 'middle.u'?"),
        ("t,middle.u\n0,1\n2,1\n1,1\n", "", "out of order: line 4 has 1, and line 3 has 2"),
        ("middle.u,t\n0,1\n1,2\n", "--ignore t", "first column must be the time"),
        ("0,1\n1,1\n", "", "needs a row of headings"),
        ("t,middle.u,middle.u\n0,1,1\n1,1,1\n", "", "two columns named"),
        ("t,middle.u\n0,1\n1,high\n", "", "In line 3, 'high' is no number"),
        ("t,middle.u,q\n0,1,1\n1,1,1\n", "--unknown q", "gives the parameter q"),
        ("t,middle.u\n0,1\n1,1\n", "--noise 0,2", "--noise takes"),
        ("t,middle.u\n0,1\n1,1\n", "--probe a=left", "--probe takes a point"),
    ],
)
def test_bad_input(tmp_path, model, capsys, text, flags, words):
    (tmp_path / "a.csv").write_text(text)
    given = "--noise", "0.1", *flags.split(), "--out", tmp_path / "out"
    assert command("assimilate", model, tmp_path / "a.csv", *given) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()
