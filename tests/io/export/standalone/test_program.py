"""The C file under a strict compiler."""

import ctypes
import subprocess
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import cfrom
from cfrom.core.formulas.formula import Formula
from cfrom.io.export.standalone import program
from cfrom.io.export.standalone.c_text import Translator
from tests import helpers, openfoam_files, parametric, shapes, sudden
from tests.exported import KEPT, assert_matches, printed


def filtered(flow):
    return parametric.reduced(
        flow, [parametric.run(flow, q=q) for q in (0.8, 1.2)], 4, "deconvolution"
    )


def scaled(flow):
    runs = [parametric.run(flow, q=q).window(0.2) for q in (0.8, 1.2)]
    return parametric.reduced(flow, runs, 3, "cf-linear")


def thinning(flow):
    options = {"step": 0.02, "end": 1, "progress": False}
    runs = [
        cfrom.simulate(flow.with_parameters({"nu": f"0.05*(1.5 - {share}*t)"}), **options)
        for share in (0.3, 0.9)
    ]
    return parametric.reduced(runs[0].model, runs, 5, "cf-linear")


def reacting(run):
    plain = cfrom.galerkin(run.model, cfrom.pod(run.model, run, rank=4))
    return cfrom.calibrate(plain, run, "cf-quadratic")


@pytest.mark.parametrize(
    ("make", "point"),
    [
        (parametric.two_inlets_rom, {"q": 1.2, "nu": 0.04}),
        (parametric.everything_rom, {"a": 0.7, "c": 1.4}),
        (parametric.everything_steady_rom, {"a": 0.7, "b": 1.3}),
        (lambda: cfrom.load(KEPT / "format-1/rom.h5"), {}),
        (lambda: cfrom.load(KEPT / "format-2/pumped.h5"), {}),
        (lambda: thinning(parametric.two_inlets()), {"q": 1}),
        (lambda: filtered(parametric.two_inlets()), {"q": 1.1}),
        (lambda: scaled(parametric.two_inlets().with_parameters({"j": "q/3"})), {"q": 1.1}),
        (lambda: parametric.started_rom("a^3*sin(pi*x)*(x < 0.7*a)"), {"a": 0.8}),
        (lambda: cfrom.load(KEPT / "format-3/cooled.h5"), {"h": 0.4, "a": 293, "k": 0.13}),
        (lambda: reacting(helpers.reaction_front()), {}),
        (shapes.steady_rom, {"H": 1.17, "q": 0.9}),
        (shapes.rom_in_time, {"H": 1.12}),
    ],
    ids=[
        "two inlets",
        "heat",
        "steady",
        "of release 1.0",
        "with a table",
        "with a falling viscosity",
        "filtered",
        "scaled start",
        "own initial field",
        "a dye and a cooled wall",
        "with a remainder",
        "steady shapes",
        "shapes in time",
    ],
)
def test_the_c_program_gives_what_predict_does(tmp_path, compiler, make, point):
    cfrom.export(tmp_path / "rom.c", rom := make())
    found = printed(compiler(tmp_path / "rom.c"), *(f"{n}={v}" for n, v in point.items()))
    assert_matches(found, rom.predict(parameters=point), 1e-4)


def test_a_table_as_an_input_through_its_corner_and_past_its_end(tmp_path, compiler):
    cfrom.export(tmp_path / "rom.c", rom := cfrom.load(KEPT / "format-2/parameters.h5"))
    executable = compiler(tmp_path / "rom.c")
    assert_matches(printed(executable, "--end", "2"), rom.predict(2), 1e-4)
    late = subprocess.run([executable, "--end", "3"], capture_output=True)
    assert late.returncode == 1 and b"a table has ended" in late.stderr


@pytest.mark.parametrize("name", sudden.PULSES)
def test_the_c_program_steps_over_no_pulse(tmp_path, compiler, name):
    flow = sudden.pushed(sudden.PULSES[name])
    rom = cfrom.galerkin(flow, cfrom.pod(flow, parametric.run(flow), rank=1))
    cfrom.export(tmp_path / "rom.c", rom)
    assert printed(compiler(tmp_path / "rom.c"))["inlet.u"][-1] == pytest.approx(0.6, abs=1e-4)


def test_nor_has_it_the_impulse_of_a_jump(tmp_path, compiler):
    flow = parametric.two_inlets().with_parameters({"q": "0.9 + 0.2*(t >= 0.5)"})
    rom = cfrom.galerkin(flow, cfrom.pod(flow, full := parametric.run(flow), rank=8))
    cfrom.export(tmp_path / "rom.c", rom)
    found = printed(compiler(tmp_path / "rom.c"))
    assert_matches(found, rom.predict(), 1e-3)
    assert np.abs(found["top.lift"]).max() < 1.1 * np.abs(full.series["top.lift"]).max()


def test_it_passes_on_a_training_runs_warning(tmp_path, compiler):
    cfrom.export(tmp_path / "rom.c", parametric.warned_rom())
    program = compiler(tmp_path / "rom.c")
    far, near = (subprocess.run([program, a], capture_output=True) for a in ("a=0.8", "a=1.2"))
    assert not far.stderr and b"It wobbles." in near.stderr


def test_the_damping_of_a_chaotic_rom(tmp_path, compiler):
    rom = cfrom.load(KEPT / "format-2/chaotic.h5")
    cfrom.export(tmp_path / "rom.c", rom)
    executable, start = compiler(tmp_path / "rom.c"), rom.predict().times[0]
    found = rom.predict(times=start + np.arange(5) / 4)
    assert np.abs(rom.damping(found.coefficients)).max() > 0.01
    assert_matches(printed(executable, "--end", str(start + 1), "--interval", "0.25"), found, 1e-4)
    assert subprocess.run([executable, "q=1"], capture_output=True).returncode == 2


formulas = st.recursive(
    st.sampled_from(["x", "y", "t", "-1.5", "2", "pi"]),
    lambda inner: st.one_of(
        st.builds(
            "({}) {} ({})".format,
            inner,
            st.sampled_from([*"+-*/%<", ">=", "and", "or", "< t <"]),
            inner,
        ),
        st.builds(
            "{}({})".format, st.sampled_from(["-", "not", "abs", "sign", "floor", "arctan"]), inner
        ),
        st.builds(
            "{}({}, {})".format,
            st.sampled_from(["min", "maximum", "hypot", "arctan2"]),
            inner,
            inner,
        ),
        st.builds("where({}, ({})^2, {})".format, inner, inner, inner),
    ),
    max_leaves=6,
)


@settings(max_examples=4)
@given(st.lists(formulas, min_size=40, max_size=40))
def test_formulas_mean_the_same_in_c(tmp_path_factory, compiler, texts):
    translator, source = Translator([]), tmp_path_factory.mktemp("c") / "formulas.c"
    names = [translator.function(Formula(text)) for text in texts]
    text = "\n".join(
        ["#include <math.h>", program.shared_text("functions.c"), *translator.functions]
    )
    source.write_text(text.replace("static double formula", "double formula"))
    library = ctypes.CDLL(str(compiler(source, "-shared", "-fPIC")))
    for name, text in zip(names, texts, strict=True):
        function = getattr(library, name)
        function.restype = ctypes.c_double
        point, branches = (ctypes.c_double * 3)(-0.7, 0.3, 0), (ctypes.c_double * 1)()
        found = function(point, ctypes.c_double(0.45), None, branches)
        assert found == pytest.approx(
            Formula(text)(np.array([[-0.7], [0.3]]), 0.45)[0], nan_ok=True
        ), text


def test_a_travelling_force_is_interpolated_and_the_program_says_where_that_ends(
    compiler, tmp_path, capsys
):
    mesh = cfrom.box_mesh([[0, 1]], [120])
    walls = helpers.everywhere(mesh, "no-slip")
    flow = cfrom.Burgers(mesh, viscosity=0.1, boundaries=walls, forcing="exp(-(10*x - 2 - t)^2)")
    cfrom.export(
        tmp_path / "rom.c",
        rom := cfrom.galerkin(flow, cfrom.pod(flow, parametric.run(flow), rank=3)),
    )
    assert "The forcing is interpolated from" in capsys.readouterr().err
    assert_matches(printed(executable := compiler(tmp_path / "rom.c")), rom.predict(), 1e-4)
    said = [subprocess.run([executable, "--end", t], capture_output=True).stderr for t in "16"]
    assert not said[0] and b"its interpolation lacks" in said[1]


def test_what_can_not_be_exported(tmp_path, capsys):
    assert helpers.command("export", KEPT / "format-2/rom.h5", tmp_path / "rom.zip") == 2
    assert helpers.command("export", KEPT / "format-2/basis.h5", tmp_path / "rom.c") == 2
    assert "must end in .c or .fmu" in (said := capsys.readouterr().err) and "holds no ROM" in said
    mesh = cfrom.box_mesh([[0, 1]], [8])
    walls = helpers.everywhere(mesh, "no-slip")
    flow = cfrom.Burgers(mesh, viscosity=0.1, boundaries=walls, forcing=lambda x, t: x[0] * t)
    with pytest.raises(cfrom.InputError, match="The forcing changes in time as a Python function"):
        cfrom.export(
            tmp_path / "rom.c", cfrom.galerkin(flow, cfrom.pod(flow, parametric.run(flow), rank=2))
        )


@pytest.mark.slow
@pytest.mark.parametrize("swell", [0, 0.25])
def test_a_rom_on_finite_volumes_has_its_fitted_outputs_and_its_record(tmp_path, compiler, swell):
    def flow(points, time):
        u, p = openfoam_files.swing(points, time)
        return u * [1 + swell * np.sin(3 * time), 1, 1], p + swell * np.cos(3 * time) * (
            2 - points[:, 0]
        )

    snapshots = cfrom.read_openfoam(openfoam_files.turbulent_channel(tmp_path, flow), native=True)
    rom = parametric.reduced(snapshots.model, snapshots, 2)
    cfrom.export(tmp_path / "rom.c", rom)
    found = printed(compiler(tmp_path / "rom.c", "-DROM_MAIN"), "--end", "9", "--interval", "0.01")
    with warnings.catch_warnings(action="ignore", category=cfrom.RomWarning):
        prediction = rom.predict(times=found["time"])
    assert np.ptp(found["left.pressure"]) > 3 * swell
    assert_matches(found, prediction, 0.03 if swell else 1e-5, first=3)
