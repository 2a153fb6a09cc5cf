"""The fields of an exported C file."""

import numpy as np
import pytest

import cfrom
from tests import exported, parametric, shapes, twins


@pytest.mark.parametrize(
    ("make", "name", "parameters"),
    [
        (twins.cube, "temperature", {"q": 1.2}),
        (parametric.everything_steady_rom, "velocity", {"b": 1.3}),
        (lambda: twins.volumes()[0], "nut", {}),
        (twins.listed, "p", {"U": 2.5}),
        (twins.listed, "velocity", {"w": 0.7}),
    ],
)
def test_a_field_is_that_of_predict(tmp_path, compiler, make, name, parameters):
    rom, words = make(), [f"{key}={value}" for key, value in parameters.items()]
    cfrom.export(tmp_path / "rom.c", rom, fields=True)
    program, ours, points = (
        compiler(tmp_path / "rom.c"),
        rom.predict(parameters=parameters),
        rom.model.points,
    )
    exported.assert_matches(exported.printed(program, *words), ours, 1e-4)
    table = np.transpose([*exported.printed(program, "--field", name, *words).values()])
    places, values = np.hsplit(table, [points.shape[1]])
    true = ours.fields[name][-1] if name in ours.fields else ours.values[-1]
    true = true[-values.size :] if name == "temperature" else true[: values.size]
    assert np.allclose(places, points) and abs(values.ravel() - true).max() < 1e-4 * np.ptp(true)


def test_what_has_no_fields_says_so(tmp_path, chaotic):
    refused = {
        "a.fmu": (twins.cube(), "FMU"),
        "b.c": (chaotic[0], "no places"),
        "c.c": (shapes.steady_rom(), "shape"),
    }
    for name, (rom, words) in refused.items():
        with pytest.raises(cfrom.InputError, match=words):
            cfrom.export(tmp_path / name, rom, fields=True)
    assert not [*tmp_path.iterdir()]
