import contextlib

import hypothesis
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.study.bundled import bundled_cases
from cfrom.study.case import load_case
from tests import helpers


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("model.viscocity=1", "Did you mean 'viscosity'"),
        ("tiem.step=1", "Did you mean 'time'"),
        ("time.interval=1", "belongs in [snapshots]"),
        ("model.viscosity='low'", "model.viscosity must be a number"),
        ("model.viscosity=-1", "model.viscosity must be greater than 0"),
        ("model.viscosity=nan", "model.viscosity must be a finite number"),
        ("model.equation=euler", "navier-stokes, burgers"),
        ("model.mesh=none.msh", "none.msh: There is no such file"),
        ("model.mesh={box=[[0,1]], cell=[2]}", "Did you mean 'cells'"),
        ("model.mesh.cells=[3000, 3000]", "memory"),
        ("model.refine=30", "limit"),
        ("model.initial=['1/0', 0]", "not finite"),
        ("model.exact=['foo(x)', 0]", "Unknown function 'foo'"),
        ("boundaries.top={velocty=[1,0]}", "Did you mean 'velocity'"),
        ("boundaries.lid=no-slip", "left, right, bottom, top"),
        ("time.scheme=rk4", "bdf2, imex, backward-euler"),
        ("time.step=1e-12", "number of steps"),
        ("time.steady=true", "Leave out [rom]"),
        ("snapshots.interval=0.015", "0.01 or 0.02"),
        ("snapshots.start=5", "between 0 and end"),
        ("forces.top.speed=1", "forces.top.length is missing"),
        ("probes.far=[9, 9]", "outside the mesh"),
        ("rom.ranks=[21]", "21 training snapshot(s) can give, 20"),
        ("rom.ranks=[201]", "less than or equal to 200"),
        ("rom.ranks=[2.5]", "rom.ranks must be a"),
        ("rom.methods=[galerkin,cf]", "Unknown method 'cf'"),
        ("rom.stress_ranks=[2]", "below the rank"),
        ("rom.options.leray.radius=0", "positive"),
        ("rom.train=[3, 4]", "No snapshot"),
        ("rom.integrator=euler", "needs a step"),
        ("output.window=[3, 4]", "No snapshot"),
        ("model.viscosity.x=1", "is a value"),
        ("nonsense", "table.key=value"),
    ],
)
def test_a_wrong_case_is_refused_before_anything_is_written(tmp_path, capsys, override, words):
    arguments = ("--out", tmp_path / "out", "--set", override, "--solver", "scipy")
    assert helpers.command("run", helpers.write_case(tmp_path), *arguments) == 2
    message = capsys.readouterr().err
    assert words in message and "small.toml" in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "model is missing"),
        ('[model]\nmesh = "C:\\meshes\\a.msh"', "single quotes"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 5000 + "a = 1", "nested"),
        ("#" * 2_000_000, "limit"),
    ],
    ids=["empty", "backslash", "deep list", "deep key", "huge"],
)
def test_an_unreadable_case_is_refused(tmp_path, text, words):
    with pytest.raises(cfrom.InputError, match=words):
        load_case(str(helpers.write_case(tmp_path, text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows(tmp_path, encoding):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a.msh").write_bytes((helpers.MESHES / "windows.msh").read_bytes())
    walls = "".join(
        f'"{name}" = "no-slip"\n' for name in ("Einlass links", "Auslass", "Wände", "Zylinder")
    )
    text = "[model]\nequation = 'burgers'\nmesh = 'sub\\a.msh'\nviscosity = 1\n"
    text += f"[boundaries]\n{walls}[time]\nsteady = true"
    (tmp_path / "a.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert "Wände" in load_case(str(tmp_path / "a.toml")).flow.mesh.boundaries


LARGE = [name for name in bundled_cases() if name not in ("burgers", "cylinder", "steady-sweep")]


@pytest.mark.parametrize("name", helpers.slow_for(bundled_cases(), *LARGE))
def test_a_bundled_case_and_its_copy_are_the_same(tmp_path, name):
    assert helpers.command("init", name, tmp_path / "my case é") == 0
    copy, original = load_case(str(tmp_path / "my case é")), load_case(name)
    assert (copy.flow.points == original.flow.points).all()
    assert copy.settings.rom == original.settings.rom


KEYS = "model.mesh model.mesh.box model.mesh.cells model.initial model.exact boundaries.top"
KEYS += " boundaries.left.velocity time time.end snapshots.start forces probes.a"
KEYS += " rom.ranks rom.train rom.stress_ranks rom.options"
values = st.recursive(
    st.sampled_from(
        ["0", "1", "-1", "2.5", "1e308", "inf", "true", "'x'", "''", "'d'", "1979-05-27", "{}"]
    ),
    lambda inner: st.lists(inner, max_size=3).map(lambda parts: f"[{', '.join(parts)}]"),
    max_leaves=4,
)


@given(st.sampled_from(KEYS.split()), values)
@hypothesis.settings(max_examples=300)
def test_any_value_gives_a_case_or_a_clear_error(tmp_path, key, value):
    with contextlib.suppress(cfrom.InputError):
        assert load_case(str(helpers.write_case(tmp_path)), [f"{key}={value}"]).times.size
