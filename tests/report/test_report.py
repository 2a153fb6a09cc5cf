import csv
import html.parser
import re
import shlex
import subprocess

import numpy as np
import pytest
import pyvista
from PIL import Image

import cfrom
from cfrom.report import pictures, plots, render
from tests import helpers
from tests.helpers import command
from tests.parametric import STEADY_CASE


def test_names_stay_text_in_the_report_the_figures_and_the_csv(tmp_path):
    name = "=<script>alert(1)</script>$\\x$,&"
    text = helpers.SMALL_CASE.replace("middle =", f"'{name}' =").replace(
        "pictures = false", "animation = true"
    )
    assert command("run", helpers.write_case(tmp_path, text), "--out", tmp_path) == 0
    tags, words = [], []
    parser = html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), words.append
    parser.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert name in words and "script" not in dict(tags)
    sources = [dict(attributes)["src"] for tag, attributes in tags if tag == "img"]
    assert len(sources) >= 4 and all(source.startswith("data:image/png") for source in sources)
    with (tmp_path / "series.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[-1] == f"'{name}.p"
    if (tmp_path / "flow.png").exists():
        assert Image.open(tmp_path / "flow.gif").n_frames == 3


def test_a_roms_band_is_as_wide_as_its_expected_error(tmp_path):
    def banded(width):
        times = np.linspace(0, 1, 9)
        series = {"full": {"time": times, "a": times}, "rom": {"time": times, "a": 0.5 + 0 * times}}
        plots.histories(tmp_path / "a.png", series, ["a"], {"rom": {"a": width + 0 * times}})
        return np.asarray(Image.open(tmp_path / "a.png"))

    narrow, wide = (np.any(banded(width) != banded(0), axis=2).sum() for width in (0.1, 0.3))
    assert 2.7 < wide / narrow < 3.3


def test_a_machine_that_cannot_render_finishes_the_run(tmp_path, monkeypatch, capsys):
    def crash(arguments, **_):
        raise subprocess.CalledProcessError(-11, arguments, stderr=b"no OpenGL")

    monkeypatch.setattr(pictures.subprocess, "run", crash)
    assert (
        command(
            "run", helpers.write_case(tmp_path), "--out", tmp_path, "--set", "output.pictures=true"
        )
        == 0
    )
    assert "Skipped flow.png" in capsys.readouterr().err
    assert (tmp_path / "errors.png").exists() and not (tmp_path / "flow.png").exists()


def test_the_picture_leaves_out_a_far_field_and_nothing_else(tmp_path):
    for name, shown in (("aerofoil", (0.01, 0.1)), ("cylinder", (0.999, 1.001))):
        mesh = cfrom.read_mesh(helpers.ROOT / f"meshes/{name}.msh")
        flow = cfrom.Burgers(mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "outflow"))
        cfrom.write_vtk(tmp_path / "a.pvd", cfrom.Snapshots(flow, [0], [flow.points.ravel()]))
        surface = render._surface(pyvista.PVDReader(tmp_path / "a.pvd"), 0, render._near_field)
        assert shown[0] < surface.area / mesh.measure() < shown[1]
        assert surface.bounds[0] <= 0 and surface.bounds[1] > 2


def test_the_report_opens_and_the_terminal_ends_with_one_verdict(tmp_path, capsys):
    given = "--set", "rom.ranks=[1, 4]", "rom.methods=['galerkin', 'auto']", "output.pictures=true"
    assert command("run", helpers.write_case(tmp_path, STEADY_CASE), "--out", tmp_path, *given) == 0
    summary, printed = helpers.summary(tmp_path), " ".join(capsys.readouterr().out.split())
    verdict, page = summary["verdict"], (tmp_path / "report.html").read_text(encoding="utf-8")
    (chosen,) = (rom for rom in summary["roms"] if rom["name"] == verdict["rom"])
    assert chosen["rank"] == 4 and verdict["use"].startswith(f"Use {chosen['name']}.")
    share = float(re.match(r"On the test runs, it is off by ([\d.]+)%", verdict["error"])[1])
    assert share == pytest.approx(100 * chosen["test_error"] / chosen["fluctuation"], rel=0.05)
    assert "nu from 0.03 to 0.09, q from 0.6 to 1.4" in verdict["range"]
    assert printed.endswith(" ".join(verdict["next"].split()))
    for key in ("use", "error", "speed", "range"):
        assert verdict[key] in printed and page.index(html.escape(verdict[key])) < page.index(
            "<img"
        )
    assert page.index("<img") < page.index("<table")
    advised = shlex.split(verdict["next"].partition(": cfrom ")[2])
    assert command(*advised[:-1], tmp_path / advised[-1]) == 0


def test_the_verdict_on_a_poor_rom_and_on_none(tmp_path):
    x, t = np.linspace(0, 1, 60), np.arange(120)[:, None] / 20
    np.savez(tmp_path / "pulse.npz", x=x, t=t[:, 0], u=np.exp(-400 * (x - t / 6) ** 2))
    poor = helpers.write_case(tmp_path, '[snapshots]\nsource = "pulse.npz"\n[rom]\nranks = [2]\n')
    assert command("run", poor, "--out", tmp_path / "a", "--set", "output.pictures=false") == 0
    verdict = helpers.summary(tmp_path / "a")["verdict"]
    assert verdict["use"].startswith("Do not rely on any") and "raise rom.ranks" in verdict["next"]
    assert "do not say how long" in verdict["speed"] and "own training data" in verdict["error"]
    bare = helpers.write_case(tmp_path, STEADY_CASE.partition("[sweep]")[0])
    assert command("run", bare, "--out", tmp_path / "b", "--set", "output.pictures=false") == 0
    verdict = helpers.summary(tmp_path / "b")["verdict"]
    assert verdict["rom"] is None and "is stable" in verdict["use"] and "[sweep]" in verdict["next"]
