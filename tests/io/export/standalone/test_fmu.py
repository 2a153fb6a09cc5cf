"""The FMU, in FMPy and in a host of its own."""

import importlib.util
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from lxml import etree

import cfrom
from cfrom.io.export.standalone.binaries import platform_folder
from tests import helpers, parametric, sudden
from tests.exported import KEPT, assert_matches, printed

KINDS = ["CoSimulation", "ModelExchange"]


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


def signals(times, **columns):
    kinds = [(name, float) for name in ("time", *columns)]
    return np.array(list(zip(times, *columns.values(), strict=True)), kinds)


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


@pytest.mark.parametrize("kind", KINDS)
def test_a_steady_fmu(fmpy, tmp_path, kind):
    cfrom.export(path := str(tmp_path / "steady.fmu"), rom := parametric.everything_steady_rom())
    assert fmpy.validation.validate_fmu(path) == []
    found = fmpy.simulate_fmu(path, fmi_type=kind, input=signals([0, 0.5, 1], c=[0.6, 1.2, 1.2]))
    assert_matches(found[:1], rom.predict(parameters={"c": 0.6}), 1e-7)
    for name, values in list(rom.predict(parameters={"c": 1.2}).series.items())[1:]:
        assert found[name][-1] == pytest.approx(values[0], rel=1e-7)
    slopes = started(fmpy, path, kind).getDirectionalDerivative([3, 4, 5], [1], [1.0])
    assert slopes == pytest.approx(rom.linearize().D[:3, 1], rel=1e-5)


def started(fmpy, path, kind):
    """FMPy keeps one logger for the whole process, and an earlier test's may have been freed."""
    description = fmpy.read_model_description(path)
    unit = fmpy.instantiate_fmu(fmpy.extract(path), description, kind, logger=lambda *said: None)
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    return unit


def method(unit, name):
    """FMPy's releases differ in their capitals."""
    return getattr(unit, next(own for own in dir(unit) if own.lower() == name.lower()))


def test_a_saved_state_goes_on_in_a_new_instance(fmpy, inlets, tmp_path):
    def go(unit, steps):
        for k in steps:
            unit.setReal([1], [1 + 0.2 * np.sin(0.1 * k)])
            unit.doStep(0.01 * k, 0.01)
        return unit.getReal([*range(3, 9)])

    first, second = (started(fmpy, inlets, "CoSimulation") for _ in "ab")
    go(first, range(40))
    saved = bytes(method(first, "serializeFMUstate")(method(first, "getFMUstate")()))
    method(second, "setFMUstate")(method(second, "deserializeFMUstate")(saved))
    assert go(second, range(40, 80)) == pytest.approx(go(first, range(40, 80)), rel=1e-12)
    assert fmpy.read_model_description(inlets).coSimulation.canSerializeFMUstate
    cfrom.export(path := str(tmp_path / "other.fmu"), sudden.pushed_rom())
    other = started(fmpy, path, "CoSimulation")
    flipped = saved[:99] + bytes([saved[99] ^ 1]) + saved[100:]
    for unit, given in ((other, saved), (second, saved[:-1]), (second, flipped)):
        with pytest.raises(Exception, match="failed"):
            method(unit, "deserializeFMUstate")(given)


@pytest.mark.parametrize("kind", KINDS)
def test_the_directional_derivatives_are_the_linear_system(fmpy, inlets, kind):
    rom, unit = parametric.two_inlets_rom(), started(fmpy, inlets, kind)
    description = fmpy.read_model_description(inlets)
    assert (
        description.coSimulation if kind == KINDS[0] else description.modelExchange
    ).providesDirectionalDerivative
    linear = rom.linearize(rom.predict().coefficients[0])
    places = {v.name: v.valueReference for v in description.modelVariables}
    known = [places[name] for name in (*linear.states, *linear.inputs)]
    wanted = [places[name] for name in (*(f"der({s})" for s in linear.states), *linear.outputs)]
    whole, before = np.block([[linear.A, linear.B], [linear.C, linear.D]]), unit.getReal(wanted)
    for seed in [*np.eye(len(known)), np.random.default_rng(0).normal(size=len(known))]:
        found = unit.getDirectionalDerivative(wanted, known, seed.tolist())
        assert np.allclose(found, whole @ seed, atol=1e-6 * np.abs(whole @ seed).max())
    assert unit.getReal(wanted) == before
    with pytest.raises(Exception, match="failed"):
        unit.getDirectionalDerivative(wanted, [places["energy"]], [1.0])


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
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *more: None if name == "ziglang" else find(name, *more),
    )
    assert helpers.command("export", KEPT / "format-2/rom.h5", tmp_path / "rom.fmu") == 0
    assert "No C compiler was found" in capsys.readouterr().err
    assert zipfile.ZipFile(tmp_path / "rom.fmu").namelist() == [
        "modelDescription.xml",
        "sources/rom.c",
    ]
