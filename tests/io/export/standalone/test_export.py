"""The C file under a strict compiler, and the FMU in FMPy."""

import csv
import ctypes
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

import cfrom
from cfrom.core.formulas.formula import Formula
from cfrom.io.export.standalone import program
from cfrom.io.export.standalone.c_text import Translator
from cfrom.io.export.standalone.fmu import platform_folder
from tests import helpers, parametric, sudden

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
KEPT = helpers.ROOT / "tests/data"
KINDS = ["CoSimulation", "ModelExchange"]


@pytest.fixture(scope="module")
def compiler():
    if not shutil.which("cc"):
        helpers.missing("cc", "on Debian it is in build-essential")

    def build(source, *flags):
        target = source.with_suffix(".out")
        done = subprocess.run(
            ["cc", *STRICT, *flags, source, "-lm", "-o", target], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return target

    return build


@pytest.fixture(scope="module")
def fmpy(compiler):
    try:
        import fmpy
        import fmpy.validation
    except ImportError:
        helpers.missing("FMPy", "pip install fmpy")
    return fmpy


@pytest.fixture(scope="module")
def inlets(fmpy, tmp_path_factory):
    path = tmp_path_factory.mktemp("fmu") / "2 inlets.fmu"
    cfrom.export(path, parametric.two_inlets_rom())
    return str(path)


def printed(executable, *arguments):
    done = subprocess.run([executable, *arguments], capture_output=True, check=True)
    names, *rows = csv.reader(done.stdout.decode().splitlines())
    return dict(zip(names, np.array(rows, float).T, strict=True))


def assert_matches(found, prediction, tolerance, first=0):
    """A lift may be next to nothing, so it is held to the size of its drag."""
    for name, values in prediction.series.items():
        size = np.abs([values, prediction.series[name.replace(".lift", ".drag")]]).max()
        assert np.abs(found[name] - values)[first:].max() <= tolerance * size, name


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


def signals(times, **columns):
    kinds = [(name, float) for name in ("time", *columns)]
    return np.array(list(zip(times, *columns.values(), strict=True)), kinds)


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


def test_the_fmu_is_valid(fmpy, inlets):
    assert fmpy.validation.validate_fmu(inlets) == []
    variables = fmpy.read_model_description(inlets).modelVariables
    names = {
        kind: [v.name for v in variables if v.causality == kind] for kind in ("input", "output")
    }
    assert names == {
        "input": ["nu", "q", "j"],
        "output": [*parametric.two_inlets_rom().predict().series][1:],
    }
    description = etree.fromstring(zipfile.Path(inlets, "modelDescription.xml").read_bytes())
    categories = description.xpath("LogCategories/Category/@name")
    assert set(categories) == {"logStatusWarning", "logStatusError"}


HOST = """
#include <stdio.h>
const char *rom_2_inlets_fmi2GetVersion(void), *other_fmi2GetVersion(void);
int other_fmi2FreeFMUstate(void *, void **);
int main(void)
{
    printf("%s %s ", rom_2_inlets_fmi2GetVersion(), other_fmi2GetVersion());
    return printf("%d", other_fmi2FreeFMUstate(0, 0)) < 0;
}
"""


def test_two_link_into_one_host_with_or_without_the_standards_headers(
    fmpy, compiler, inlets, tmp_path
):
    cfrom.export(tmp_path / "other.fmu", sudden.pushed_rom())
    for fmu in (inlets, tmp_path / "other.fmu"):
        zipfile.ZipFile(fmu).extractall(tmp_path)
    (tmp_path / "host.c").write_text(HOST)
    # FMPy's copy of the header has had the standard's prefix taken out.
    headers = shutil.copytree(Path(fmpy.__file__).with_name("c-code"), tmp_path / "headers")
    prefixed = "J(FMI2_FUNCTION_PREFIX, name)\n#define J(a, b) G(a, b)\n#define G(a, b) a##b"
    text = (headers / "fmi2Functions.h").read_text()
    (headers / "fmi2Functions.h").write_text(text.replace("(name) name\n", f"(name) {prefixed}\n"))
    for flags in ([f"-I{headers}"], []):
        host = compiler(tmp_path / "host.c", *flags, *tmp_path.glob("sources/*.c"))
        assert subprocess.check_output(host) == b"2.0 2.0 0"


@pytest.mark.parametrize(
    ("machine", "place"),
    [
        ("x86_64-linux-gnu", ("linux64", ".so")),
        ("x86_64-w64-mingw32", ("win64", ".dll")),
        ("i686-pc-windows-msvc", ("win32", ".dll")),
        ("x86_64-apple-darwin21.6.0", ("darwin64", ".dylib")),
        ("arm64-apple-darwin23.1.0", ("aarch64-darwin", ".dylib")),
        ("aarch64-unknown-linux-gnu", ("aarch64-linux", ".so")),
        ("wasm32-unknown-emscripten", None),
    ],
)
def test_each_target_has_its_folder(machine, place):
    assert platform_folder(machine) == place


def test_the_binary_goes_where_its_compiler_says(compiler, tmp_path, monkeypatch):
    script = 'case $1 in -dumpmachine) echo x86_64-w64-mingw32;; *) exec cc "$@" -O0;; esac'
    (tmp_path / "cross").write_text(script)
    monkeypatch.setenv("CC", f"sh '{tmp_path / 'cross'}'")
    cfrom.export(tmp_path / "plug.fmu", sudden.pushed_rom())
    assert "binaries/win64/plug.dll" in zipfile.ZipFile(tmp_path / "plug.fmu").namelist()


@pytest.mark.parametrize("kind", KINDS)
def test_varying_inputs_in_fmpy(fmpy, inlets, kind):
    """The first values can't show an input's rate, which a force needs."""
    t, formulas = np.linspace(0, 1, 501), {"q": "1 + 0.2*sin(7*t)", "nu": "0.05 - 0.01*cos(3*t)"}
    given = signals(t, q=1 + 0.2 * np.sin(7 * t), nu=0.05 - 0.01 * np.cos(3 * t))
    found = fmpy.simulate_fmu(inlets, fmi_type=kind, input=given, output_interval=t[1])
    assert_matches(
        found, parametric.two_inlets_rom().predict(times=t, parameters=formulas), 1e-4, 4
    )


@pytest.mark.parametrize("order", [1, -1], ids=["after the value", "before the value"])
def test_rates_that_are_given_count_and_a_step_can_be_taken_back(fmpy, inlets, order):
    description, t = fmpy.read_model_description(inlets), np.linspace(0, 1, 11)
    unit = fmpy.instantiate_fmu(fmpy.extract(inlets), description, "CoSimulation")
    places = {
        v.name: v.valueReference for v in description.modelVariables if v.causality == "output"
    }
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.setReal([1], [0.8])
    unit.exitInitializationMode()
    rows = []
    for time in t:
        before = (getattr(unit, "getFMUState", None) or unit.getFMUstate)()
        unit.doStep(time, 0.3)
        (getattr(unit, "setFMUState", None) or unit.setFMUstate)(before)
        calls = (unit.setReal, [0.8 + 0.3 * time]), (unit.setRealInputDerivatives, [1], [0.3])
        for call, *arguments in calls[::order]:
            call([1], *arguments)
        rows.append(unit.getReal([*places.values()]))
        unit.doStep(time, 0.1)
    unit.freeInstance()
    found = dict(zip(places, np.transpose(rows), strict=True), time=t)
    ramp = parametric.two_inlets_rom().predict(times=t, parameters={"q": "0.8 + 0.3*t"})
    assert_matches(found, ramp, 1e-4)


@pytest.mark.parametrize("ends", [(0.497, 0.499), (0.5, 0.5)], ids=["within a step", "event"])
def test_a_jump_is_held_and_not_extrapolated(fmpy, inlets, ends):
    """The energy is mostly that of the inflow, so any overshoot of that would show in it."""
    if ends[0] == ends[1] and fmpy.__version__ == "0.3.22":
        pytest.skip("This FMPy passes an event's new value on one step late.")
    given = signals([0, *ends, 1], q=[0.8, 0.8, 1.2, 1.2], j=[0.3] * 4)
    coarse, fine = (
        fmpy.simulate_fmu(inlets, input=given, output_interval=step)["energy"]
        for step in (0.05, 0.005)
    )
    assert coarse == pytest.approx(fine[::10], rel=1e-6)


def test_the_fmu_warns_outside_its_training_and_fails_on_bad_inputs(fmpy, inlets):
    said = []
    options = {"logger": lambda *words: said.append(words[-1].decode())}
    fmpy.simulate_fmu(inlets, start_values={"q": 2}, **options)
    assert said == ["q leaves the range of the ROM's training data."]
    with pytest.raises(Exception, match="failed"):
        fmpy.simulate_fmu(inlets, start_values={"nu": -1}, **options)
    assert "must be positive" in said[-1]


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


@pytest.mark.parametrize("kind", KINDS)
def test_a_steady_fmu(fmpy, tmp_path, kind):
    cfrom.export(path := str(tmp_path / "steady.fmu"), rom := parametric.everything_steady_rom())
    assert fmpy.validation.validate_fmu(path) == []
    found = fmpy.simulate_fmu(path, fmi_type=kind, input=signals([0, 0.5, 1], c=[0.6, 1.2, 1.2]))
    assert_matches(found[:1], rom.predict(parameters={"c": 0.6}), 1e-7)
    for name, values in list(rom.predict(parameters={"c": 1.2}).series.items())[1:]:
        assert found[name][-1] == pytest.approx(values[0], rel=1e-7)


def named(probe, parameter):
    mesh = cfrom.box_mesh([[0, 1]], [8])
    flow = cfrom.Burgers(
        mesh,
        viscosity=0.1,
        boundaries=helpers.everywhere(mesh, "no-slip"),
        forcing=f"{parameter}*x",
        probes={probe: 0.5},
        parameters={parameter: 1},
    )
    return cfrom.galerkin(flow, cfrom.pod(flow, parametric.run(flow), rank=2))


def test_names_stay_text(fmpy, compiler, tmp_path):
    probe = 'é"; */ exit(1); /* \\ <a b="&"> %s%n ??/'
    rom, path = named(probe, "double"), str(tmp_path / "é <&>.fmu")
    cfrom.export(path, rom)
    cfrom.export(tmp_path / "rom.c", rom)
    assert fmpy.validation.validate_fmu(path) == []
    for found in (
        fmpy.simulate_fmu(path, output_interval=0.05),
        printed(compiler(tmp_path / "rom.c")),
    ):
        assert_matches(found, rom.predict(), 1e-4)


@pytest.mark.parametrize(("probe", "parameter"), [("a\nb", "f"), ("a", "energy"), ("a", "time")])
def test_names_that_an_fmu_can_not_have(tmp_path, probe, parameter):
    with pytest.raises(cfrom.InputError, match="which an FMU does not allow"):
        cfrom.export(tmp_path / "rom.fmu", named(probe, parameter))
    assert not [*tmp_path.iterdir()]


def test_with_no_compiler_the_fmu_has_its_source(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", os.devnull)
    monkeypatch.delenv("CC", raising=False)
    assert helpers.command("export", KEPT / "format-2/rom.h5", tmp_path / "rom.fmu") == 0
    assert "No C compiler was found" in capsys.readouterr().err
    assert zipfile.ZipFile(tmp_path / "rom.fmu").namelist() == [
        "modelDescription.xml",
        "sources/rom.c",
    ]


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
